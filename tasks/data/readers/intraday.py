"""Convert intraday bars: detect their length, time zone and calendar, and which end their stamps mark."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.names import is_currency_pair
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import AS_STAMPED, FAULTS, VALUES, Convention, Converter, Market
from tasks.data.readers.stamps import localize

LONGEST_BAR = pd.Timedelta(hours=12)
NO_ZONE = ("the time stamps state no time zone", "pass --timezone (America/New_York, UTC, ...)")
NO_CALENDAR = (
    "the bars do not show which market's hours apply",
    "pass --calendar (XNYS, XLON, FX, 24/7, ...)",
)
#: With more bars than this, detection uses a sample of whole weeks.
BARS_SAMPLED = 25_000
ZERO, MINUTE, HOUR = pd.Timedelta(0), pd.Timedelta(minutes=1), pd.Timedelta(hours=1)
#: Volume or range grows at least this many times when regular hours begin.
JUMP_AT_OPEN = 1.5
HALF_HOUR = pd.Timedelta(minutes=30)
#: The time zone is checked on the day's half hours, with at least this many days.
SLOTS, LEAST_DAYS = 48, 3
#: Shifted by the suspected error, the trading hours must hold this much more of the day's activity.
LEAST_GAIN = 0.03


@dataclass(frozen=True, kw_only=True)
class BarConverter(Converter):
    #: The zone of stamps that state none.
    zone: str | None
    length: pd.Timedelta
    #: What is added to a stamp to give the end of its bar.
    to_end: pd.Timedelta

    def convert(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        ts = to_instants(rows, self.zone) + self.to_end
        bars = rows.reindex(columns=["symbol", "ts", *VALUES["intraday_prices"], *FAULTS])
        bars = bars.assign(ts=ts.dt.as_unit("us"), bar_seconds=int(self.length.total_seconds()))
        if ts.hasnans:
            fault = "a clock change skipped or repeated this time"
            bars.loc[ts.isna() & rows.unreadable.isna(), "unreadable"] = fault
        return {"intraday_prices": bars}


class BarsInSessions:
    """Bars set against a calendar's sessions. `activity`, such as volume or range, jumps at the open."""

    def __init__(
        self, instants: pd.Series, activity: pd.Series, length: pd.Timedelta, calendar: str, zone: str | None
    ) -> None:
        self.instants, self.calendar, self.zone, self._length = instants, calendar, zone, length
        self.sessions = calendars.sessions(calendar, instants)
        self._hours = (self.sessions.close - self.sessions.open).median()
        self._activity = activity[instants.index].groupby(instants).first()
        self._stamps = self._activity.index

    def match_trading_hours(self) -> bool:
        """Whether the bars lie within the sessions, or their activity jumps when the sessions open."""
        if self._is_round_the_clock():
            return self._share_inside() > 0.99
        inside = self._share_inside()
        return inside > 0.9 or (
            inside > 0.15 and (max(self._jumps_at_open()) >= JUMP_AT_OPEN or self._span_us_extended_hours())
        )

    def miss_trading_hours(self) -> bool:
        return self.sessions.empty or (
            len(self._stamps) * self._length > self._hours and self._share_inside() < 0.15
        )

    @cached_property
    def gap_to_end(self) -> pd.Timedelta:
        """Nonzero where a vendor stamps a bar with its last minute, second or millisecond."""
        session = latest_session(self.sessions, self._stamps)
        to_open = self.sessions.open.array[session] - self._stamps.array
        to_next_edge = pd.Series(to_open % self._length).mode()[0]
        return to_next_edge if to_next_edge <= MINUTE and to_next_edge < self._length / 2 else ZERO

    def detect_stamp(self, stored: str | None, has_more: bool) -> str | None:
        """Which end of a bar its stamp marks. Where the bars do not show it, the `stored` one."""
        if self.gap_to_end:
            return "end"
        if self._is_round_the_clock():
            ends_with_a_day = has_more or self._stamps[-1] in self._activity_at("close", 0)
            spans_whole_days = ends_with_a_day and self._stamps[0] in self._activity_at("open", 1)
            return stored or ("end" if spans_whole_days else "start")
        return self._stamp_by_open_and_close() or stored or self._stamp_by_round_hours()

    def _stamp_by_open_and_close(self) -> str | None:
        before, first, second = (self._activity_at("open", bars) for bars in (-1, 0, 1))
        next_to_last, last, after = (self._activity_at("close", bars) for bars in (-1, 0, 1))
        if len(first) < len(second) / 2:
            return "end"
        if len(last) < max(len(first), len(next_to_last)) / 2:
            return "start"
        if first.empty:
            return "end" if len(after) < len(last) / 2 else None
        if len(before) < len(first) / 2:
            # Stamps at both open and close: the first is a real bar, or only the opening price.
            return "start" if first.median() > second.median() / 2 else "end"
        at_open, a_bar_later = self._jumps_at_open()
        if max(at_open, a_bar_later) < JUMP_AT_OPEN:
            return None
        return "start" if at_open > a_bar_later else "end"

    def _stamp_by_round_hours(self) -> str | None:
        """Extended hours begin and end on the hour or half hour, and only one edge has such a stamp."""
        earliest, latest = (stamp.minute % 30 == 0 for stamp in self._stamps[[0, -1]])
        if earliest == latest or len(self._stamps) * self._length < self._hours:
            return None
        return "start" if earliest else "end"

    def _span_us_extended_hours(self) -> bool:
        hours = self._stamps.tz_convert(calendars.NEW_YORK).hour
        return bool(hours.min() == 4 and hours.max() in (19, 20))

    def _jumps_at_open(self) -> np.ndarray:
        """The growth of activity into the stamp at the open, and into the stamp after it."""
        medians = np.array([self._activity_at("open", bars).median() for bars in (-1, 0, 1)])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(medians[1:] / medians[:-1])

    def _activity_at(self, edge: str, bars_later: int) -> pd.Series:
        stamps = self.sessions[edge] + bars_later * self._length - self.gap_to_end
        return self._activity[self._stamps.isin(stamps)]

    def _share_inside(self) -> float:
        if self.sessions.empty:
            return 0.0
        session = self.sessions.close.searchsorted(self._stamps).clip(max=len(self.sessions) - 1)
        opens, closes = self.sessions.open.array[session], self.sessions.close.array[session]
        return float(((self._stamps.array > opens - self._length) & (self._stamps.array <= closes)).mean())

    def _is_round_the_clock(self) -> bool:
        return bool(self._hours > 20 * HOUR)


def detect_bars(rows: pd.DataFrame, market: Market, options: ReadOptions, has_more: bool) -> BarConverter:
    """Detect one symbol's bar length, zone, calendar and stamps. `has_more`: more of its rows may follow."""
    if "close" not in rows:
        raise InputError("intraday bars need a close column", "name it with --columns close=...")
    rows = _sample_weeks(rows).reindex(columns=rows.columns.union(["high", "low", "volume"]))
    length = detect_bar_length(rows.get("instant", rows.wall))
    activity = rows.volume if rows.volume.gt(0).any() else (rows.high - rows.low).fillna(0)
    bars = match_sessions(rows, activity, length, market)

    stamp = options.stamp or bars.detect_stamp(market.bar_stamp, has_more)
    if stamp is None:
        raise InputError("the bars do not show whether a stamp marks their start or end", "pass --stamp")
    gap_to_end = ZERO if stamp == "start" else bars.gap_to_end
    to_end = length if stamp == "start" else gap_to_end

    size = f"{length / MINUTE:g}-minute" if length >= MINUTE else f"{length.seconds}-second"
    marks = f"{gap_to_end.total_seconds():g} s before their end" if gap_to_end else f"at their {stamp}"
    in_zone = f" in {bars.zone} time" if bars.zone else ""
    warning = None
    if length <= HOUR:
        # Use each bar's end, since an hourly bar that starts on the hour can straddle a 09:30 open.
        last_moments = (bars.instants + to_end - pd.Timedelta(seconds=1)).sort_values()
        moves = np.log(rows.close.where(rows.close > 0))[last_moments.index].diff() ** 2
        moves = moves.mask(last_moments.diff() > 2 * HOUR, moves.median())
        warning = warn_of_wrong_zone(last_moments - max(length - 30 * MINUTE, ZERO), moves, bars.calendar)
    return BarConverter(
        market=Market(bars.calendar, market.timezone or bars.zone, stamp),
        conventions=(
            (Convention.TIME_ZONE, bars.zone or AS_STAMPED),
            (Convention.STAMP, stamp),
            (Convention.BAR_LENGTH, size),
        ),
        detected=(f"{size} bars stamped {marks}{in_zone}, {bars.calendar} hours",),
        warnings=(warning,) if warning else (),
        zone=bars.zone,
        length=length,
        to_end=to_end,
    )


def match_sessions(
    rows: pd.DataFrame, activity: pd.Series, length: pd.Timedelta, market: Market
) -> BarsInSessions:
    """Match the rows to a zone and calendar: those given, or those that the rows show beyond doubt."""
    is_naive = "instant" not in rows
    zone = (market.timezone or _presumed_zone(rows.wall, length, market.calendar)) if is_naive else None
    instants = to_instants(rows, zone).dropna()
    if instants.empty:
        raise InputError(f"no time stamp exists in {zone}", "check --timezone")
    calendar = market.calendar or _presumed_calendar(instants, length, rows.symbol.iloc[0])
    bars = BarsInSessions(instants, activity, length, calendar, zone)
    if is_naive and market.timezone is None and not bars.match_trading_hours():
        raise InputError(*NO_ZONE)
    if market.calendar is None and calendar == "XNYS" and not bars.match_trading_hours():
        raise InputError(*NO_CALENDAR)
    if bars.miss_trading_hours():
        raise InputError(
            f"hardly any bar lies within the hours of {calendar}", "check --timezone and --calendar"
        )
    return bars


def to_instants(rows: pd.DataFrame, zone: str | None) -> pd.Series:
    return rows.instant if zone is None else localize(rows.wall, zone, rows.symbol)


def _sample_weeks(rows: pd.DataFrame) -> pd.DataFrame:
    if len(rows) <= BARS_SAMPLED:
        return rows
    # From Wednesday to Tuesday, so that each holds a weekend.
    weeks = (rows.wall - pd.Timestamp("1970-01-07")) // pd.Timedelta(weeks=1)
    step = len(rows) // BARS_SAMPLED + 1
    return rows[((weeks - weeks.min()) % step == 0) | (weeks >= weeks.max() - 1)]


def detect_bar_length(stamps: pd.Series) -> pd.Timedelta:
    gaps = gaps_between(stamps)
    gaps = gaps[gaps <= LONGEST_BAR]
    if gaps.empty:
        raise InputError(
            "no day has two bars, so their length is unknown", "for daily prices pass --kind daily"
        )
    for length in (gaps.mode().iloc[0], gaps.min()):
        is_grid = length % pd.Timedelta(seconds=1) == ZERO and (gaps % length == ZERO).mean() > 0.8
        if is_grid and gaps.median() <= 10 * length:
            return length
    raise InputError("the time stamps are irregular, like ticks", "for trades or quotes pass --kind ticks")


def _presumed_zone(wall: pd.Series, length: pd.Timedelta, calendar: str | None) -> str:
    if calendar:
        return calendars.time_zone(calendar)
    # Without a calendar, only exactly New York's regular hours identify the zone.
    if _fills_hours(wall.dropna(), length, 9.5 * HOUR, 16.25 * HOUR):
        return calendars.NEW_YORK
    raise InputError(*NO_ZONE)


def _fills_hours(wall: pd.Series, length: pd.Timedelta, earliest: pd.Timedelta, latest: pd.Timedelta) -> bool:
    """Whether a typical weekday stays within these times and covers 09:30 to 16:00 with no lunch break."""
    clock = wall - wall.dt.normalize()
    days = clock.groupby(wall.dt.normalize())
    slack = max(length, 5 * MINUTE)
    return bool(
        earliest <= days.min().median() <= 9.5 * HOUR + slack
        and 16 * HOUR - slack <= days.max().median() <= latest
        and (length >= HOUR or clock.between(12 * HOUR + MINUTE, 13 * HOUR - MINUTE).any())
        and (wall.dt.day_of_week < 5).mean() > 0.99
    )


def _presumed_calendar(instants: pd.Series, length: pd.Timedelta, symbol: str) -> str:
    wall = instants.dt.tz_convert(calendars.NEW_YORK).dt.tz_localize(None)
    if _fills_hours(wall, length, 4 * HOUR, 20 * HOUR):
        return "XNYS"
    if wall.dt.hour.nunique() >= 22 or length > HOUR:
        if (wall.dt.day_of_week == 5).mean() > 0.05:
            return "24/7"
        if length <= HOUR and _pauses_like_fx(wall.sort_values(), length):
            return "FX"
    if is_currency_pair(symbol):
        return "FX"
    raise InputError(*NO_CALENDAR)


def _pauses_like_fx(wall: pd.Series, length: pd.Timedelta) -> bool:
    """For round-the-clock bars without Saturdays: they skip a weekend, or start with gaps at 17:00."""
    first, gaps = wall.iloc[0], wall.diff()
    begins_thinly = first.hour == 17 and first.minute <= 10 and gaps[wall.dt.hour == 17].gt(length).any()
    return bool(wall.iloc[-1] - first > pd.Timedelta(days=7) or gaps.max() > 40 * HOUR or begins_thinly)


def latest_session(sessions: pd.DataFrame, instants: pd.Series) -> np.ndarray:
    """For each instant, the position of the latest session to have opened, or else of the first."""
    return (sessions.open.searchsorted(instants, side="right") - 1).clip(min=0)


def gaps_between(times: pd.Series) -> pd.Series:
    gaps = times.dropna().sort_values().diff()
    return gaps[gaps > pd.Timedelta(0)]


def warn_of_wrong_zone(starts: pd.Series, activity: pd.Series, calendar: str) -> str | None:
    """A warning if activity misses the trading hours.

    Summer and winter are checked separately, since a clock may only lack daylight saving.
    """
    sessions = calendars.sessions(calendar, starts)
    if sessions.empty or (len(sessions) > 1 and (sessions.open.array[1:] == sessions.close.array[:-1]).all()):
        return None
    is_round_the_clock = (sessions.close - sessions.open).median() > pd.Timedelta(hours=20)
    utc, local = (
        starts.dt.tz_convert(zone).dt.tz_localize(None) for zone in ("UTC", calendars.time_zone(calendar))
    )
    errors = {}
    for _, own in starts.groupby(local - utc):
        if own.dt.normalize().nunique() >= LEAST_DAYS:
            if is_round_the_clock:
                errors[own.min()] = _weekend_overrun(own, sessions)
            else:
                errors[own.min()] = _hours_off_open(own, activity[own.index], sessions)
    wrong = {start: hours for start, hours in errors.items() if hours}
    if not wrong:
        return None
    start, hours = min(wrong.items())
    season = "" if len(wrong) == len(errors) else f" in part of the year (as from {start:%Y-%m-%d})"
    return (
        f"trading runs {abs(hours):g} h {'later' if hours > 0 else 'earlier'} than the hours of "
        f"{calendar}{season}, so the time zone seems wrong; check --timezone and --calendar"
    )


def _hours_off_open(starts: pd.Series, activity: pd.Series, sessions: pd.DataFrame) -> float:
    """Hours by which the day's sharpest rise in activity, and its bulk, miss the open."""
    session = latest_session(sessions, starts)
    slot = (starts.array - sessions.open.array[session]) // HALF_HOUR % SLOTS
    profile = np.bincount(slot, activity.clip(upper=activity.quantile(0.99)).fillna(0), SLOTS)
    if not profile.sum() > 0:
        return 0.0
    length = (sessions.close - sessions.open).median() // HALF_HOUR
    shares = np.array([np.roll(profile, -shift)[:length].sum() for shift in range(SLOTS)]) / profile.sum()
    rises = profile - np.roll(profile, 1)
    is_better = (shares > shares[0] + LEAST_GAIN) & (rises > 2 * max(rises[0], 0))
    if not is_better.any():
        return 0.0
    best = int(np.argmax(np.where(is_better, rises, -np.inf)))
    return (best if best <= SLOTS // 2 else best - SLOTS) / 2


def _weekend_overrun(starts: pd.Series, sessions: pd.DataFrame) -> float:
    """Hours that trading runs past Friday's close, or (negative) begins before Sunday's open."""
    ordered = starts.sort_values()
    is_pause = ordered.diff().between(pd.Timedelta(hours=36), pd.Timedelta(hours=60))
    if not is_pause.any():
        return 0.0
    last, first = ordered.shift()[is_pause], ordered[is_pause]
    middle = last + (first - last) / 2
    following = sessions.open.searchsorted(middle).clip(1, len(sessions) - 1)
    late = pd.Series(last.array - sessions.close.array[following - 1]).median() / pd.Timedelta(hours=1)
    early = pd.Series(sessions.open.array[following] - first.array).median() / pd.Timedelta(hours=1)
    return 0.0 if max(late, early) < 0.2 else float(np.ceil(late) if late > early else -np.ceil(early))
