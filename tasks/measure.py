"""The measure stage: returns and variance measures for the days whose prices are new or revised."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import in_batches, isolated
from tasks.daily_measures import LONGEST_GAP, combine_measures
from tasks.measure_settings import MeasureSettings
from tasks.quality.suites import measure_suite
from tasks.quality.validate import Findings, validate
from tasks.run import Run, report_checks
from tasks.sessions import COLUMNS, measure_sessions
from warehouse.database import Database
from warehouse.measures import store_measures, symbols_to_measure, unmeasured_rows

SYMBOLS_PER_BATCH, SYMBOLS_WITH_BARS_PER_BATCH = 25, 2


@dataclass(frozen=True)
class Prices:
    """A batch's prices from a little before their first unmeasured date."""

    symbols: pd.DataFrame
    daily: pd.DataFrame
    bars: pd.DataFrame
    supplied: pd.DataFrame


@task(name="measure", cache_policy=NO_CACHE)
def measure_stage(run: Run, settings: MeasureSettings) -> None:
    due = symbols_to_measure(run.db)
    most = SYMBOLS_WITH_BARS_PER_BATCH if due.has_bars.any() else SYMBOLS_PER_BATCH
    load = partial(_load, run.db, due)
    for _, (measured, rows) in in_batches(run, "measure", due.symbol.tolist(), most, load, measure_batch):
        store_measures(run.db, measured, rows)
    report_checks(run, "measure")


def _load(db: Database, due: pd.DataFrame, symbols: list[str]) -> Prices:
    tables = ("daily_prices", "intraday_prices", "supplied_measures")
    return Prices(
        due[due.symbol.isin(symbols)],
        *(unmeasured_rows(db, table, symbols, LONGEST_GAP + 2) for table in tables),
    )


@task(name="measure-batch", cache_policy=NO_CACHE)
def measure_batch(prices: Prices) -> tuple[tuple[list[str], pd.DataFrame], Findings]:
    """The symbols that could be measured, and their rows."""
    findings, parts = Findings(), {}
    for symbol, named, due_from in prices.symbols[["symbol", "calendar", "due_from"]].to_numpy():
        calendar = named if isinstance(named, str) else None
        with isolated(findings, f"measuring {symbol}"):
            daily, bars, supplied = (
                rows[rows.symbol == symbol] for rows in (prices.daily, prices.bars, prices.supplied)
            )
            no_sessions = pd.DataFrame(index=pd.DatetimeIndex(daily.date[:0]), columns=COLUMNS, dtype=float)
            sessions = measure_sessions(bars, calendar) if calendar and len(bars) else no_sessions
            rows = combine_measures(daily.set_index("date"), sessions, supplied.set_index("date"), calendar)
            parts[symbol] = rows[rows.date >= due_from].assign(symbol=symbol)
    if not parts:
        return ([], pd.DataFrame()), findings

    rows = pd.concat(parts.values(), ignore_index=True)
    verdict = validate("measure", *measure_suite(rows), "{date:%Y-%m-%d}", findings)
    impossible = verdict.errors.index
    findings.quarantine("measure", "daily_measures", rows.loc[impossible], verdict.errors)
    rows.loc[impossible, ["rv", "bv", "jump"]] = np.nan
    rows.loc[impossible, "rv_status"] = "rejected"
    rows["flag"] = verdict.errors.combine_first(verdict.warnings)
    return (list(parts), rows), findings
