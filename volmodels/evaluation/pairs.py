"""Do two forecasts have the same loss? The three tests of Diebold and Mariano (1995).

Each takes the two series of losses, oldest first, with an origin every period. A negative statistic says that
the first has the lower loss. The p-value is two-sided, and NaN if there are too few origins.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.evaluation.inputs import aligned, check_losses
from volmodels.evaluation.long_run import LongRunCovariance, Method

Overlap = Literal["subsamples", "cosine"]
#: A statistic and a two-sided p-value for each row of differences.
Tests = tuple[Array, Array]

#: Wilcoxon's distribution is counted exactly up to this many differences, and taken as normal beyond.
MOST_EXACT = 50
#: Losses that differ by less than this share of their usual size differ by rounding.
ROUNDING = 1e-11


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
    return _first(*LongRunCovariance(differences.shape[1], horizon, method, lags).t_tests(differences))


def sign_test(loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Overlap = "subsamples") -> Comparison:
    """Test that each is as often the better one. Ties are left out.

    `subsamples` is exact if origins a horizon apart are independent. `cosine` allows for longer spells.
    """
    return _first(*sign_tests(_differences(loss_a, loss_b, horizon), horizon, method))


def wilcoxon_test(
    loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Overlap = "subsamples"
) -> Comparison:
    """Test that the differences are symmetric about zero, by their signed ranks. Otherwise as `sign_test`."""
    return _first(*wilcoxon_tests(_differences(loss_a, loss_b, horizon), horizon, method))


def loss_differences(losses: Array, rivals: Array) -> Array:
    """One model's losses minus each row of `rivals`."""
    differences = losses - rivals
    return np.where(np.abs(differences) > ROUNDING * np.abs(losses).mean(), differences, 0.0)


def _differences(loss_a: Any, loss_b: Any, horizon: int) -> Array:
    if np.ndim(horizon):
        raise ValueError("this test takes two series of losses: make each with loss(actual, forecast)")
    require_whole("horizon", horizon, 1)
    first, second = aligned({"loss_a": loss_a, "loss_b": loss_b})
    check_losses({"loss_a": first, "loss_b": second})
    return loss_differences(first, second[None])


def _first(statistics: Array, p_values: Array) -> Comparison:
    return Comparison(float(statistics[0]), float(p_values[0]))


def sign_tests(differences: Array, horizon: int, method: Overlap) -> Tests:
    return _overlapping(np.sign, _binomial, differences, horizon, method)


def wilcoxon_tests(differences: Array, horizon: int, method: Overlap) -> Tests:
    return _overlapping(_signed_ranks, _rank_sums, differences, horizon, method)


def _overlapping(
    score: Callable[[Array], Array], test: Callable[[Array], Tests], rows: Array, k: int, method: Overlap
) -> Tests:
    """Test each of the k subsamples of origins k apart, which do not overlap, at 1/k of the level.

    The statistic is the standardised one of the subsample that is furthest from the null.
    """
    if method == "cosine":
        return LongRunCovariance(rows.shape[1], k).t_tests(score(rows))
    if method != "subsamples":
        raise ValueError(f"no method {method!r}; choose from subsamples, cosine")
    padded = np.pad(rows, [(0, 0), (0, -rows.shape[1] % k)])  # with ties, which do not count
    subsamples = padded.reshape(len(rows), -1, k).swapaxes(1, 2).reshape(len(rows) * k, -1)
    statistics, p_values = (values.reshape(-1, k) for values in test(score(subsamples)))
    furthest = np.arange(len(rows)), p_values.argmin(axis=1)
    return statistics[furthest], np.minimum(1.0, k * p_values[furthest])


def _standardised(scores: Array) -> Array:
    return scores.sum(axis=1) / np.sqrt(np.maximum((scores**2).sum(axis=1), 1))


def _binomial(signs: Array) -> Tests:
    above, below = (signs > 0).sum(axis=1), (signs < 0).sum(axis=1)
    return _standardised(signs), 2 * special.bdtr(np.minimum(above, below), above + below, 0.5)


def _signed_ranks(rows: Array) -> Array:
    """Zeros get no rank, and equal sizes share their mean rank. scipy's rankdata takes twice as long."""
    order = np.abs(rows).argsort(axis=1)
    sizes = np.take_along_axis(np.abs(rows), order, axis=1)
    firsts = np.flatnonzero(np.diff(sizes, axis=1, prepend=-1))
    equals = np.diff(firsts, append=rows.size)
    in_order = (firsts % rows.shape[1] + (equals + 1) / 2).repeat(equals).reshape(rows.shape)
    ranks = np.empty(rows.shape)
    np.put_along_axis(ranks, order, in_order, axis=1)
    return np.sign(rows) * (ranks - (rows == 0).sum(axis=1, keepdims=True))


def _rank_sums(signed: Array) -> Tests:
    statistics = _standardised(signed)
    p_values = 2 * special.ndtr(-np.abs(statistics))
    short = np.count_nonzero(signed, axis=1) <= MOST_EXACT
    doubled = (2 * signed[short]).astype(np.int64)  # a shared rank may end in a half
    ranks = np.sort(np.abs(doubled), axis=1)[:, -MOST_EXACT:]
    smaller_sums = (ranks.sum(axis=1) - np.abs(doubled.sum(axis=1))) // 2
    p_values[short] = [
        2 * _rank_sum_distribution(tuple(row))[smaller]
        for row, smaller in zip(ranks.tolist(), smaller_sums.tolist(), strict=True)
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
