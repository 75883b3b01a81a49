"""The heterogeneous autoregression of an observed variance, in levels and in logarithms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from volmodels.engine.caching import compiled
from volmodels.model import Estimate, Model, Target
from volmodels.results import Fit
from volmodels.sample import Array, Sample

WEEK, MONTH = 5, 22
NAMES = ("omega", "beta_day", "beta_week", "beta_month")


@compiled
def _regressors(y: Array) -> Array:
    """Row i is what is known after observation MONTH - 1 + i: one, and the day's, week's and month's mean."""
    rows = np.ones((len(y) - MONTH + 1, 4))
    for i in range(len(rows)):
        stop = i + MONTH
        rows[i, 1] = y[stop - 1]
        rows[i, 2] = y[stop - WEEK : stop].sum() / WEEK
        rows[i, 3] = y[i:stop].sum() / MONTH
    return rows


@compiled
def _iterate(beta: Array, y: Array, steps: int) -> Array:
    """Expected path of the regression from each origin, the first being observation MONTH - 1."""
    paths = np.empty((len(y) - MONTH + 1, steps))
    path = np.empty(MONTH + steps)
    for origin in range(len(paths)):
        for lag in range(MONTH):
            path[lag] = y[origin + lag]
        for t in range(MONTH, MONTH + steps):
            week, month = path[t - WEEK : t].sum() / WEEK, path[t - MONTH : t].sum() / MONTH
            path[t] = beta[0] + beta[1] * path[t - 1] + beta[2] * week + beta[3] * month
            paths[origin, t - MONTH] = path[t]
    return paths


class Har(Model):
    """HAR (Corsi 2009): v[t+1] = omega + beta_day v[t] + beta_week mean5(v) + beta_month mean22(v) + u.

    Least squares, which is the Gaussian likelihood's maximum in closed form. Forecasts iterate the
    equation. Nothing keeps a linear forecast positive, so none falls below the window's smallest value.
    """

    name = "har"
    targets = ("realized", "implied")
    min_observations = 60

    def __init__(self, target: Target = "realized") -> None:
        if target not in self.targets:
            raise ValueError(f"{self.name} is fitted to {' or '.join(self.targets)}, not to {target!r}")
        self.target = target
        self.needs = ("rv",) if target == "realized" else ("implied",)

    def check(self, sample: Sample) -> None:
        super().check(sample)
        smallest = sample[self.needs[0]].min()
        if smallest <= 0:
            raise ValueError(f"{self.name} models a variance, which must be positive, but got {smallest:g}")

    def estimate(self, window: Sample) -> Estimate:
        with np.errstate(all="ignore"):
            usable = len(window) >= self.min_observations and np.isfinite(self._series(window)).all()
        if not usable:
            return Estimate({}, np.nan, converged=False)
        x, y = self._regression(window)
        size = np.abs(x).mean(axis=0)  # equal-sized columns keep the rank test free of the unit
        scaled, _, rank, _ = np.linalg.lstsq(x / np.where(size > 0, size, 1.0), y, rcond=1e-10)
        if rank < len(NAMES):
            return Estimate({}, np.nan, converged=False)
        beta = scaled / size
        loglik = -0.5 * len(y) * (np.log(2 * np.pi * np.mean((y - x @ beta) ** 2)) + 1)
        return Estimate(dict(zip(NAMES, beta.tolist(), strict=True)), float(loglik), converged=True)

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        beta = np.array([params[name] for name in NAMES])
        paths = _iterate(beta, self._series(sample)[fitted - MONTH :], steps)
        return self._to_variance(paths, beta, sample.cut(0, fitted))

    def fit(self, sample: Sample) -> Fit:
        estimate = self.estimate(sample)
        if not estimate.converged:
            raise ValueError(
                f"{self.name} cannot be fitted: the daily, weekly and monthly means are collinear"
            )
        return HarFit(self, sample, estimate)

    def _series(self, sample: Sample) -> Array:
        return np.array(sample[self.needs[0]], dtype=np.float64)  # one kind of array, so one compilation

    def _regression(self, window: Sample) -> tuple[Array, Array]:
        y = self._series(window)
        return _regressors(y)[:-1], y[MONTH:]

    def _to_variance(self, paths: Array, beta: Array, window: Sample) -> Array:
        return np.maximum(paths, self._series(window).min())


class LogHar(Har):
    """Log-HAR (Corsi 2009): the HAR equation for ln v, with means of logarithms.

    The exponential of an expected logarithm is too low. Each future shock multiplies it by the mean of
    exp(response * residual) over the window: Duan's (1983) smearing, carried to every step.
    """

    name = "log_har"

    def _series(self, sample: Sample) -> Array:
        return np.log(super()._series(sample))

    def _to_variance(self, paths: Array, beta: Array, window: Sample) -> Array:
        x, y = self._regression(window)
        impulse = np.append(np.zeros(MONTH - 1), 1.0)
        response = np.append(1.0, _iterate(np.append(0.0, beta[1:]), impulse, paths.shape[1] - 1))
        with np.errstate(over="ignore"):  # an explosive fit gives infinity, which callers reject
            smearing = np.exp(np.outer(response, y - x @ beta)).mean(axis=1)
            return np.exp(paths) * np.cumprod(smearing)


class HarFit(Fit):
    _model: Har

    @property
    def nobs(self) -> int:
        return len(self._sample) - MONTH

    @property
    def std_errors(self) -> pd.Series:
        """Newey-West standard errors, with a week of lags."""
        x, y = self._model._regression(self._sample)
        influence = np.linalg.pinv(x).T * (y - x @ self.params.to_numpy())[:, None]
        variance = (influence**2).sum(axis=0)
        for lag in range(1, WEEK + 1):
            variance += 2 * (1 - lag / (WEEK + 1)) * (influence[lag:] * influence[:-lag]).sum(axis=0)
        return pd.Series(np.sqrt(variance), NAMES, name="std_errors")

    @property
    def conditional_variance(self) -> Any:
        beta = self.params.to_numpy()
        x, _ = self._model._regression(self._sample)
        variance = self._model._to_variance((x @ beta)[:, None], beta, self._sample)[:, 0]
        return self._sample.label(np.append(np.full(MONTH, np.nan), variance), "conditional_variance")

    def _count_estimated(self) -> int:
        return len(NAMES) + 1  # and the variance of the residuals

    def _notes(self) -> list[str]:
        return [f"Standard errors are Newey-West, with {WEEK} lags."]
