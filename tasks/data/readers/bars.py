"""Place one symbol's bars in time: their zone, calendar and length, and which end their stamps mark."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.bells import HOUR, MINUTE, ZERO, BarsInSessions
from tasks.data.readers.names import is_currency_pair
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.series import FAULTS, LONGEST_BAR, VALUES, Market, Plan, gaps_between
from tasks.data.readers.zones import contradiction, localize

NO_ZONE = "the time stamps state no time zone; pass --timezone (America/New_York, UTC, ...)"
NO_CALENDAR = "the bars do not show which market's hours apply; pass --calendar (XNYS, XLON, FX, 24/7, ...)"
#: More bars than this are judged by whole weeks, spread over their span.
BARS_JUDGED = 25_000


@dataclass(frozen=True, kw_only=True)
class BarPlan(Plan):
    #: Of stamps that state none.
    zone: str | None
    length: pd.Timedelta
    to_end: pd.Timedelta

    def tables(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        ts = instants_of(rows, self.zone) + self.to_end
        bars = rows.reindex(columns=["symbol", "ts", *VALUES["intraday_prices"], *FAULTS])
        bars = bars.assign(ts=ts.dt.as_unit("us"), bar_seconds=int(self.length.total_seconds()))
        if ts.hasnans:
            bars.loc[ts.isna() & rows.unreadable.isna(), "unreadable"] = (
                "a clock change skipped or repeated this time"
            )
        return {"intraday_prices": bars}


@dataclass(frozen=True)
class Placing:
    zone: str | None
    calendar: str
    instants: pd.Series
    bars: BarsInSessions


def plan_bars(rows: pd.DataFrame, market: Market, options: ReadOptions, has_more: bool) -> BarPlan:
    """`has_more`: the symbol's rows may go on beyond these."""
    if "close" not in rows:
        raise InputError("intraday bars need a close column; name it with --columns close=...")
    rows = _some_weeks(rows).reindex(columns=rows.columns.union(["high", "low", "volume"]))
    length = bar_length(rows.get("instant", rows.wall))
    activity = rows.volume if rows.volume.gt(0).any() else (rows.high - rows.low).fillna(0)
    placing = place(rows, activity, length, market)

    stamp = options.stamp or placing.bars.stamp(market.bar_stamp, has_more)
    if stamp is None:
        raise InputError("the bars do not show whether a stamp marks their start or end; pass --stamp")
    shortfall = ZERO if stamp == "start" else placing.bars.shortfall
    to_end = length if stamp == "start" else shortfall

    size = f"{length / MINUTE:g}-minute" if length >= MINUTE else f"{length.seconds}-second"
    marks = f"{shortfall.total_seconds():g} s before their end" if shortfall else f"at their {stamp}"
    zone = placing.zone
    warning = None
    if length <= HOUR:
        # The end, since hourly bars that start on the hour straddle a bell at half past.
        last_moments = (placing.instants + to_end - pd.Timedelta(seconds=1)).sort_values()
        moves = np.log(rows.close.where(rows.close > 0))[last_moments.index].diff() ** 2
        moves = moves.mask(last_moments.diff() > 2 * HOUR, moves.median())
        warning = contradiction(last_moments - max(length - 30 * MINUTE, ZERO), moves, placing.calendar)
    return BarPlan(
        market=Market(placing.calendar, market.timezone or zone, stamp),
        detected=(
            f"{size} bars stamped {marks}{f' in {zone} time' if zone else ''}, {placing.calendar} hours",
        ),
        warnings=(warning,) if warning else (),
        zone=zone,
        length=length,
        to_end=to_end,
    )


def place(rows: pd.DataFrame, activity: pd.Series, length: pd.Timedelta, market: Market) -> Placing:
    """The zone and calendar: those given, or those that the rows leave no doubt of."""
    is_naive = "instant" not in rows
    zone = (market.timezone or _presumed_zone(rows.wall, length, market.calendar)) if is_naive else None
    instants = instants_of(rows, zone).dropna()
    if instants.empty:
        raise InputError(f"no time stamp exists in {zone}; check --timezone")
    calendar = market.calendar or _presumed_calendar(instants, length, rows.symbol.iloc[0])
    bars = BarsInSessions(instants, activity, length, calendar)
    if is_naive and market.timezone is None and not bars.fit_the_hours():
        raise InputError(NO_ZONE)
    if market.calendar is None and calendar == "XNYS" and not bars.fit_the_hours():
        raise InputError(NO_CALENDAR)
    if bars.miss_the_hours():
        raise InputError(
            f"hardly any bar lies within the hours of {calendar}; check --timezone and --calendar"
        )
    return Placing(zone, calendar, instants, bars)


def instants_of(rows: pd.DataFrame, zone: str | None) -> pd.Series:
    return rows.instant if zone is None else localize(rows.wall, zone, rows.symbol)


def _some_weeks(rows: pd.DataFrame) -> pd.DataFrame:
    if len(rows) <= BARS_JUDGED:
        return rows
    # From Wednesday to Tuesday, so that each holds a weekend.
    weeks = (rows.wall - pd.Timestamp("1970-01-07")) // pd.Timedelta(weeks=1)
    step = len(rows) // BARS_JUDGED + 1
    return rows[((weeks - weeks.min()) % step == 0) | (weeks >= weeks.max() - 1)]


def bar_length(stamps: pd.Series) -> pd.Timedelta:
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
    raise InputError("the time stamps are irregular, like ticks; for trades or quotes pass --kind ticks")


def _presumed_zone(wall: pd.Series, length: pd.Timedelta, calendar: str | None) -> str:
    if calendar:
        return calendars.time_zone(calendar)
    # Only a file of exactly New York's regular hours gives its clock away.
    if _fills_hours(wall.dropna(), length, 9.5 * HOUR, 16.25 * HOUR):
        return calendars.NEW_YORK
    raise InputError(NO_ZONE)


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
        if length <= HOUR and _rests_like_fx(wall.sort_values(), length):
            return "FX"
    if is_currency_pair(symbol):
        return "FX"
    raise InputError(NO_CALENDAR)


def _rests_like_fx(wall: pd.Series, length: pd.Timedelta) -> bool:
    """Of bars round the clock with no Saturday: they skip a weekend, or begin with a thin 17:00."""
    first, gaps = wall.iloc[0], wall.diff()
    begins_thinly = first.hour == 17 and first.minute <= 10 and gaps[wall.dt.hour == 17].gt(length).any()
    return bool(wall.iloc[-1] - first > pd.Timedelta(days=7) or gaps.max() > 40 * HOUR or begins_thinly)
