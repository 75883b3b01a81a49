"""Each symbol's facts from the warehouse, read in batches so that memory does not follow the universe."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.core.ahead import one_ahead
from tasks.data.behind import is_behind
from tasks.data.lateness import lateness
from tasks.forecasting.history import load_histories
from tasks.report.facts import Columns, Facts, Row, alike, grouped
from volmodels.risk.rules import Rules
from warehouse import health, listings, report
from warehouse.database import Database
from warehouse.freshness import last_dates, stored_lateness
from warehouse.risk import latest_with_verdicts

SYMBOLS_PER_BATCH = 100
#: When no run has looked for so long, the clock tells what is late, and allows a day's data as long.
OVERDUE = timedelta(hours=36)


@dataclass(frozen=True)
class Reader:
    db: Database
    now: datetime

    @cached_property
    def methods(self) -> list[str]:
        """Of risk, the preferred first."""
        return list(self._config.get("risk", {}).get("methods") or Rules.methods)

    @cached_property
    def due_dates(self) -> dict[str, date]:
        """By symbol or portfolio whose data are expected, the last trading date that it should have."""
        known = stored_lateness(self.db)
        age = self.now - self._last_run["started_at"] if self._last_run else timedelta(0)
        if (is_misdated := age < timedelta(0)) or age > OVERDUE:
            live = [*known.symbol[(known.missing_days == 0) | is_misdated]]
            portfolios = report.portfolios(self.db)["portfolio"].to_pylist() if live else []
            by_clock = lateness(self.db, [*live, *portfolios], OVERDUE / timedelta(hours=1), self.now)
            known = by_clock if is_misdated else pd.concat([known, by_clock])
        late = known[known.missing_days > 0]
        return {row.symbol: row.expected_date.date() for row in late.itertuples()}

    def facts(self) -> Iterator[Facts]:
        statuses, starts = self._statuses, range(0, len(self._statuses), SYMBOLS_PER_BATCH)
        for batch in one_ahead(self._read(statuses[start : start + SYMBOLS_PER_BATCH]) for start in starts):
            yield from batch

    def _read(self, statuses: list[Row]) -> list[Facts]:
        db, symbols = self.db, [status["symbol"] for status in statuses]
        histories = {history.symbol: history for history in load_histories(db, symbols, series=())}
        forecasts = _rows(report.forecasts(db, symbols, self._config.get("models", [])))
        headlines = _firsts(forecasts.values(), symbol=str, model=str, target=str, horizon=int)
        risks = _firsts(
            filter(None, map(self._risks.get, symbols)), symbol=str, model=str, method=str, level=float
        )
        rows = {
            "forecasts": forecasts,
            "risk": self._risks,
            "coverage": _rows(report.coverage(db, symbols, list(headlines.model.unique()))),
            "scores": _rows(report.scores(db, symbols)),
            "fits": _rows(report.fits(db, symbols)),
            "flags": _rows(report.flags(db, symbols)),
            "signatures": _rows(report.signatures(db, symbols)),
            "market_smiles": _rows(report.market_smiles(db, symbols)),
            "model_smiles": _rows(report.model_smiles(db, symbols)),
        }
        columns = {
            "past_forecasts": _columns(report.past_forecasts(db, headlines)),
            "jump_days": _columns(report.jump_days(db, symbols)),
            "monthly_losses": _columns(report.monthly_losses(db, symbols)),
            "past_risk": _columns(report.past_risk(db, risks)),
        }

        def own(symbol: str) -> dict[str, Any]:
            listed: dict[str, Any] = {name: found.get(symbol, []) for name, found in rows.items()}
            return listed | {name: found.get(symbol, {}) for name, found in columns.items()}

        return [
            Facts(symbol, status, histories.get(symbol), **own(symbol))
            for symbol, status in zip(symbols, statuses, strict=True)
        ]

    @cached_property
    def _last_run(self) -> Row | None:
        return report.last_forecasting_run(self.db)

    @cached_property
    def _config(self) -> dict[str, Any]:
        return self._last_run["config"] if self._last_run else {}

    @cached_property
    def _statuses(self) -> list[Row]:
        undecided = {row["symbol"]: row["prices"] for row in health.undecided_prices(self.db).to_pylist()}
        descriptions, newest = report.descriptions(self.db), listings.newest_date(self.db)
        ends = last_dates(self.db, list(self.due_dates), None)
        lacking = {
            symbol: self.due_dates[symbol]
            for symbol, last in zip(ends.symbol, ends.last_date, strict=True)
            if last.date() < self.due_dates[symbol]
        }
        return [
            status
            | {
                "description": descriptions.get(status["symbol"], ""),
                "due_date": lacking.get(status["symbol"]),
                "undecided_prices": undecided.get(status["symbol"], 0),
                "is_behind": bool(is_behind(status["last_date"], newest)),
            }
            for status in listings.symbol_status(self.db).to_pylist()
        ]

    @cached_property
    def _risks(self) -> dict[str, list[Row]]:
        models, methods = list(self._config.get("risk", {}).get("models") or ()), self.methods
        table = latest_with_verdicts(self.db, None, models, methods[:1] if self._config else methods, "long")
        in_use = models or sorted(self._config.get("models", []), key=lambda name: name != "auto")

        def preference(row: Row) -> tuple[Any, ...]:
            model = [*in_use, row["model"]].index(row["model"])
            is_of_holdings = row["model"].startswith("covariance_")
            method = methods.index(row["method"])
            return is_of_holdings, model, row["model"], method, row["horizon"], abs(row["level"] - 0.99)

        return {
            symbol: alike(sorted(rows, key=preference), "model", "method")
            for symbol, rows in _rows(table).items()
        }


def _firsts(groups: Iterable[list[Row]], **types: type) -> pd.DataFrame:
    return pd.DataFrame([rows[0] for rows in groups], columns=list(types)).astype(types)


def _rows(table: pa.Table) -> dict[str, list[Row]]:
    return grouped(table.to_pylist(), "symbol")


def _columns(table: pa.Table) -> dict[str, Columns]:
    """For long tables, whose rows would be slow as objects."""
    runs = table["symbol"].value_counts()
    stops = np.cumsum(runs.field("counts").to_numpy())
    arrays = {name: table[name].to_numpy() for name in table.column_names if name != "symbol"}
    return {
        symbol: {name: values[start:stop] for name, values in arrays.items()}
        for symbol, start, stop in zip(runs.field("values").to_pylist(), [0, *stops], stops, strict=False)
    }
