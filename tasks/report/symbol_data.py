"""All that the report shows of each symbol, read in batches to bound memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.core.workers import one_ahead
from tasks.data.freshness import is_behind, lateness
from tasks.data.history import History, load_histories
from tasks.report.blocks import line_style
from volmodels.core.sample import Array
from volmodels.risk.spec import RiskSpec
from warehouse import health, listings, report
from warehouse.database import Database
from warehouse.health import last_dates, stored_lateness
from warehouse.risk import latest_with_backtests

#: Observed volatility is averaged over a month, as a single day's is mostly noise.
TRAILING_DAYS = 22
SYMBOLS_PER_BATCH = 100
#: If the last run is older than this, lateness is judged by the clock, with this as the grace period.
OVERDUE = timedelta(hours=36)

Row = dict[str, Any]
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class SymbolData:
    """The rows are those of the function of the same name in `warehouse.report`."""

    symbol: str
    #: Of `symbol_status`, with `description`, `undecided_prices`, `is_behind` and a `due_date` if it is late.
    status: Row
    history: History | None
    forecasts: list[Row]
    past_forecasts: Columns
    jump_days: Columns
    coverage: list[Row]
    scores: list[Row]
    monthly_losses: Columns
    fits: list[Row]
    #: Of `latest_with_backtests`, for one model and method. The headline figure comes first.
    risk: list[Row]
    past_risk: Columns
    flags: list[Row]
    signatures: list[Row]
    market_smiles: list[Row]
    model_smiles: list[Row]

    @cached_property
    def headline(self) -> list[Row]:
        """The forecasts of the model and target that stand for the symbol, by horizon."""
        return like_first(self.forecasts, "model", "target")

    @cached_property
    def dates(self) -> np.ndarray:
        return self.history.days.index.to_numpy("datetime64[D]") if self.history else np.empty(0, "M8[D]")

    def line_style(self, model: str) -> dict[str, Any]:
        """The same in every chart. The headline model is numbered last, as it is mostly drawn in bold."""
        first, *others = group_by([*self.forecasts, *self.scores], "model")
        return line_style([*others, first].index(model))

    def series(self, name: str) -> Array:
        """A column of the history, on `dates`."""
        return self.history[name] if self.history else np.empty(0)

    def volatility(self, variance: Any) -> Any:
        assert self.history
        return np.sqrt(variance * self.history.days_per_year)

    def trailing(self, name: str) -> Array:
        """The volatility of the last `TRAILING_DAYS` on which a daily variance was observed."""
        variances = self.series(name)
        known, means = np.flatnonzero(~np.isnan(variances)), np.full(len(variances), np.nan)
        if len(known) < TRAILING_DAYS:
            return means
        sums = np.convolve(variances[known], np.ones(TRAILING_DAYS), "valid")
        means[known[TRAILING_DAYS - 1 :]] = sums / TRAILING_DAYS
        return self.volatility(means)


@dataclass(frozen=True)
class ReportReader:
    db: Database
    now: datetime

    @cached_property
    def methods(self) -> list[str]:
        """The VaR methods, the preferred one first."""
        return list(self._config.get("risk", {}).get("methods") or RiskSpec.methods)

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

    def read_symbols(self) -> Iterator[SymbolData]:
        statuses, starts = self._statuses, range(0, len(self._statuses), SYMBOLS_PER_BATCH)
        for batch in one_ahead(
            self._read_batch(statuses[start : start + SYMBOLS_PER_BATCH]) for start in starts
        ):
            yield from batch

    def _read_batch(self, statuses: list[Row]) -> list[SymbolData]:
        db, symbols = self.db, [status["symbol"] for status in statuses]
        histories = {history.symbol: history for history in load_histories(db, symbols, series=())}
        forecasts = _rows_by_symbol(report.forecasts(db, symbols, self._config.get("models", [])))
        headlines = _first_rows(forecasts.values(), symbol=str, model=str, target=str, horizon=int)
        risks = _first_rows(
            filter(None, map(self._risks.get, symbols)), symbol=str, model=str, method=str, level=float
        )
        rows = {
            "forecasts": forecasts,
            "risk": self._risks,
            "coverage": _rows_by_symbol(report.coverage(db, symbols, list(headlines.model.unique()))),
            "scores": _rows_by_symbol(report.scores(db, symbols)),
            "fits": _rows_by_symbol(report.fits(db, symbols)),
            "flags": _rows_by_symbol(report.flags(db, symbols)),
            "signatures": _rows_by_symbol(report.signatures(db, symbols)),
            "market_smiles": _rows_by_symbol(report.market_smiles(db, symbols)),
            "model_smiles": _rows_by_symbol(report.model_smiles(db, symbols)),
        }
        columns = {
            "past_forecasts": _columns_by_symbol(report.past_forecasts(db, headlines)),
            "jump_days": _columns_by_symbol(report.jump_days(db, symbols)),
            "monthly_losses": _columns_by_symbol(report.monthly_losses(db, symbols)),
            "past_risk": _columns_by_symbol(report.past_risk(db, risks)),
        }

        def own(symbol: str) -> dict[str, Any]:
            listed: dict[str, Any] = {name: found.get(symbol, []) for name, found in rows.items()}
            return listed | {name: found.get(symbol, {}) for name, found in columns.items()}

        return [
            SymbolData(symbol, status, histories.get(symbol), **own(symbol))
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
        missing_dates = {
            symbol: self.due_dates[symbol]
            for symbol, last in zip(ends.symbol, ends.last_date, strict=True)
            if last.date() < self.due_dates[symbol]
        }
        return [
            status
            | {
                "description": descriptions.get(status["symbol"], ""),
                "due_date": missing_dates.get(status["symbol"]),
                "undecided_prices": undecided.get(status["symbol"], 0),
                "is_behind": bool(is_behind(status["last_date"], newest)),
            }
            for status in listings.symbol_status(self.db).to_pylist()
        ]

    @cached_property
    def _risks(self) -> dict[str, list[Row]]:
        models, methods = list(self._config.get("risk", {}).get("models") or ()), self.methods
        table = latest_with_backtests(self.db, None, models, methods[:1] if self._config else methods, "long")
        in_use = models or sorted(self._config.get("models", []), key=lambda name: name != "auto")

        def preference(row: Row) -> tuple[Any, ...]:
            model = [*in_use, row["model"]].index(row["model"])
            is_of_holdings = row["model"].startswith("covariance_")
            method = methods.index(row["method"])
            return is_of_holdings, model, row["model"], method, row["horizon"], abs(row["level"] - 0.99)

        return {
            symbol: like_first(sorted(rows, key=preference), "model", "method")
            for symbol, rows in _rows_by_symbol(table).items()
        }


def like_first(rows: list[Row], *keys: str) -> list[Row]:
    """The rows that have the same `keys` as the first."""
    return [row for row in rows if all(row[key] == rows[0][key] for key in keys)]


def group_by(rows: Iterable[Row], key: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _first_rows(groups: Iterable[list[Row]], **types: type) -> pd.DataFrame:
    return pd.DataFrame([rows[0] for rows in groups], columns=list(types)).astype(types)


def _rows_by_symbol(table: pa.Table) -> dict[str, list[Row]]:
    return group_by(table.to_pylist(), "symbol")


def _columns_by_symbol(table: pa.Table) -> dict[str, Columns]:
    """For long tables, whose rows would be slow as objects."""
    runs = table["symbol"].value_counts()
    stops = np.cumsum(runs.field("counts").to_numpy())
    arrays = {name: table[name].to_numpy() for name in table.column_names if name != "symbol"}
    return {
        symbol: {name: values[start:stop] for name, values in arrays.items()}
        for symbol, start, stop in zip(runs.field("values").to_pylist(), [0, *stops], stops, strict=False)
    }
