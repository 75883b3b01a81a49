"""All that the pages say of each symbol, read in batches so that memory does not follow the universe."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.modelling.history import History, load_histories
from volmodels.risk.rules import Rules
from volmodels.sample import Array
from warehouse import health, listings, report
from warehouse.database import Database
from warehouse.freshness import stored_lateness
from warehouse.risk import latest_with_verdicts

SYMBOLS_PER_BATCH = 100
#: Observed volatility is averaged over a month, as a single day's is mostly noise.
TRAILING_DAYS = 22

Row = dict[str, Any]
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Facts:
    """The rows are those of the function of the same name in `warehouse.report`."""

    symbol: str
    description: str
    #: Of `symbol_status`, with `expected_date` if its data are late, and its `undecided_prices`.
    status: Row
    history: History | None
    forecasts: list[Row]
    past_forecasts: Columns
    jump_days: Columns
    coverage: list[Row]
    scores: list[Row]
    monthly_losses: Columns
    fits: list[Row]
    #: Of `latest_with_verdicts`, for one model and method. The headline figure comes first.
    risk: list[Row]
    past_risk: Columns
    flags: list[Row]
    signatures: list[Row]
    market_smiles: list[Row]
    model_smiles: list[Row]

    @cached_property
    def headline(self) -> list[Row]:
        """The forecasts of the model and target that stand for the symbol, by horizon."""
        return alike(self.forecasts, "model", "target")

    @cached_property
    def dates(self) -> np.ndarray:
        return self.history.days.index.to_numpy("datetime64[D]") if self.history else np.empty(0, "M8[D]")

    @cached_property
    def _models(self) -> list[str]:
        names = list(grouped([*self.forecasts, *self.scores], "model"))
        return names[1:] + names[:1]

    def number_of(self, model: str) -> int:
        """The same in every chart, so that a model keeps its colour. The headline model comes last."""
        return self._models.index(model)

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


def alike(rows: list[Row], *keys: str) -> list[Row]:
    """The rows that agree with the first."""
    return [row for row in rows if all(row[key] == rows[0][key] for key in keys)]


def grouped(rows: Iterable[Row], key: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def risk_methods(config: dict[str, Any]) -> list[str]:
    """The preferred first."""
    return list(config.get("risk", {}).get("methods") or Rules.methods)


def read_facts(db: Database) -> Iterator[Facts]:
    config, statuses, descriptions = report.last_config(db), _statuses(db), report.descriptions(db)
    risks = _risks(db, config)
    for start in range(0, len(statuses), SYMBOLS_PER_BATCH):
        batch = {status["symbol"]: status for status in statuses[start : start + SYMBOLS_PER_BATCH]}
        symbols = list(batch)
        histories = {history.symbol: history for history in load_histories(db, symbols, series=())}
        forecasts = _rows(report.forecasts(db, symbols, config.get("models", [])))
        headlines = _firsts(forecasts.values(), symbol=str, model=str, target=str, horizon=int)
        chosen = [risks[symbol] for symbol in symbols if symbol in risks]
        rows = {
            "forecasts": forecasts,
            "risk": risks,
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
            "past_risk": _columns(
                report.past_risk(db, _firsts(chosen, symbol=str, model=str, method=str, level=float))
            ),
        }
        for symbol, status in batch.items():
            own: dict[str, Any] = {name: found.get(symbol, []) for name, found in rows.items()}
            own |= {name: found.get(symbol, {}) for name, found in columns.items()}
            yield Facts(symbol, descriptions.get(symbol, ""), status, histories.get(symbol), **own)


def _statuses(db: Database) -> list[Row]:
    late = stored_lateness(db).query("missing_days > 0")
    expected = {row.symbol: row.expected_date.date() for row in late.itertuples()}
    undecided = {row["symbol"]: row["prices"] for row in health.undecided_prices(db).to_pylist()}
    statuses = listings.symbol_status(db).to_pylist()
    for status in statuses:
        due, last = expected.get(status["symbol"]), status["last_date"]
        status["expected_date"] = due if due and last and last < due else None
        status["undecided_prices"] = undecided.get(status["symbol"], 0)
    return statuses


def _risks(db: Database, config: dict[str, Any]) -> dict[str, list[Row]]:
    models, methods = list(config.get("risk", {}).get("models") or ()), risk_methods(config)
    table = latest_with_verdicts(db, None, models, methods[:1] if config else methods, "long")

    def preference(row: Row) -> tuple[Any, ...]:
        model = models.index(row["model"]) if row["model"] in models else len(models)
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
