"""Place one symbol's bars in time: their zone, calendar and length, and which end their stamps mark."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks import calendars
from tasks.errors import InputError
from tasks.readers.options import ReadOptions

MINUTE, HOUR = pd.Timedelta(minutes=1), pd.Timedelta(hours=1)
ZERO, LONGEST_BAR = pd.Timedelta(0), 12 * HOUR


@dataclass(frozen=True)
class Placed:
    ends: pd.Series
    seconds: int
    calendar: str
    detected: str


def place_bars(
    wall: pd.Series,
    instants: pd.Series | None,
    activity: pd.Series,
    calendar: str | None,
    options: ReadOptions,
) -> Placed:
    """`activity` is anything that jumps at the opening bell, such as volume or range."""
    length = _bar_length(wall if instants is None else instants)
    zone_note = ""
    if instants is None:
        zone = options.timezone or _zone_without_option(wall, length, calendar)
        instants, zone_note = _localize(wall, zone), f", clock of {zone}"
    known = instants.dropna()
    calendar = calendar or _detect_calendar(known, length)
    sessions = calendars.sessions(calendar, known)
    _check_hours(known, length, sessions, calendar)

    stamp = options.stamp or _detect_stamp(known, activity, length, sessions)
    # Some vendors stamp a bar with its last minute, second or millisecond.
    shortfall = ZERO if stamp == "start" else _shortfall(known, length, sessions)
    ends = instants + (length if stamp == "start" else shortfall)
    size = f"{length / MINUTE:g}-minute" if length >= MINUTE else f"{length.seconds}-second"
    marks = f"{shortfall.total_seconds():g} s before their end" if shortfall else f"at their {stamp}"
    return Placed(
        ends,
        int(length.total_seconds()),
        calendar,
        f"{size} bars stamped {marks}{zone_note}, {calendar} hours",
    )


def _bar_length(stamps: pd.Series) -> pd.Timedelta:
    gaps = stamps.dropna().drop_duplicates().sort_values().diff().dropna()
    gaps = gaps[gaps <= LONGEST_BAR]
    if gaps.empty:
        raise InputError(
            "no day has two bars, so their length is unknown; for daily prices pass --kind daily"
        )
    for length in (gaps.mode().iloc[0], gaps.min()):
        is_grid = length % pd.Timedelta(seconds=1) == ZERO and (gaps % length == ZERO).mean() > 0.8
        if is_grid and gaps.median() <= 10 * length:
            return length
    raise InputError("the time stamps are irregular, like ticks; only bars of one length can be read")


def _zone_without_option(wall: pd.Series, length: pd.Timedelta, calendar: str | None) -> str:
    if calendar:
        return calendars.time_zone(calendar)
    # Only a file of exactly New York's regular hours gives its clock away.
    if _fills_hours(wall.dropna(), length, 9.5 * HOUR, 16.25 * HOUR):
        return calendars.NEW_YORK
    raise InputError("the time stamps state no time zone; pass --timezone (America/New_York, UTC, ...)")


def _localize(wall: pd.Series, zone: str) -> pd.Series:
    """NaT for a time that the clock skipped, or showed twice unless the file's order tells which."""
    try:
        local = wall.dt.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except ValueError:
        local = wall.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return local.dt.tz_convert("UTC")


def _fills_hours(wall: pd.Series, length: pd.Timedelta, earliest: pd.Timedelta, latest: pd.Timedelta) -> bool:
    """Whether a typical weekday stays within these times and covers 09:30 to 16:00 with no lunch break."""
    clock = wall - wall.dt.normalize()
    days = clock.groupby(wall.dt.normalize())
    slack = max(length, 5 * MINUTE)
    return bool(
        earliest <= days.min().median() <= 9.5 * HOUR + slack
        and 16 * HOUR - slack <= days.max().median() <= latest
        and clock.between(12 * HOUR + MINUTE, 13 * HOUR - MINUTE).any() | (length >= HOUR)
        and (wall.dt.day_of_week < 5).all()
    )


def _detect_calendar(instants: pd.Series, length: pd.Timedelta) -> str:
    wall = instants.dt.tz_convert(calendars.NEW_YORK).dt.tz_localize(None)
    if _fills_hours(wall, length, 4 * HOUR, 20 * HOUR):
        return "XNYS"
    if wall.dt.hour.nunique() >= 22 or length > HOUR:
        if (wall.dt.day_of_week == 5).mean() > 0.05:
            return "24/7"
        if wall.max() - wall.min() > pd.Timedelta(days=7) and length <= HOUR:
            return "FX"
    raise InputError(
        "the bars do not show which market's hours apply; pass --calendar (XNYS, XLON, FX, 24/7, ...)"
    )


def _check_hours(instants: pd.Series, length: pd.Timedelta, sessions: pd.DataFrame, calendar: str) -> None:
    """A wrong zone or calendar moves the bars out of the session, and would leave most days unmeasured."""
    session = sessions.close.searchsorted(instants).clip(max=len(sessions) - 1)
    inside = (instants.array >= sessions.open.array[session]) & (
        instants.array <= sessions.close.array[session]
    )
    hours = (sessions.close - sessions.open).median()
    if len(sessions) == 0 or (len(instants) * length > hours and inside.mean() < 0.15):
        raise InputError(
            f"hardly any bar lies within the hours of {calendar}; check --timezone and --calendar"
        )


def _shortfall(instants: pd.Series, length: pd.Timedelta, sessions: pd.DataFrame) -> pd.Timedelta:
    session = (sessions.open.searchsorted(instants, side="right") - 1).clip(min=0)
    to_next_edge = pd.Series((sessions.open.array[session] - instants.array) % length).mode().iloc[0]
    return to_next_edge if to_next_edge <= MINUTE and to_next_edge < length / 2 else ZERO


def _detect_stamp(
    instants: pd.Series, activity: pd.Series, length: pd.Timedelta, sessions: pd.DataFrame
) -> str:
    if _shortfall(instants, length, sessions):
        return "end"
    at = pd.Series(activity[instants.index].to_numpy(), instants).groupby(level=0).first()
    before, first, second = (at[at.index.isin(sessions.open + k * length)] for k in (-1, 0, 1))
    last = at[at.index.isin(sessions.close)]
    if (sessions.close - sessions.open).median() > 20 * HOUR:
        # Round the clock, only the edges of the file can tell; vendors stamp the start.
        return "end" if at.index[0] in second.index and at.index[-1] in last.index else "start"
    if len(first) < len(second) / 2:
        return "end"
    if first.empty:  # afternoons only
        return "end" if at.index[-1] in last.index else "start"
    if len(last) < len(first) / 2:
        return "start"
    # Stamps at both bells: the first bar of regular hours is the one where activity jumps.
    if len(before) < len(first) / 2:
        return "start" if first.median() > second.median() / 2 else "end"
    with np.errstate(divide="ignore", invalid="ignore"):
        jump_at_bell, jump_after = first.median() / before.median(), second.median() / first.median()
    return "end" if jump_after > max(jump_at_bell, 1.5) else "start"
