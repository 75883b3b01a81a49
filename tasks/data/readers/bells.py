"""What bars show when they are laid over a calendar's opening and closing bells."""

from functools import cached_property

import numpy as np
import pandas as pd

from tasks.core import calendars

ZERO, MINUTE, HOUR = pd.Timedelta(0), pd.Timedelta(minutes=1), pd.Timedelta(hours=1)
#: Volume or range grows at least this many times when regular hours begin.
JUMP_AT_OPEN = 1.5


class BarsInSessions:
    def __init__(self, instants: pd.Series, activity: pd.Series, length: pd.Timedelta, calendar: str) -> None:
        """`activity` is anything that jumps at the opening bell, such as volume or range."""
        self._length = length
        self._sessions = calendars.sessions(calendar, instants)
        self._hours = (self._sessions.close - self._sessions.open).median()
        self._activity = activity[instants.index].groupby(instants).first()
        self._stamps = self._activity.index

    def fit_the_hours(self) -> bool:
        """Evidence for the zone and calendar: the bars keep to the sessions, or wake up when they open."""
        if self._is_round_the_clock():
            return self._share_inside() > 0.99
        inside = self._share_inside()
        return inside > 0.9 or (
            inside > 0.15 and (max(self._jumps()) >= JUMP_AT_OPEN or self._span_us_extended_hours())
        )

    def miss_the_hours(self) -> bool:
        return self._sessions.empty or (
            len(self._stamps) * self._length > self._hours and self._share_inside() < 0.15
        )

    @cached_property
    def shortfall(self) -> pd.Timedelta:
        """Some vendors stamp a bar with its last minute, second or millisecond."""
        session = (self._sessions.open.searchsorted(self._stamps, side="right") - 1).clip(min=0)
        to_next_edge = pd.Series(
            (self._sessions.open.array[session] - self._stamps.array) % self._length
        ).mode()[0]
        return to_next_edge if to_next_edge <= MINUTE and to_next_edge < self._length / 2 else ZERO

    def stamp(self, usual: str | None, has_more: bool) -> str | None:
        """Which end of a bar its stamp marks; the symbol's `usual` one where the bars do not show it."""
        if self.shortfall:
            return "end"
        if self._is_round_the_clock():
            ends_with_a_day = has_more or self._stamps[-1] in self._at("close", 0)
            spans_whole_days = ends_with_a_day and self._stamps[0] in self._at("open", 1)
            return usual or ("end" if spans_whole_days else "start")
        return self._stamp_by_bells() or usual or self._stamp_by_round_hours()

    def _stamp_by_bells(self) -> str | None:
        before, first, second = (self._at("open", bars) for bars in (-1, 0, 1))
        next_to_last, last, after = (self._at("close", bars) for bars in (-1, 0, 1))
        if len(first) < len(second) / 2:
            return "end"
        if len(last) < max(len(first), len(next_to_last)) / 2:
            return "start"
        if first.empty:
            return "end" if len(after) < len(last) / 2 else None
        if len(before) < len(first) / 2:
            # Stamps at both bells: the first is a real bar, or just the opening price.
            return "start" if first.median() > second.median() / 2 else "end"
        at_bell, a_bar_later = self._jumps()
        if max(at_bell, a_bar_later) < JUMP_AT_OPEN:
            return None
        return "start" if at_bell > a_bar_later else "end"

    def _stamp_by_round_hours(self) -> str | None:
        """Extended hours begin and end on the hour or half hour, and only one edge has such a stamp."""
        earliest, latest = (stamp.minute % 30 == 0 for stamp in self._stamps[[0, -1]])
        if earliest == latest or len(self._stamps) * self._length < self._hours:
            return None
        return "start" if earliest else "end"

    def _span_us_extended_hours(self) -> bool:
        hours = self._stamps.tz_convert(calendars.NEW_YORK).hour
        return bool(hours.min() == 4 and hours.max() in (19, 20))

    def _jumps(self) -> np.ndarray:
        """The growth of activity into the stamp at the opening bell, and into the next."""
        medians = np.array([self._at("open", bars).median() for bars in (-1, 0, 1)])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(medians[1:] / medians[:-1])

    def _at(self, bell: str, bars_later: int) -> pd.Series:
        stamps = self._sessions[bell] + bars_later * self._length - self.shortfall
        return self._activity[self._stamps.isin(stamps)]

    def _share_inside(self) -> float:
        if self._sessions.empty:
            return 0.0
        session = self._sessions.close.searchsorted(self._stamps).clip(max=len(self._sessions) - 1)
        opens, closes = self._sessions.open.array[session], self._sessions.close.array[session]
        return float(((self._stamps.array > opens - self._length) & (self._stamps.array <= closes)).mean())

    def _is_round_the_clock(self) -> bool:
        return bool(self._hours > 20 * HOUR)
