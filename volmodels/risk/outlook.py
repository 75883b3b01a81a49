"""Any fitted variance model, as a model of returns: r = mean + sqrt(variance) z."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from volmodels.core.memo import Memo, digest
from volmodels.core.model import Model
from volmodels.core.sample import Array
from volmodels.family.equation import Equation
from volmodels.family.parameters import Values
from volmodels.risk.paths import simulate_periods
from volmodels.stochastic.base import StochasticModel

#: The most residuals that a tail rests on: about ten years.
MOST_RESIDUALS = 2500
#: Of the median variance. A halt draws a variance to zero, and the next move would dwarf all others.
LEAST_VARIANCE = 0.01
#: A mean residual counts from this many standard errors on: that of a money fund or a crawling peg does.
CERTAIN_TREND = 5.0


@dataclass(frozen=True)
class Outlook:
    """What one estimation expects, from the last day of its window and from each later origin.

    The variances may be those of something else, such as realized variance. The residuals are then not of
    variance one, and their quantiles carry the difference in level.
    """

    #: From the window's first day to the last origin.
    returns: Array
    #: The variance of each day of the window, as expected a day earlier.
    past: Array
    #: The expected variances, a row per origin and a column per step.
    future: Array
    #: For the mean and the distribution, if it states them.
    model: Model | None = None
    p: Values = field(default_factory=Values)
    memo: Memo | None = None

    @property
    def residuals(self) -> Array:
        """z of the window's last days."""
        return self._standardized[0] - self._trend

    def simulated(self, days: int) -> Array:
        """What z is for one day, for the return over several."""
        return simulate_periods(self.residuals, self._standardized[1], days)

    def digest(self, *about: object) -> str:
        """A key of the `memo`, for what follows from the residuals and their variances."""
        return digest([repr(about), *self._standardized])

    def distribution(self) -> tuple[str, dict[str, float], float]:
        """Of z by the model: its name, shape and width. A model that states none gets a fitted normal."""
        if isinstance(self.model, Equation):
            return self.model.dist, {each.name: self.p[each.name] for each in self.model.errors.parameters}, 1
        return "normal", {}, float(np.sqrt(np.mean(self.residuals**2)))

    def moments(self, horizons: Sequence[int]) -> tuple[Array, Array]:
        """The mean and the standard deviation of the return over each horizon, a row per origin."""
        lags = self._lags(np.arange(len(self.past) - 1, len(self.returns)))
        means, echoes = np.empty(self.future.shape), [1.0]
        for step, variances in enumerate(self.future.T):
            means[:, step] = self._mean(lags, variances) + self._trend * np.sqrt(variances)
            lags = [means[:, step], *lags][:-1]
            echoes.append(sum(slope * x for slope, x in zip(self._slopes, echoes[::-1], strict=False)))
        # With autoregressive terms a shock echoes until the horizon ends. Without, the variances just add.
        weights = np.cumsum(echoes) ** 2
        totals = [(self.future[:, :days] * weights[:days][::-1]).cumsum(axis=1)[:, -1] for days in horizons]
        return means.cumsum(axis=1)[:, np.array(horizons) - 1], np.sqrt(np.column_stack(totals))

    @cached_property
    def _standardized(self) -> tuple[Array, Array]:
        """The residuals, and their variances."""
        days = np.flatnonzero(np.isfinite(self.past + self.returns[: len(self.past)]))[-MOST_RESIDUALS:]
        if not len(days) or not (median := np.median(self.past[days])) > 0:
            return np.empty(0), np.empty(0)
        variances = np.maximum(self.past[days], LEAST_VARIANCE * median)
        means = self._mean(self._lags(days - 1), self.past[days])
        return (self.returns[days] - means) / np.sqrt(variances), variances

    @cached_property
    def _trend(self) -> float:
        """The part of the mean residual that is no noise. Over several days it adds up, as noise does not."""
        z = self._standardized[0]
        if not len(z) or z.mean() ** 2 <= (noise := CERTAIN_TREND**2 * z.var() / len(z)):
            return 0.0
        return float(z.mean() - noise / z.mean())

    @cached_property
    def _slopes(self) -> list[Any]:
        return self.p.lags("ar") if isinstance(self.model, Equation) else []

    def _lags(self, newest: np.ndarray) -> list[Array]:
        return [self.returns[newest - lag] for lag in range(len(self._slopes))]

    def _mean(self, lags: Sequence[Array], variances: Array) -> Any:
        if isinstance(self.model, Equation):
            return self.model.expected_return(self.p, lags, variances)
        return self.p.get("mu", 0.0) if isinstance(self.model, StochasticModel) else 0.0
