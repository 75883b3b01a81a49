"""The linear model that holds once each day's mixture component is known.

With g = h - level, a day's `reading` is level + g plus noise of known `precision`, and
g[t+1] = phi g + sigma rho size (1 + noise / 2) + an independent shock, where `size` has the return's sign.
A day without a move has precision and size zero. The level's prior is normal, so it is integrated out too.
"""

from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inlined

#: The prior standard deviation of the level, about a mean of zero.
LEVEL_SPREAD = 2.0


class LinearObservations(NamedTuple):
    reading: Array
    precision: Array
    size: Array


class KalmanOutput(NamedTuple):
    """Given the days up to t and the level, g[t] has mean `mean[t] - slope[t] level` and `variance[t]`."""

    #: Up to a constant that depends on the components alone.
    loglik: float
    level_mean: float
    level_precision: float
    mean: Array
    slope: Array
    variance: Array


@inlined
def _step(
    days: LinearObservations, t: int, phi: float, sigma: float, rho: float
) -> tuple[float, float, float, float]:
    """g[t+1] = drift - lean level + persistence g[t] + a shock of this variance."""
    leverage = 0.5 * sigma * rho * days.size[t]
    explained = rho * rho if days.precision[t] > 0 else 0.0
    return leverage * (2 + days.reading[t]), leverage, phi - leverage, sigma * sigma * (1 - explained)


@compiled
def run_filter(days: LinearObservations, phi: float, sigma: float, rho: float) -> KalmanOutput:
    n = len(days.reading)
    means, slopes, variances = np.empty(n), np.empty(n), np.empty(n)
    mean, slope, variance = 0.0, 0.0, sigma * sigma / (1 - phi * phi)
    squares, cross, information = 0.0, 0.0, LEVEL_SPREAD**-2
    log_shrinkage, shrinkage = 0.0, 1.0
    for t in range(n):
        shrink = 1 / (1 + variance * days.precision[t])
        weight, error, exposure = days.precision[t] * shrink, days.reading[t] - mean, 1 - slope
        squares += weight * error * error
        cross += weight * error * exposure
        information += weight * exposure * exposure
        shrinkage *= shrink
        if shrinkage < 1e-200:  # one logarithm for hundreds of days
            log_shrinkage, shrinkage = log_shrinkage + np.log(shrinkage), 1.0

        gain = variance * weight
        mean, slope, variance = mean + gain * error, slope + gain * exposure, variance * shrink
        means[t], slopes[t], variances[t] = mean, slope, variance
        drift, leverage, persistence, shock = _step(days, t, phi, sigma, rho)
        mean, slope = drift + persistence * mean, leverage + persistence * slope
        variance = persistence * persistence * variance + shock
    loglik = 0.5 * (log_shrinkage + np.log(shrinkage / information) - squares + cross * cross / information)
    return KalmanOutput(loglik, cross / information, information, means, slopes, variances)


@compiled
def draw_path(
    random: np.random.Generator,
    days: LinearObservations,
    filtered: KalmanOutput,
    phi: float,
    sigma: float,
    rho: float,
) -> tuple[float, Array]:
    """The level and the whole of g in one block, backwards from the last day (Carter and Kohn 1994)."""
    level = filtered.level_mean + random.standard_normal() / np.sqrt(filtered.level_precision)
    path = random.standard_normal(len(days.reading))
    for t in range(len(path) - 1, -1, -1):
        mean, variance = filtered.mean[t] - filtered.slope[t] * level, filtered.variance[t]
        if t < len(path) - 1:
            drift, leverage, persistence, shock = _step(days, t, phi, sigma, rho)
            ratio = variance / (persistence * persistence * variance + shock)
            mean += ratio * persistence * (path[t + 1] - drift + leverage * level - persistence * mean)
            variance = ratio * shock
        path[t] = mean + np.sqrt(variance) * path[t]
    return level, path
