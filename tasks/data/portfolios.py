"""The stage that checks each portfolio against the warehouse, and makes its returns from its holdings'."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Protocol

import pandas as pd

from tasks.core.problems import Kind
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, compute_in_order, isolated, run_stage
from tasks.core.text import missing_symbol
from tasks.core.validation import Suite, present
from tasks.data.covariances import COVARIANCES, SharedSessions, measure_covariances, measured_together
from tasks.data.holdings import Holdings
from tasks.data.measure.measure import Measure
from tasks.data.screening.screen import Screen
from tasks.data.settings import MeasureSettings
from warehouse import ledger
from warehouse import portfolios as stored
from warehouse.database import Database
from warehouse.sources import known_markets

#: Sessions of all holdings together that are in memory at once.
SESSIONS_PER_BATCH = 1000
RETURNS = Suite(
    "portfolio_returns",
    "{date:%Y-%m-%d}",
    [present("log_return", "at these weights the day loses all of the portfolio's value")],
)


class Weighted(Protocol):
    weights: dict[str, float]
    as_symbol: bool


@dataclass
class PortfolioReturns(Stage):
    """It follows the measure stage. A portfolio that is a symbol joins `run.symbols` with its holdings."""

    portfolios: Mapping[str, Weighted]
    measures: MeasureSettings

    name = "portfolio-returns"
    reads = ("daily_measures", "symbols")
    writes = ("portfolios", "portfolio_holdings", "portfolio_returns", "realized_covariances")
    suites = (COVARIANCES, RETURNS)
    computes = False

    def plan(self, run: Run) -> list[tuple[str, pd.Timestamp]]:
        """Each portfolio whose weights or holdings' data have changed, and from when."""
        self._retire(run)
        due = []
        for name, settings in self.portfolios.items():
            if mistake := find_mistake(run.db, name, settings):
                run.report(Kind.USAGE, mistake, symbol=name, source=f"[portfolio.{name}]")
                continue
            if stored.register(run.db, name, settings.weights, settings.as_symbol):
                ledger.forget(run.db, self.name, part=name)
                self.record(run, settings.weights, name, due_from=ledger.EVER)
            done = self.progress(run, name)
            if pd.notna(since := ledger.earliest(*(done[symbol].due_from for symbol in settings.weights))):
                due.append((name, since))
            if settings.as_symbol and name not in run.symbols and settings.weights.keys() & run.symbols:
                run.symbols = sorted([*run.symbols, name])
        return due

    def store(self, run: Run, done: list[tuple[str, pd.Timestamp]], tables: Tables) -> None:
        for name, since in done:
            with isolated(run.findings, f"the returns of the portfolio {name}", name):
                self._update_covariances(run, name, since.date())
                self._update_returns(run, name, since.date())
                self.record(run, self.portfolios[name].weights, name)
                if self.portfolios[name].as_symbol:  # it has no prices of its own to screen
                    ledger.record(run.db, Screen.name, [name], Screen.reads)

    def _retire(self, run: Run) -> None:
        """Those that the settings have dropped, or whose name has been given to prices."""
        for name, is_symbol in stored.stored_portfolios(run.db).items():
            is_taken = is_symbol and stored.has_market_data(run.db, name)
            if is_symbol and (is_taken or name not in self.portfolios or not self.portfolios[name].as_symbol):
                stored.withdraw_symbol(run.db, name)
                if is_taken:
                    run_stage(run, Measure(self.measures))
                else:
                    run.symbols = [symbol for symbol in run.symbols if symbol != name]
            if name not in self.portfolios:
                stored.forget(run.db, name)
                ledger.forget(run.db, self.name, part=name)

    def _update_covariances(self, run: Run, name: str, since: date) -> None:
        holdings = Holdings.load(run.db, name)
        measured, size = (
            measured_together(holdings, since),
            max(SESSIONS_PER_BATCH // len(holdings.symbols), 1),
        )
        batches = (
            SharedSessions.load(
                run.db, holdings, measured.iloc[first : first + size], self.measures.grid_seconds
            )
            for first in range(0, len(measured), size)
        )
        found = [
            rows for _, rows in compute_in_order(run, "realized-covariance", batches, measure_covariances)
        ]
        stored.replace_from(run.db, COVARIANCES.table, name, since, pd.concat(found or [pd.DataFrame()]))

    def _update_returns(self, run: Run, name: str, since: date) -> None:
        rows = Holdings.load(run.db, name).measures().loc[pd.Timestamp(since) :].reset_index(names="date")
        sound = RETURNS.check(rows.assign(symbol=name), run.findings)
        if len(sound) < len(rows):
            cause = f"these weights lose all of its value on {rows.date.drop(sound.index).iloc[0]:%Y-%m-%d}"
            run.report(Kind.DATA, cause, symbol=name, source=f"portfolio {name}")
        stored.replace_from(run.db, RETURNS.table, name, since, sound)
        stored.finish_returns(run.db, name, since)


def find_mistake(db: Database, name: str, settings: Weighted) -> str | None:
    symbols = known_markets(db).keys() - {
        each for each, is_one in stored.stored_portfolios(db).items() if is_one
    }
    if name in symbols:
        return f"there is a symbol named {name!r}; give the portfolio another name"
    unknown = [
        missing_symbol(each, symbols, "ingest it first") for each in settings.weights if each not in symbols
    ]
    return f"no symbol {'; '.join(unknown[:5])}" if unknown else None
