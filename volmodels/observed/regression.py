"""HAR regressions: tomorrow's value on trailing means of daily series, iterated to any horizon."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import MONTH, Array, Positions
from volmodels.engine.caching import compiled


class HarTerm(NamedTuple):
    """The mean of the last `days` values of a series: a month at most. A longer mean is a series itself."""

    name: str
    series: str
    days: int


@dataclass(frozen=True)
class HarDesign:
    """`series` has a column per series, the target first. `columns` and `days` describe each term."""

    series: Array
    columns: Positions
    days: Positions

    @classmethod
    def of(cls, series: dict[str, Array], terms: list[HarTerm]) -> "HarDesign":
        for name, _, days in terms:
            if not 1 <= days <= MONTH:  # the kernels would take its first days from the sample's end
                raise ValueError(f"the term {name} must span 1 to {MONTH} days, got {days}")
        columns = np.array([list(series).index(term.series) for term in terms])
        return cls(np.column_stack(list(series.values())), columns, np.array([term.days for term in terms]))

    def regression(self, fitted: int) -> tuple[Array, Array]:
        """The window's regressors, with a constant first, and every series' value on the next day."""
        return _regressors(self.series[: fitted - 1], self.columns, self.days), self.series[MONTH:fitted]

    def iterate(self, coefficients: Array, first: int, steps: int) -> Array:
        """Forecast the target from each origin. `coefficients` has a column for each series' equation."""
        return _iterate(coefficients, self.series[first + 1 - MONTH :], self.columns, self.days, steps)

    def responses(self, coefficients: Array, steps: int) -> Array:
        """The target's impulse responses from lag 0 on, with a column for a shock to each series."""
        slopes, count = np.vstack([0 * coefficients[0], coefficients[1:]]), self.series.shape[1]
        responses = np.zeros((steps, count))
        responses[0, 0] = 1.0
        for column, shock in enumerate(np.eye(count)):
            history = np.vstack([np.zeros((MONTH - 1, count)), shock])
            responses[1:, column] = _iterate(slopes, history, self.columns, self.days, steps - 1)[0]
        return responses


def least_squares(x: Array, y: Array) -> tuple[Array, bool]:
    """The coefficients, and whether they are the only solution."""
    size = np.abs(x).mean(axis=0)  # equal-sized columns keep the rank test free of the unit
    size[size == 0] = 1.0
    scaled, _, rank, _ = np.linalg.lstsq(x / size, y, rcond=1e-10)
    return (scaled.T / size).T, rank == x.shape[1]


def smearing(responses: Array, residuals: Array) -> Array:
    """The factor, by step, that turns exp(E ln v) into E v.

    Every future day multiplies it by the mean of exp(response * residual) over the window: Duan's (1983)
    smearing, carried to every step.
    """
    return np.cumprod(np.exp(responses @ residuals.T).mean(axis=1))


@compiled
def _regressors(series: Array, columns: Positions, days: Positions) -> Array:
    """Row i is what is known after observation MONTH - 1 + i."""
    rows = np.ones((len(series) - MONTH + 1, len(columns) + 1))
    for i in range(len(rows)):
        for term in range(len(columns)):
            total = 0.0
            for t in range(i + MONTH - days[term], i + MONTH):
                total += series[t, columns[term]]
            rows[i, term + 1] = total / days[term]
    return rows


@compiled
def _iterate(coefficients: Array, series: Array, columns: Positions, days: Positions, steps: int) -> Array:
    paths = np.empty((len(series) - MONTH + 1, steps))
    path, sums = np.empty((MONTH + steps, series.shape[1])), np.empty(len(columns))
    for origin in range(len(paths)):
        path[:MONTH] = series[origin : origin + MONTH]
        for term in range(len(columns)):
            sums[term] = path[MONTH - days[term] : MONTH, columns[term]].sum()
        for t in range(MONTH, MONTH + steps):
            for column in range(series.shape[1]):
                value = coefficients[0, column]
                for term in range(len(columns)):
                    value += coefficients[term + 1, column] * sums[term] / days[term]
                path[t, column] = value
            for term in range(len(columns)):
                sums[term] += path[t, columns[term]] - path[t - days[term], columns[term]]
            paths[origin, t - MONTH] = path[t, 0]
    return paths
