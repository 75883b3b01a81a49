"""All that the pages say of one symbol."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tasks.forecasting.history import History
from volmodels.core.sample import Array

#: Observed volatility is averaged over a month, as a single day's is mostly noise.
TRAILING_DAYS = 22

Row = dict[str, Any]
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Facts:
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
