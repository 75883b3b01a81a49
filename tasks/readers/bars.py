"""Place one symbol's bars in time: their zone, calendar and length, and which end their stamps mark."""

import pandas as pd

from tasks import calendars
from tasks.errors import InputError
from tasks.readers.bells import HOUR, MINUTE, ZERO, BarsInSessions
from tasks.readers.options import ReadOptions
from tasks.readers.series import FAULTS, LONGEST_BAR, VALUES, Market, Series, gaps_between

NO_ZONE = "the time stamps state no time zone; pass --timezone (America/New_York, UTC, ...)"
NO_CALENDAR = "the bars do not show which market's hours apply; pass --calendar (XNYS, XLON, FX, 24/7, ...)"


def read_bars(rows: pd.DataFrame, market: Market, options: ReadOptions) -> Series:
    if "close" not in rows:
        raise InputError("intraday bars need a close column; name it with --columns close=...")
    is_naive = "instant" not in rows
    length = _bar_length(rows.wall if is_naive else rows.instant)
    zone = (market.timezone or _presumed_zone(rows.wall, length, market.calendar)) if is_naive else None
    instants = rows.instant if zone is None else _localize(rows.wall, zone)
    rows = rows.reindex(columns=["symbol", "ts", *VALUES["intraday_prices"], *FAULTS])
    calendar = market.calendar or _presumed_calendar(instants.dropna(), length)

    activity = rows.volume if rows.volume.gt(0).any() else (rows.high - rows.low).fillna(0)
    bars = BarsInSessions(instants.dropna(), activity, length, calendar)
    if is_naive and market.timezone is None and not bars.fit_the_hours():
        raise InputError(NO_ZONE)
    if market.calendar is None and calendar == "XNYS" and not bars.fit_the_hours():
        raise InputError(NO_CALENDAR)
    if bars.miss_the_hours():
        raise InputError(
            f"hardly any bar lies within the hours of {calendar}; check --timezone and --calendar"
        )

    stamp = options.stamp or bars.stamp(market.bar_stamp)
    if stamp is None:
        raise InputError("the bars do not show whether a stamp marks their start or end; pass --stamp")
    shortfall = ZERO if stamp == "start" else bars.shortfall
    rows["ts"] = instants + (length if stamp == "start" else shortfall)
    rows["bar_seconds"] = int(length.total_seconds())
    rows.loc[rows.ts.isna() & rows.unreadable.isna(), "unreadable"] = (
        "a clock change skipped or repeated this time"
    )

    size = f"{length / MINUTE:g}-minute" if length >= MINUTE else f"{length.seconds}-second"
    marks = f"{shortfall.total_seconds():g} s before their end" if shortfall else f"at their {stamp}"
    detected = f"{size} bars stamped {marks}{f' in {zone} time' if zone else ''}, {calendar} hours"
    return Series(Market(calendar, market.timezone or zone, stamp), {"intraday_prices": rows}, [detected])


def _bar_length(stamps: pd.Series) -> pd.Timedelta:
    gaps = gaps_between(stamps)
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


def _presumed_zone(wall: pd.Series, length: pd.Timedelta, calendar: str | None) -> str:
    if calendar:
        return calendars.time_zone(calendar)
    # Only a file of exactly New York's regular hours gives its clock away.
    if _fills_hours(wall.dropna(), length, 9.5 * HOUR, 16.25 * HOUR):
        return calendars.NEW_YORK
    raise InputError(NO_ZONE)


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
        and (length >= HOUR or clock.between(12 * HOUR + MINUTE, 13 * HOUR - MINUTE).any())
        and (wall.dt.day_of_week < 5).mean() > 0.99
    )


def _presumed_calendar(instants: pd.Series, length: pd.Timedelta) -> str:
    wall = instants.dt.tz_convert(calendars.NEW_YORK).dt.tz_localize(None)
    if _fills_hours(wall, length, 4 * HOUR, 20 * HOUR):
        return "XNYS"
    if wall.dt.hour.nunique() >= 22 or length > HOUR:
        if (wall.dt.day_of_week == 5).mean() > 0.05:
            return "24/7"
        if wall.max() - wall.min() > pd.Timedelta(days=7) and length <= HOUR:
            return "FX"
    raise InputError(NO_CALENDAR)
