"""Any fitted variance model, as a model of returns: r = mean + sqrt(variance) z."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from volmodels.core.memo import Memo, digest
from volmodels.core.model import Model
from volmodels.core.sample import Array
from volmodels.family.equation import Equation
from volmodels.family.parameters import Values
from volmodels.stochastic.base import StochasticModel

#: The most residuals used for a tail: about ten years.
MOST_RESIDUALS = 2500
#: A floor on the variance, as a share of its median. A trading halt draws the variance to zero, and the next
#: residual would be huge.
LEAST_VARIANCE = 0.01
#: The mean residual is treated as a drift beyond this many standard errors, as for a money fund or a crawling
#: peg.
DRIFT_STD_ERRORS = 5.0
PATHS = 8192


@dataclass(frozen=True)
class ReturnForecast:
    """One fit's variance forecasts, from the last day of its window and from each later origin.

    The variances may be those of something else, such as realized variance. The residuals are then not of
    variance one, and their quantiles carry the difference in level.
    """

    #: From the window's first day to the last origin.
    returns: Array
    #: The variance of each day of the window, as expected a day earlier.
    fitted_variances: Array
    #: The expected variances, a row per origin and a column per step.
    forecast_variances: Array
    #: Supplies the mean and the error distribution, if it has them.
    model: Model | None = None
    params: Values = field(default_factory=Values)
    memo: Memo | None = None

    @property
    def residuals(self) -> Array:
        """The standardized residuals z of the window's last days."""
        return self._standardized[0] - self._drift

    def simulated(self, days: int) -> Array:
        """Simulated standardized returns over `days` days."""
        return simulate_periods(self.residuals, self._standardized[1], days)

    def digest(self, *about: object) -> str:
        """A `memo` key for a result that depends on the residuals and their variances."""
        return digest([repr(about), *self._standardized])

    def distribution(self) -> tuple[str, dict[str, float], float]:
        """The name, shape and scale of z's distribution. A model that has none gets a fitted normal."""
        if isinstance(self.model, Equation):
            return (
                self.model.dist,
                {each.name: self.params[each.name] for each in self.model.errors.parameters},
                1,
            )
        return "normal", {}, float(np.sqrt(np.mean(self.residuals**2)))

    def moments(self, horizons: Sequence[int]) -> tuple[Array, Array]:
        """The mean and the standard deviation of the return over each horizon, a row per origin."""
        lags = self._lags(np.arange(len(self.fitted_variances) - 1, len(self.returns)))
        means, responses = np.empty(self.forecast_variances.shape), [1.0]
        for step, variances in enumerate(self.forecast_variances.T):
            means[:, step] = self._mean(lags, variances) + self._drift * np.sqrt(variances)
            lags = [means[:, step], *lags][:-1]
            responses.append(sum(slope * x for slope, x in zip(self._slopes, responses[::-1], strict=False)))
        # With AR terms a shock also moves later returns in the horizon. Without them the variances just add.
        weights = np.cumsum(responses) ** 2
        totals = [
            (self.forecast_variances[:, :days] * weights[:days][::-1]).cumsum(axis=1)[:, -1]
            for days in horizons
        ]
        return means.cumsum(axis=1)[:, np.array(horizons) - 1], np.sqrt(np.column_stack(totals))

    @cached_property
    def _standardized(self) -> tuple[Array, Array]:
        """The residuals, and their variances."""
        days = np.flatnonzero(
            np.isfinite(self.fitted_variances + self.returns[: len(self.fitted_variances)])
        )[-MOST_RESIDUALS:]
        if not len(days) or not (median := np.median(self.fitted_variances[days])) > 0:
            return np.empty(0), np.empty(0)
        variances = np.maximum(self.fitted_variances[days], LEAST_VARIANCE * median)
        means = self._mean(self._lags(days - 1), self.fitted_variances[days])
        return (self.returns[days] - means) / np.sqrt(variances), variances

    @cached_property
    def _drift(self) -> float:
        """The mean residual, shrunk for sampling error. Over several days a drift grows faster than noise."""
        z = self._standardized[0]
        if not len(z) or z.mean() ** 2 <= (noise := DRIFT_STD_ERRORS**2 * z.var() / len(z)):
            return 0.0
        return float(z.mean() - noise / z.mean())

    @cached_property
    def _slopes(self) -> list[Any]:
        return self.params.lags("ar") if isinstance(self.model, Equation) else []

    def _lags(self, newest: np.ndarray) -> list[Array]:
        return [self.returns[newest - lag] for lag in range(len(self._slopes))]

    def _mean(self, lags: Sequence[Array], variances: Array) -> Any:
        if isinstance(self.model, Equation):
            return self.model.expected_return(self.params, lags, variances)
        return self.params.get("mu", 0.0) if isinstance(self.model, StochasticModel) else 0.0


def simulate_periods(residuals: Array, variances: Array, days: int) -> Array:
    """Standardized returns over `days` days, by filtered historical simulation.

    A path draws past days at random, each with its residual and with the change in the model's log variance
    that followed it. So a fall raises the risk of the next days, as it did in the window. The paths give the
    shape only: their variance is that of the residuals, to be scaled by the model's summed forecasts.
    """
    logs = np.log(variances / variances[0])  # exactly zero for a constant variance
    logs -= logs.mean()
    spread = logs[:-1] @ logs[:-1]
    persistence = np.clip(logs[1:] @ logs[:-1] / spread, 0, 1) if spread else 0.0
    # A mean residual is mostly noise, which every day of the path would add again.
    shocks, jumps = residuals[:-1] - residuals[:-1].mean(), logs[1:] - persistence * logs[:-1]
    total, level = np.zeros((2, PATHS))
    for day in range(days):
        drawn = (_uniforms(day) * len(shocks)).astype(np.int64)
        volatility = np.exp(level / 2)
        total += shocks[drawn] * volatility / np.sqrt(volatility @ volatility / PATHS)
        level = persistence * level + jumps[drawn]
    return total / np.sqrt(days)


@cache
def _uniforms(day: int) -> Array:
    """Seeded, stratified uniforms, so that every past day is drawn equally often."""
    return np.random.default_rng(day).permutation((np.arange(PATHS) + 0.5) / PATHS)
