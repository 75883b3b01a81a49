"""Robust covariances of estimates, and tests for autocorrelation and ARCH effects in residuals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole


def sandwich(curvature: Array, scores: Array, lags: int = 0) -> Array:
    """The sandwich covariance, from minus the Hessian and a row of scores per observation.

    With `lags`, it is Newey and West's (1987).
    """
    influence = scores @ invert(curvature)
    covariance = influence.T @ influence
    for lag in range(1, min(lags + 1, len(scores))):
        lagged = influence[lag:].T @ influence[:-lag]
        covariance += (1 - lag / (lags + 1)) * (lagged + lagged.T)
    return covariance


def invert(matrix: Array) -> Array:
    """The inverse, or NaN if singular. Scaling to a unit diagonal makes that test free of units."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if not (np.isfinite(matrix).all() and size.all()):
        return np.full_like(matrix, np.nan)
    balanced = matrix / np.outer(size, size)
    if len(matrix) and np.linalg.cond(balanced) > 1e13:
        return np.full_like(matrix, np.nan)
    return np.linalg.inv(balanced) / np.outer(size, size)


class ChiSquared(NamedTuple):
    statistic: float
    p_value: float


def ljung_box(values: Array, lags: int) -> ChiSquared:
    """Ljung and Box (1978), against autocorrelation up to `lags`."""
    n, deviations = len(values), values - values.mean()
    each = np.arange(1, require_whole("lags", lags, 1, n - 1) + 1)
    correlations = np.array([deviations[lag:] @ deviations[:-lag] for lag in each]) / (
        deviations @ deviations
    )
    return _chi_squared(n * (n + 2) * (correlations**2 / (n - each)).sum(), lags)


def arch_lm(values: Array, lags: int) -> ChiSquared:
    """Engle (1982): observations times the R^2 of the squares on their own lags."""
    require_whole("lags", lags, 1, (len(values) - 2) // 2)
    if not np.isfinite(values).all():
        return ChiSquared(np.nan, np.nan)
    rows = np.lib.stride_tricks.sliding_window_view(values**2, lags + 1)
    rows = rows - rows.mean(axis=0)
    x, y = rows[:, :-1], rows[:, -1]
    explained = x @ np.linalg.lstsq(x, y)[0]
    return _chi_squared(len(y) * (explained @ explained) / (y @ y), lags)


def _chi_squared(statistic: float, degrees: int) -> ChiSquared:
    return ChiSquared(float(statistic), float(special.chdtrc(degrees, statistic)))
