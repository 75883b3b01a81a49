"""The diagnose stage: long memory and breaks in each symbol's whole history up to a date."""

import hashlib
import logging
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, joined
from tasks.core.text import some_of
from tasks.core.validation import FINITE, Findings, Suite, between, present
from tasks.data.history import History, load_histories
from tasks.data.series import tables_of
from tasks.data.vintages import with_vintages
from volmodels.stats import persistence
from warehouse.analysis import diagnosis_dates
from warehouse.ledger import earliest
from warehouse.revisions import supersede

log = logging.getLogger("volcast")

SERIES = ["returns", "rv", "implied"]
SUITES = (
    Suite(
        "memory_estimates",
        "{method} of {series} to {diagnosis_date:%Y-%m-%d}",
        [
            present("d", "d cannot be estimated"),
            between("d", -1.0, 2.0, "d is not between -1 and 2"),
            between(
                "d", -0.5, 1.25, "d is far from that of any volatility: look for made-up data", "warning"
            ),
        ],
    ),
    Suite(
        "autocorrelation_sums",
        "{series} to {diagnosis_date:%Y-%m-%d}",
        [present("autocorrelation_sum", "the autocorrelations are not numbers")],
    ),
    Suite(
        "variance_regimes",
        "from {start_date:%Y-%m-%d} to {end_date:%Y-%m-%d}",
        [
            present("volatility", "the regime's volatility is not a number"),
            between(
                "volatility",
                0.0,
                FINITE,
                "the price stood still for a whole regime",
                "warning",
                strict_min=True,
            ),
        ],
    ),
)


@dataclass(frozen=True)
class Diagnosis:
    symbol: str
    history: History
    #: The stored dates whose data have been revised, and the newest if it is not stored.
    dates: list[pd.Timestamp]


class Diagnose(Stage):
    """Diagnose each symbol at its last date by `as_of`, and again at earlier ones whose data were revised."""

    name = "diagnose"
    reads = tables_of(SERIES)
    writes = ("diagnoses", *(suite.table for suite in SUITES))
    suites = SUITES

    def plan(self, run: Run) -> list[str]:
        self._progress, self._stored = self.progress(run), diagnosis_dates(run.db)
        self._too_short: list[str] = []
        return run.symbols

    def load(self, run: Run, items: list[str]) -> list[Diagnosis]:
        stored = {symbol: pd.DatetimeIndex(self._stored.get(symbol, [])) for symbol in items}
        revised = {symbol: days[days >= self._progress[symbol].due_from] for symbol, days in stored.items()}
        since = {symbol: earliest(run.as_of, *days) for symbol, days in revised.items()}
        found = []
        for history in with_vintages(run.db, load_histories(run.db, items, series=SERIES), since):
            symbol, days = history.symbol, _days(history, run.as_of)
            if not _is_long_enough(days):
                self._too_short.append(symbol)
            found.append(
                Diagnosis(
                    symbol, history, sorted({*revised[symbol], *days.index[-1:].difference(stored[symbol])})
                )
            )
        return found

    @classmethod
    def describe(cls, work: Diagnosis) -> str:
        return f"diagnosing {work.symbol}"

    @classmethod
    def compute_one(cls, work: Diagnosis, findings: Findings) -> Tables:
        return joined(
            {table: pd.DataFrame([{"symbol": work.symbol, "diagnosis_date": day} | row for row in rows])}
            for day in work.dates
            for table, rows in _diagnose(work.history, day).items()
        )

    def store(self, run: Run, done: list[Diagnosis], tables: Tables) -> None:
        keys = [(work.symbol, day) for work in done for day in work.dates]
        for table in self.writes:
            supersede(
                run.db, table, tables[table], pd.DataFrame(keys, columns=["symbol", "diagnosis_date"]), run.id
            )
        self.record(run, [work.symbol for work in done])

    def finish(self, run: Run) -> None:
        if self._too_short:
            log.warning(
                "diagnose: fewer than %d days for %s", persistence.LEAST_DAYS, some_of(self._too_short)
            )


def _diagnose(history: History, day: pd.Timestamp) -> dict[str, list[dict[str, Any]]]:
    """Rows by table; none if the history is too short, or a revision has taken `day` out of it."""
    days = _days(history, day)
    if day not in days.index or not _is_long_enough(days):
        return {}
    return {
        "diagnoses": [{"data_hash": _digest(days, history.days_per_year)}],
        "memory_estimates": list(persistence.estimate_memory(days)),
        "autocorrelation_sums": list(persistence.sum_autocorrelations(days)),
        "variance_regimes": [
            {**regime, "volatility": np.sqrt(regime["variance"] * history.days_per_year)}
            for regime in persistence.find_regimes(days)
        ],
    }


def _days(history: History, last: date | None) -> pd.DataFrame:
    return history.as_known_on(last).days[SERIES].dropna(how="all")


def _is_long_enough(days: pd.DataFrame) -> bool:
    return bool(days.count().max() >= persistence.LEAST_DAYS)


def _digest(days: pd.DataFrame, days_per_year: int) -> str:
    dates = days.index.to_numpy().astype("datetime64[D]").astype(float)
    numbers = np.concatenate([[days_per_year], dates, days.fillna(np.inf).to_numpy().ravel()])
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
