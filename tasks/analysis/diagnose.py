"""The diagnose stage: long memory and breaks in each symbol's whole history up to a date."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.analysis.diagnose_suite import DIAGNOSE_SUITES
from tasks.core.batches import in_batches, isolated
from tasks.core.run import Run, report_checks
from tasks.core.text import some_of
from tasks.core.validate import Findings, validate
from tasks.forecasting.history import History, load_histories
from volmodels.stats import persistence
from warehouse.diagnostics import TABLES, store_diagnoses, stored_diagnoses

log = logging.getLogger("volcast")

SYMBOLS_PER_BATCH = 25
SERIES = ["returns", "rv", "implied"]


@dataclass(frozen=True)
class DiagnoseBatch:
    histories: list[History]
    stored: pd.DataFrame
    as_of: date | None


@dataclass(frozen=True)
class Diagnosed:
    #: Each `symbol` and `diagnosis_date` whose stored rows are to give way to those in `tables`.
    scope: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    too_short: list[str]


@task(name="diagnose", cache_policy=NO_CACHE)
def diagnose_stage(run: Run, symbols: list[str], as_of: date | None) -> None:
    """Diagnose each symbol at its last date by `as_of`, and again at earlier ones whose data were revised."""

    def load(batch: list[str]) -> DiagnoseBatch:
        return DiagnoseBatch(
            load_histories(run.db, batch, series=SERIES), stored_diagnoses(run.db, batch), as_of
        )

    too_short = []
    for _, diagnosed in in_batches(run, "diagnose", symbols, SYMBOLS_PER_BATCH, load, diagnose_batch):
        store_diagnoses(run.db, diagnosed.scope, diagnosed.tables, run.id)
        too_short += diagnosed.too_short
    report_checks(run, "diagnose")
    if too_short:
        log.warning("diagnose: fewer than %d days for %s", persistence.LEAST_DAYS, some_of(too_short))


@task(name="diagnose-batch", cache_policy=NO_CACHE)
def diagnose_batch(batch: DiagnoseBatch) -> tuple[Diagnosed, Findings]:
    findings, scope, too_short = Findings(), [], []
    found: dict[str, list[dict[str, Any]]] = {table: [] for table in TABLES}
    for history in batch.histories:
        with isolated(findings, f"diagnosing {history.symbol}"):
            if not _is_long_enough(_days(history, batch.as_of)):
                too_short.append(history.symbol)
            for day in _due(history, batch):
                key = {"symbol": history.symbol, "diagnosis_date": day}
                for table, rows in _diagnose(history, day).items():
                    found[table] += [key | row for row in rows]
                scope.append(key)

    tables = {table: pd.DataFrame(rows) for table, rows in found.items()}
    for table, (where, rules) in DIAGNOSE_SUITES.items():
        failed = validate("diagnose", tables[table], rules, where, findings).errors
        findings.quarantine("diagnose", table, tables[table].loc[failed.index], failed)
        tables[table] = tables[table].drop(failed.index)
    return Diagnosed(pd.DataFrame(scope), tables, too_short), findings


def _due(history: History, batch: DiagnoseBatch) -> Iterator[pd.Timestamp]:
    stored = batch.stored[batch.stored.symbol == history.symbol].set_index("diagnosis_date").data_hash
    if batch.as_of is not None:
        stored = stored[stored.index <= pd.Timestamp(batch.as_of)]
    for day in sorted({*stored.index, *_days(history, batch.as_of).index[-1:]}):
        if stored.get(day) != _digest(history, day):
            yield day


def _diagnose(history: History, day: pd.Timestamp) -> dict[str, list[dict[str, Any]]]:
    """Rows by table; none if the history is too short, or a revision has taken `day` out of it."""
    days = _days(history, day)
    if day not in days.index or not _is_long_enough(days):
        return {}
    return {
        "diagnoses": [{"data_hash": _digest(history, day)}],
        "memory_estimates": list(persistence.estimate_memory(days)),
        "autocorrelation_sums": list(persistence.sum_autocorrelations(days)),
        "variance_regimes": [
            {**regime, "volatility": np.sqrt(regime["variance"] * history.days_per_year)}
            for regime in persistence.find_regimes(days)
        ],
    }


def _days(history: History, last: date | None) -> pd.DataFrame:
    return history.until(last).days[SERIES].dropna(how="all")


def _is_long_enough(days: pd.DataFrame) -> bool:
    return bool(days.count().max() >= persistence.LEAST_DAYS)


def _digest(history: History, day: pd.Timestamp) -> str:
    days = _days(history, day)
    dates = days.index.to_numpy().astype("datetime64[D]").astype(float)
    numbers = np.concatenate([[history.days_per_year], dates, days.fillna(np.inf).to_numpy().ravel()])
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
