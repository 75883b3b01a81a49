"""Interpret one symbol's daily rows: their dates, units, and the tables they belong in."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks import calendars
from tasks.errors import InputError
from tasks.readers.columns import IMPLIED_NAMES, plain
from tasks.readers.options import ReadOptions
from tasks.readers.series import FAULTS, LONGEST_BAR, VALUES, Market, Series, gaps_between

ESSENTIALS = {
    "daily_prices": ["close", "adj_close"],
    "supplied_measures": ["rv"],
    "implied_volatility": ["volatility"],
}
#: A median up to the first figure is in decimals, and one from the second in percent.
UNIT_LIMITS = {"volatility": (1.5, 4.0), "rv": (0.004, 0.05)}


def read_days(rows: pd.DataFrame, market: Market, options: ReadOptions, file_name: str) -> Series:
    """`file_name` is empty if the file names its symbols itself."""
    _check_spacing(rows.wall)
    rows = rows.assign(date=_dates(rows, market))
    weekdays = rows.date.dt.day_of_week
    if market.calendar is None and min(weekdays.eq(5).mean(), weekdays.eq(6).mean()) > 0.1:
        market = replace(market, calendar="24/7")

    if options.kind == "realized" and "rv" not in rows:
        raise InputError("realized measures need an rv column; name it with --columns rv=...")
    if options.kind == "implied" or (options.kind is None and _is_volatility_index(rows, file_name)):
        source = next(role for role in ("volatility", "close", "adj_close", "rv") if role in rows)
        rows = rows[["symbol", "date", *FAULTS]].assign(volatility=rows[source])
    if "close" in rows and rows.close.lt(0).sum() > max(5, 0.2 * len(rows)):
        raise InputError("so many closes are negative that they look like returns; only prices can be read")

    series = Series(market)
    for role in rows.columns.intersection(UNIT_LIMITS):
        unit = options.unit or _detect_unit(rows[role], role)
        series.detected.append(f"{role} in {unit} units")
        if unit == "percent" and role == "rv":
            rows[rows.columns.intersection(["rv", "bv"])] /= 100**2
        elif unit == "percent":
            rows[role] /= 100

    # A row goes to each table that it has a value for. One with no value at all has to fail somewhere.
    present = {table: rows.columns.intersection(names) for table, names in ESSENTIALS.items()}
    has_value = pd.DataFrame(
        {table: rows[names].notna().any(axis=1) for table, names in present.items() if len(names)}
    )
    has_value.iloc[:, 0] |= ~has_value.any(axis=1)
    for table, belongs in has_value.items():
        if belongs.any():
            series.tables[table] = rows[belongs].reindex(columns=["symbol", "date", *VALUES[table], *FAULTS])
    return series


def _check_spacing(times: pd.Series) -> None:
    gaps = gaps_between(times)
    if len(gaps) and gaps.median() <= LONGEST_BAR:
        raise InputError("the rows are minutes or hours apart, so they are not daily data; check --kind")
    if len(gaps) > 2 and gaps.median() > pd.Timedelta(days=4):
        raise InputError(
            f"the rows are {gaps.median().days} days apart; only daily and intraday data can be read"
        )


def _dates(rows: pd.DataFrame, market: Market) -> pd.Series:
    """The date as written; but an instant other than midnight is dated in the market's zone."""
    written = rows.wall.dt.normalize()
    if "instant" not in rows or not (rows.wall > written).any():
        return written
    zone = calendars.time_zone(market.calendar) if market.calendar else market.timezone
    if zone:
        return rows.instant.dt.tz_convert(zone).dt.tz_localize(None).dt.normalize()
    weekdays = written.dt.day_of_week
    if weekdays.eq(6).any() and not weekdays.eq(4).any():
        raise InputError(
            "the stamps fall on Sundays and never on Fridays, like midnight in another zone; "
            "pass the market's --calendar or --timezone"
        )
    return written


def _is_volatility_index(rows: pd.DataFrame, file_name: str) -> bool:
    """Such an index is laid out like any price, and only its name tells."""
    if "volatility" in rows or "rv" in rows:
        return False
    if plain(rows.symbol.iloc[0]) in IMPLIED_NAMES:
        return True
    if set(re.split(r"[\W_]+", file_name.lower())).isdisjoint(IMPLIED_NAMES):
        return False
    # One word of a file's name is weak evidence. The indices move by 5% or more a day.
    levels = rows.sort_values("date")["close" if "close" in rows else "adj_close"]
    moves = np.log(levels[levels > 0]).diff()
    if levels.median() > 150 or (moves.count() >= 20 and moves.std() < 0.025):
        raise InputError(
            "the file is named after a volatility index, but its values look like prices; "
            "pass --kind daily or --kind implied"
        )
    return True


def _detect_unit(values: pd.Series, role: str) -> str:
    median, (most_decimal, least_percent) = values[values > 0].median(), UNIT_LIMITS[role]
    if most_decimal < median < least_percent:
        raise InputError(f"{role} around {median:.3g} may be in decimals or in percent; pass --unit")
    return "percent" if median >= least_percent else "decimal"
