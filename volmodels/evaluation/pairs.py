"""Do two forecasts have the same loss? The three tests of Diebold and Mariano (1995).

Each takes the two series of losses, oldest first, with an origin every period. A negative statistic says that
the first has the lower loss. The p-value is two-sided, and NaN if there are too few origins.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy
from scipy import special

from volmodels.evaluation.inputs import aligned, check_count
from volmodels.evaluation.long_run import LongRun, Method
from volmodels.sample import Array

Overlap = Literal["subsamples", "cosine"]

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
    return _by_mean(_differences(loss_a, loss_b, horizon), horizon, method, lags)


def sign_test(loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Overlap = "subsamples") -> Comparison:
    """Test that each is as often the better one. Ties are left out.

    `subsamples` is exact if origins a horizon apart are independent. `cosine` allows for longer spells.
    """
    differences = _differences(loss_a, loss_b, horizon)
    if _is_cosine(method):
        return _by_mean(np.sign(differences), horizon)
    return _by_subsample(_signs, differences, horizon)


def wilcoxon_test(
    loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Overlap = "subsamples"
) -> Comparison:
    """Test that the differences are symmetric about zero, by their signed ranks. Otherwise as `sign_test`."""
    differences = _differences(loss_a, loss_b, horizon)
    if _is_cosine(method):
        return _by_mean(_signed_ranks(differences[None])[0], horizon)
    return _by_subsample(_rank_sums, differences, horizon)


def without_rounding(differences: Array, losses: Array) -> Array:
    return np.where(np.abs(differences) > ROUNDING * np.abs(losses).mean(), differences, 0.0)


def _differences(loss_a: Any, loss_b: Any, horizon: int) -> Array:
    if np.ndim(horizon):
        raise ValueError("this test takes two series of losses: make each with loss(actual, forecast)")
    check_count("horizon", horizon)
    first, second = aligned({"loss_a": loss_a, "loss_b": loss_b})
    return without_rounding(first - second, first)


def _is_cosine(method: Overlap) -> bool:
    if method not in ("subsamples", "cosine"):
        raise ValueError(f"no method {method!r}; choose from subsamples, cosine")
    return method == "cosine"


def _by_mean(values: Array, horizon: int, method: Method = "cosine", lags: int | None = None) -> Comparison:
    [statistic], [p_value] = LongRun(len(values), horizon, method, lags).t_tests(values[None])
    return Comparison(float(statistic), float(p_value))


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


def _signed_ranks(rows: Array) -> Array:
    zeros = (rows == 0).sum(axis=1, keepdims=True)
    return np.sign(rows) * (scipy.stats.rankdata(np.abs(rows), axis=1) - zeros)


def _rank_sums(subsamples: Array) -> tuple[Array, Array]:
    signed = _signed_ranks(subsamples)
    statistics = signed.sum(axis=1) / np.sqrt(np.maximum((signed**2).sum(axis=1), 1))
    p_values = 2 * special.ndtr(-np.abs(statistics))
    short = np.flatnonzero(np.count_nonzero(signed, axis=1) <= MOST_EXACT)
    doubled = (2 * signed[short]).astype(np.int64)  # equal sizes share a half rank
    ranks = np.sort(np.abs(doubled), axis=1)
    smaller_sums = (ranks.sum(axis=1) - np.abs(doubled.sum(axis=1))) // 2
    p_values[short] = [
        2 * _rank_sum_distribution(tuple(row))[smaller]
        for row, smaller in zip(ranks[:, -MOST_EXACT:].tolist(), smaller_sums, strict=True)
    ]
    return statistics, p_values


@lru_cache
def _rank_sum_distribution(ranks: tuple[int, ...]) -> Array:
    """P(sum <= 0), P(sum <= 1), ... if each rank counts with probability a half."""
    chances = np.zeros(sum(ranks) + 1)
    chances[0] = 1.0
    for rank in ranks:
        chances[rank:] += chances[: len(chances) - rank].copy()
    return chances.cumsum() / 2.0 ** len(ranks)
