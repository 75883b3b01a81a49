"""Realized measures that are robust to microstructure noise, from all of a day's n returns.

The compiled functions take the log prices of many days end to end; day d is `bounds[d]:bounds[d + 1]`.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from volmodels.core.sample import Array, Positions
from volmodels.core.settings import require_whole
from volmodels.engine.caching import compiled, inner

#: Returns per day for estimating the noise and the variance: two and twenty minutes in New York
#: (Barndorff-Nielsen, Hansen, Lunde and Shephard 2009).
DENSE_RETURNS, SPARSE_RETURNS = 195, 19.5
PARZEN_CONSTANT = 3.5134
#: The slow scale has this many returns a day: five minutes in New York.
SLOW_RETURNS = 78
CHOSEN_BY_DAY = -1


def subsampled_variance(returns: ArrayLike, every: int) -> Array:
    """Realized variance from every `every`-th price, averaged over the `every` ways to start.

    Each of those grids also takes the first and the last price, so none leaves part of the day out.
    """
    return _by_day(subsampled_variances, returns, require_whole("every", every, 1))


def signature(returns: ArrayLike, every: Sequence[int]) -> Array:
    """The signature plot: for each spacing in `every`, the mean over the days of `subsampled_variance`."""
    return np.array([subsampled_variance(returns, spacing).mean() for spacing in every])


def two_scale_variance(returns: ArrayLike, every: int | None = None) -> Array:
    """Subsampled variance less the noise that all n returns show (Zhang, Mykland and Ait-Sahalia 2005).

    (slow - s fast) / (1 - s), where s is the ratio of the numbers of returns in the two. It is unbiased
    under independent noise, and can be negative. `every` defaults to n / 78, and at least 2.
    """
    return _by_day(
        two_scale_variances, returns, CHOSEN_BY_DAY if every is None else require_whole("every", every, 2)
    )


def realized_kernel(returns: ArrayLike, bandwidth: int | None = None) -> Array:
    """sum k(h / (H + 1)) gamma[h] over |h| <= H: Parzen's k, so never negative, and autocovariances gamma.

    The bandwidth H defaults to 3.5134 (noise variance / variance)^(2/5) n^(3/5), day by day
    (Barndorff-Nielsen, Hansen, Lunde and Shephard 2009).
    """
    lags = CHOSEN_BY_DAY if bandwidth is None else require_whole("bandwidth", bandwidth, 0)
    return _by_day(realized_kernels, returns, lags)


def _by_day(measure: Callable[[Array, Positions, int], Array], returns: ArrayLike, setting: int) -> Array:
    paths = np.insert(np.asarray(returns, dtype=float).cumsum(axis=-1), 0, 0.0, axis=-1)
    bounds = np.arange(0, paths.size + 1, paths.shape[-1], dtype=np.int64)
    return measure(paths.ravel(), bounds, setting).reshape(paths.shape[:-1])[()]


@compiled
def subsampled_variances(paths: Array, bounds: Positions, every: int) -> Array:
    variances = np.empty(len(bounds) - 1)
    for day in range(len(variances)):
        variances[day] = _subsampled(paths[bounds[day] : bounds[day + 1]], every)[0]
    return variances


@compiled
def two_scale_variances(paths: Array, bounds: Positions, every: int) -> Array:
    variances = np.empty(len(bounds) - 1)
    for day in range(len(variances)):
        path = paths[bounds[day] : bounds[day + 1]]
        n = len(path) - 1
        k = max(2, round(n / SLOW_RETURNS)) if every == CHOSEN_BY_DAY else every
        share = (n + k - 1) / (k * n)
        variances[day] = (_subsampled(path, k)[0] - share * _subsampled(path, 1)[0]) / (1 - share)
    return variances


@compiled
def realized_kernels(paths: Array, bounds: Positions, bandwidth: int) -> Array:
    variances, returns = np.empty(len(bounds) - 1), np.empty(len(paths))
    for day in range(len(variances)):
        path = paths[bounds[day] : bounds[day + 1]]
        n = len(path) - 1
        for j in range(n):
            returns[j] = path[j + 1] - path[j]
        lags = _bandwidth(path) if bandwidth == CHOSEN_BY_DAY else bandwidth
        total = _autocovariance(returns[:n], 0)
        for lag in range(1, min(lags + 1, n)):
            total += 2 * _parzen(lag / (lags + 1)) * _autocovariance(returns[:n], lag)
        variances[day] = 0.0 if total < 0 else total  # only by rounding
    return variances


@inner
def _subsampled(path: Array, every: int) -> tuple[float, float]:
    """The mean over the grids of realized variance, and of the number of returns that are not zero."""
    n, total, moves = len(path) - 1, 0.0, 0
    for end in range(1, n + every):
        change = path[min(end, n)] - path[max(end - every, 0)]
        total += change * change
        moves += change != 0
    return total / every, moves / every


@inner
def _bandwidth(path: Array) -> int:
    n = len(path) - 1
    dense, moves = _subsampled(path, max(1, round(n / DENSE_RETURNS)))
    variance = _subsampled(path, max(1, round(n / SPARSE_RETURNS)))[0]
    if not variance > 0 or not np.isfinite(variance):
        return 0
    noise = dense / (2 * max(moves, 1.0))
    return int(np.ceil(PARZEN_CONSTANT * (noise / variance) ** 0.4 * n**0.6))


@inner
def _parzen(x: float) -> float:
    return 1 - 6 * x * x * (1 - x) if x <= 0.5 else 2 * (1 - x) ** 3


@inner
def _autocovariance(returns: Array, lag: int) -> float:
    total, later = 0.0, returns[lag:]
    for j in range(len(later)):
        total += later[j] * returns[j]
    return total
