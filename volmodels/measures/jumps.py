"""How much of a day's variance came in jumps, whether that is significant, and when they came."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volmodels.core.sample import Array
from volmodels.core.units import MEASURES, size_ratio, warn_of_units
from volmodels.measures.realized import (
    bipower_variation,
    realized_variance,
    semivariances,
    tripower_quarticity,
)

#: Asymptotic variance of bipower variation less that of realized variance, per unit of quarticity.
THETA = np.pi**2 / 4 + np.pi - 5
#: The days used for the intraday volatility pattern, and the weight in days of a flat prior pattern.
PATTERN_DAYS, FLAT_PATTERN_DAYS = 40, 5
#: The earlier returns needed before a return is tested.
LEAST_EARLIER_RETURNS = 30


def jump_variation(rv: ArrayLike, bv: ArrayLike) -> Array:
    """The part of realized variance that bipower variation does not explain, never below zero."""
    if np.shape(rv) == np.shape(bv):  # with stale prices bv can be far below rv, but never far above
        warn_of_units("bv", "rv", size_ratio(bv, rv), "Pass both as variances, in one unit", MEASURES, 1e-3)
    return np.maximum(np.subtract(rv, bv), 0.0)


def signed_jump(returns: ArrayLike) -> Array:
    """Squared jumps up less squared jumps down: the semivariances' difference (Patton and Sheppard 2015)."""
    up, down = semivariances(returns)
    return up - down


def jump_statistic(returns: ArrayLike) -> Array:
    """The ratio test of Barndorff-Nielsen and Shephard (2006): standard normal without jumps, large with.

    (1 - bv/rv) / sqrt(theta/n max(1, tq/bv^2)), with bv scaled by n/(n-1) (Huang and Tauchen 2005).
    """
    r = np.asarray(returns, dtype=float)
    n = np.float64(r.shape[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        bv = bipower_variation(r) * n / (n - 1)
        return (1 - bv / realized_variance(r)) / np.sqrt(
            THETA / n * np.maximum(tripower_quarticity(r) / bv**2, 1.0)
        )


class JumpTimes(NamedTuple):
    """Each field has the shape of the returns. The statistic is NaN where a return cannot be tested."""

    is_jump: NDArray[np.bool_]
    statistic: Array
    threshold: Array


def lee_mykland(returns: ArrayLike, level: float = 0.01, window: int | None = None) -> JumpTimes:
    """Test each return against the bipower volatility of the `window` before it (Lee and Mykland 2008).

    `returns` has a row per day, oldest first, and NaN after an early close. `level` is the chance that a
    day of n returns without jumps shows one; `window` defaults to sqrt(252 n). Returns are first divided by
    the earlier days' pattern by time of day, or every busy opening would be a jump (Boudt, Croux and
    Laurent 2011). No result depends on a later return.
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level}")
    if window is not None and window < 3:
        raise ValueError(f"the window needs at least 3 returns, got {window}")
    given = np.asarray(returns, dtype=float)
    if given.ndim not in (1, 2):
        raise ValueError(f"returns must be one day or a row per day, but have shape {given.shape}")
    days = np.atleast_2d(given)
    is_known = np.isfinite(days)
    per_day = is_known.sum(axis=1)
    n = np.maximum(per_day, 2)
    windows = np.ceil(np.sqrt(252 * n)).astype(int) if window is None else np.full(len(n), window)

    statistic = np.full(days.shape, np.nan)
    if is_known.any():
        statistic[is_known] = _standardized((days / _pattern(days))[is_known], windows.repeat(per_day))
    threshold = _largest_normal(n, level).repeat(days.shape[1]).reshape(given.shape)
    statistic = statistic.reshape(given.shape)
    return JumpTimes(np.abs(statistic) > threshold, statistic, threshold)


def _pattern(days: Array) -> Array:
    """For each return, the usual size at its time of day on earlier days, relative to the whole day."""
    is_known = np.isfinite(days)
    size = np.where(is_known, np.abs(days), 0.0)
    total = size.sum(axis=1, keepdims=True)
    relative = size * is_known.sum(axis=1, keepdims=True) / np.where(total > 0, total, 1.0)
    sums, counts = (_earlier_days(x) + FLAT_PATTERN_DAYS for x in (relative, is_known & (total > 0)))
    # Smoothing lifts an estimate that is low by chance, which would give false jumps; peaks are kept.
    return np.maximum(sums / counts, _with_neighbours(sums) / _with_neighbours(counts))


def _earlier_days(values: np.ndarray) -> Array:
    running = np.pad(values.cumsum(axis=0), ((PATTERN_DAYS + 1, 0), (0, 0)))
    return running[PATTERN_DAYS:-1] - running[: len(values)]


def _with_neighbours(values: Array) -> Array:
    padded = np.pad(values, ((0, 0), (1, 1)))
    return padded[:, :-2] + values + padded[:, 2:]


def _standardized(returns: Array, windows: np.ndarray) -> Array:
    # running[i] sums the products of neighbours among the returns before i.
    running = np.append([0.0, 0.0], np.abs(returns[1:] * returns[:-1]).cumsum())
    now = np.arange(len(returns))
    start = np.maximum(now - windows + 2, 1)
    is_ready = now >= np.minimum(windows - 1, LEAST_EARLIER_RETURNS)
    variance = np.pi / 2 * (running[now] - running[start]) / np.maximum(now - start, 1)
    return returns / np.sqrt(np.where(is_ready & (variance > 0), variance, np.nan))


def _largest_normal(n: np.ndarray, level: float) -> Array:
    """What the largest of n absolute normals exceeds with probability `level`, by its Gumbel limit."""
    root = np.sqrt(2 * np.log(n))
    return root - (np.log(np.pi * np.log(n)) / 2 + np.log(-np.log1p(-level))) / root
