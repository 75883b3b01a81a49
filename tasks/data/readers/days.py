"""Interpret one symbol's daily rows: their dates, units, and the tables they belong in."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers import units
from tasks.data.readers.dating import Dating, find_dating, refuse_if_half_swapped, refuse_if_repeated
from tasks.data.readers.names import IMPLIED_NAMES, is_currency_pair, plain
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.series import FAULTS, LONGEST_BAR, MEASURES, VALUES, Market, Plan, gaps_between

ESSENTIALS = {
    "daily_prices": ["close", "adj_close"],
    "supplied_measures": ["rv", "log_return"],
    "implied_volatility": ["volatility"],
}
#: By the most days that usually lie between two rows.
PERIODS = {10: "weekly", 20: "fortnightly", 45: "monthly", 135: "quarterly"}
LONGEST_DAILY_GAP = pd.Timedelta(days=4)
#: So many long gaps in a row are no holidays.
COARSE_RUN = 8


@dataclass(frozen=True, kw_only=True)
class DayPlan(Plan):
    dating: Dating
    #: The column that holds an implied volatility, if the rows hold nothing else.
    implied_source: str | None
    #: What takes a column to decimals. A measure without one is left out.
    divisors: tuple[tuple[str, float], ...]
    #: Their unit and kind, if returns are read.
    returns: tuple[str, str] | None

    def tables(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        dates = self.dating.dates(rows)
        if self.implied_source:
            rows = rows[["symbol", *FAULTS]].assign(volatility=rows[self.implied_source])
        scaled = {name: rows[name] / divisor for name, divisor in self.divisors}
        rows = rows.drop(columns=list(MEASURES), errors="ignore").assign(date=dates, **scaled)
        for known, other in (("rv_down", "rv_up"), ("rv_up", "rv_down")):
            if known in rows and other not in rows:
                rows[other] = (rows.rv - rows[known]).where(rows.rv >= rows[known])
        if self.returns:
            rows["log_return"] = units.to_log_returns(rows["return"], *self.returns)
            rows.loc[np.isinf(rows.log_return), "unreadable"] = (
                "the return is infinite, or a loss of 100% or more"
            )
        if not self.objection:
            rows.loc[_in_coarse_runs(rows), "unreadable"] = (
                "one of a run of weekly or monthly rows among daily ones"
            )

        # A row goes to each table that it has a value for. One with no value at all has to fail somewhere.
        present = {table: rows.columns.intersection(names) for table, names in ESSENTIALS.items()}
        has_value = pd.DataFrame(
            {table: rows[names].notna().any(axis=1) for table, names in present.items() if len(names)}
        )
        has_value.iloc[:, 0] |= ~has_value.any(axis=1)
        return {
            table: rows[belongs].reindex(columns=["symbol", "date", *VALUES[table], *FAULTS])
            for table, belongs in has_value.items()
            if belongs.any()
        }


def plan_days(
    rows: pd.DataFrame, market: Market, options: ReadOptions, file_name: str, returns: tuple[str, str] | None
) -> DayPlan:
    """`file_name` is empty if the file names its symbols itself. `returns` are the file's unit and kind."""
    if rows.columns.intersection(["close", "adj_close", "rv", "volatility", "return"]).empty:
        raise InputError("daily bids and asks have no close; choose one with --columns close=...")
    if options.kind == "realized" and "rv" not in rows:
        raise InputError("realized measures need an rv column; name it with --columns rv=...")
    # One row shows no spacing, repeat or calendar, and a day's file may have one for thousands of symbols.
    is_series = len(rows) > 1
    objection = _objection_to_spacing(rows.wall) if is_series else None
    dating = find_dating(rows, market, options.stamp)
    detected = ["an evening stamp starts the next trading day"] if dating.starts_on_eve else []
    warnings: list[str] = []
    divisors: dict[str, float] = {}
    implied_source = None

    values = rows[next(name for name in ("close", "adj_close", "rv", "volatility", "return") if name in rows)]
    if is_series:
        dates = dating.dates(rows)
        refuse_if_half_swapped(dates)
        refuse_if_repeated(dates, values)
    if is_series and market.calendar is None and not objection:
        presumed = calendars.presumed_calendar(dates, values)
        # Every weekday trades in other series too, whose bars would then be cut into the wrong sessions.
        if presumed != "FX" or is_currency_pair(rows.symbol.iloc[0]):
            market = replace(market, calendar=presumed)
        detected += [f"the trading days are those of {market.calendar}"] if market.calendar else []
    if options.kind == "implied" or (options.kind is None and _is_volatility_index(rows, file_name)):
        implied_source = "volatility" if "volatility" in rows else str(values.name)
        rows, returns = pd.DataFrame({"volatility": rows[implied_source]}), None
    if "close" in rows and units.look_like_returns(rows.close):
        raise InputError(
            "so many closes are negative that they look like returns; if they are, pass --kind returns"
        )
    if "rv" in rows:
        unit = options.unit or units.detect_unit(rows.rv, "rv")
        divisors, warnings = units.measure_divisors(rows, unit)
        detected.append(f"rv in {unit} units")
    if "volatility" in rows:
        unit = options.unit or units.detect_unit(rows.volatility, "volatility")
        divisors["volatility"] = 100.0 if unit == "percent" else 1.0
        detected.append(f"volatility in {unit} units")
    if dating.is_guess:
        warnings.append(
            "evening stamps were taken to end their day; if they start the next, pass --stamp start"
        )
    return DayPlan(
        market=market,
        detected=tuple(detected),
        warnings=tuple(warnings),
        objection=objection,
        dating=dating,
        implied_source=implied_source,
        divisors=tuple(divisors.items()),
        returns=returns,
    )


def _objection_to_spacing(times: pd.Series) -> str | None:
    gaps = gaps_between(times)
    if len(gaps) and gaps.median() <= LONGEST_BAR:
        raise InputError("the rows are minutes or hours apart, so they are not daily data; check --kind")
    # A file of corrections may hold two or three days far apart, but not a whole week or month apart.
    is_regular = len(gaps) == 2 and (gaps.dt.days.eq(7).all() or gaps.dt.days.between(28, 33).all())
    if not is_regular and (len(gaps) < 3 or gaps.median() <= LONGEST_DAILY_GAP):
        return None
    days = gaps.median().days
    period = next((name for most, name in PERIODS.items() if days <= most), "yearly")
    return f"{period} bars: the rows are {days} days apart, and only daily and intraday data can be stored"


def _in_coarse_runs(rows: pd.DataFrame) -> pd.Index:
    """Long histories often begin with weekly or monthly closes."""
    if rows.date.diff().abs().gt(LONGEST_DAILY_GAP).sum() < COARSE_RUN:
        return rows.index[:0]
    ordered = rows[["symbol", "date"]].dropna().sort_values(["symbol", "date"])
    gaps = ordered.date.shift(-1) - ordered.date
    is_long = (gaps > LONGEST_DAILY_GAP) & ordered.symbol.eq(ordered.symbol.shift(-1))
    is_coarse = is_long & (is_long.groupby((~is_long).cumsum()).transform("sum") >= COARSE_RUN)
    # The run's last row stands alone too, unless daily rows follow it.
    is_last = ordered.symbol.ne(ordered.symbol.shift(-1)) & is_coarse.shift(fill_value=False)
    return ordered.index[is_coarse | is_last]


def _is_volatility_index(rows: pd.DataFrame, file_name: str) -> bool:
    """Such an index is laid out like any price, and only its name tells."""
    if "volatility" in rows or "rv" in rows or "return" in rows:
        return False
    if plain(rows.symbol.iloc[0]) in IMPLIED_NAMES:
        return True
    names_an_index = not set(re.split(r"[\W_]+", file_name.lower())).isdisjoint(IMPLIED_NAMES)
    if not names_an_index and "volatilityindex" not in plain(file_name):
        return False
    # One word of a file's name is weak evidence. The indices move by 5% or more a day.
    levels = rows.sort_values("wall")["close" if "close" in rows else "adj_close"]
    moves = np.log(levels[levels > 0]).diff()
    if levels.median() > 150 or (moves.count() >= 20 and moves.std() < 0.025):
        if not names_an_index:  # a low-volatility index of shares, say
            return False
        raise InputError(
            "the file is named after a volatility index, but its values look like prices; "
            "pass --kind daily or --kind implied"
        )
    return True
