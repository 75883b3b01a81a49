"""Do two forecasts have the same loss? The three tests of Diebold and Mariano (1995).

Each takes the two series of losses, oldest first, with an origin every period. A negative statistic says that
the first has the lower loss. The p-value is two-sided, and NaN if there are too few origins.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import special

from volmodels.evaluation.inputs import aligned, check_count
from volmodels.evaluation.long_run import LongRun, Method
from volmodels.sample import Array

#: Losses that differ by less than this share of their usual size differ by rounding.
ROUNDING = 1e-11
#: Wilcoxon's distribution is counted exactly up to this many differences, and taken as normal beyond.
MOST_EXACT = 50


class Comparison(NamedTuple):
    statistic: float
    p_value: float


def diebold_mariano(
    loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Method = "cosine", lags: int | None = None
) -> Comparison:
    """Test that the mean difference is zero.

    `hansen_hodrick` is the original test. It and `newey_west` get the small-sample correction of Harvey,
    Leybourne and Newbold (1997).
    """
    differences = _differences(loss_a, loss_b, horizon)
    origins = len(differences)
    long_run = LongRun(origins, horizon, method, lags)
    variance = long_run.covariance(differences[None])[0, 0]
    if not differences.any():
        return Comparison(0.0, 1.0)
    if not variance >= 0:  # a negative Hansen-Hodrick estimate is no evidence
        return Comparison(np.nan, np.nan)
    with np.errstate(divide="ignore"):
        statistic = differences.mean() / np.sqrt(variance)
    freedom = long_run.waves
    if method != "cosine":
        statistic *= np.sqrt((origins - horizon) * (origins - horizon + 1)) / origins
        freedom = origins - 1
    return Comparison(float(statistic), float(2 * special.stdtr(freedom, -abs(statistic))))


def sign_test(loss_a: Any, loss_b: Any, horizon: int = 1) -> Comparison:
    """Test that each is as often the better one. Exact; ties are left out."""
    return _by_subsample(_signs, _differences(loss_a, loss_b, horizon), horizon)


def wilcoxon_test(loss_a: Any, loss_b: Any, horizon: int = 1) -> Comparison:
    """Test that the differences are symmetric about zero, by their signed ranks. Ties are left out."""
    return _by_subsample(_signed_ranks, _differences(loss_a, loss_b, horizon), horizon)


def without_rounding(differences: Array, losses: Array) -> Array:
    return np.where(np.abs(differences) > ROUNDING * np.abs(losses).mean(), differences, 0.0)


def _differences(loss_a: Any, loss_b: Any, horizon: int) -> Array:
    if np.ndim(horizon):
        raise ValueError("this test takes two series of losses: make each with loss(actual, forecast)")
    check_count("horizon", horizon)
    first, second = aligned({"loss_a": loss_a, "loss_b": loss_b})
    return without_rounding(first - second, first)


def _by_subsample(test: Callable[[Array], tuple[Array, Array]], differences: Array, k: int) -> Comparison:
    """Origins k apart do not overlap. Each of the k such subsamples is tested at 1/k of the level.

    The statistic is the standardised one of the subsample that is furthest from the null.
    """
    subsamples = np.append(differences, np.zeros(-len(differences) % k)).reshape(-1, k).T
    statistics, p_values = test(subsamples)
    furthest = p_values.argmin()
    return Comparison(float(statistics[furthest]), float(min(1.0, k * p_values[furthest])))


def _signs(subsamples: Array) -> tuple[Array, Array]:
    above, below = (subsamples > 0).sum(axis=1), (subsamples < 0).sum(axis=1)
    statistics = (above - below) / np.sqrt(np.maximum(above + below, 1))
    return statistics, 2 * special.bdtr(np.minimum(above, below), above + below, 0.5)


def _signed_ranks(subsamples: Array) -> tuple[Array, Array]:
    zeros = (subsamples == 0).sum(axis=1, keepdims=True)
    signed = np.sign(subsamples) * (scipy.stats.rankdata(np.abs(subsamples), axis=1) - zeros)
    statistics = signed.sum(axis=1) / np.sqrt(np.maximum((signed**2).sum(axis=1), 1))
    p_values = 2 * special.ndtr(-np.abs(statistics))
    known: dict[bytes, Array] = {}
    for row in np.flatnonzero(np.count_nonzero(signed, axis=1) <= MOST_EXACT):
        doubled = (2 * signed[row][signed[row] != 0]).astype(np.int64)  # equal sizes share a half rank
        ranks = np.sort(np.abs(doubled))
        if ranks.tobytes() not in known:
            known[ranks.tobytes()] = _rank_sum_distribution(ranks)
        p_values[row] = 2 * known[ranks.tobytes()][(ranks.sum() - abs(doubled.sum())) // 2]
    return statistics, p_values


def _rank_sum_distribution(ranks: np.ndarray) -> Array:
    """P(sum <= 0), P(sum <= 1), ... if each rank counts with probability a half."""
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1.0
    for rank in ranks:
        chances[rank:] += chances[:-rank].copy()
    return chances.cumsum() / 2.0 ** len(ranks)
