"""Stacks of covariance matrices, with time on the first axis."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled

#: Elements in a block of matrices. All days of 300 assets at once would take gigabytes.
BLOCK = 250_000
#: The share added to a diagonal, to keep it positive definite with identical assets or more assets than days.
RIDGE = 1e-9


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal(matrices: Array) -> Array:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def correlation(covariance: Array) -> Array:
    return covariance * outer(1 / np.sqrt(diagonal(covariance)))


def with_ridge(matrices: Array) -> Array:
    ridged = matrices.copy()
    variances = diagonal(ridged)
    variances += RIDGE * (variances + RIDGE * variances.max(axis=-1, keepdims=True))
    return ridged


def second_moment(rows: Array) -> Array:
    """The mean outer product, far enough from singular to be a recursion's target."""
    moment = rows.T @ rows / len(rows)
    return moment + 1000 * RIDGE * np.diag(np.diag(moment))


def recursion(
    start: Array, news: Callable[[slice], Array], decay: Array | float, days: int
) -> Iterator[Array]:
    """X[0] = start and X[t+1] = news[t] + decay * X[t], elementwise: `days` + 1 matrices, in blocks."""
    yield start[None]
    size, decays = max(BLOCK // start.size, 1), np.full(start.shape, decay)
    for first in range(0, days, size):
        block = smooth(start, news(slice(first, first + size)), decays)
        start = block[-1]
        yield block


def reverting(start: Array, intercept: Array, persistence: Array | float) -> Iterator[Array]:
    """`start`, followed by its mean-reverting forecasts, without end."""
    while True:
        yield start
        start = intercept + persistence * start


@compiled
def smooth(start: Array, news: Array, decay: Array) -> Array:
    """The matrix after each day's news."""
    path = np.empty(news.shape)
    for t in range(len(news)):
        for i in range(len(start)):
            for j in range(len(start)):
                path[t, i, j] = news[t, i, j] + decay[i, j] * (path[t - 1, i, j] if t else start[i, j])
    return path


def with_days(blocks: Iterable[Array]) -> Iterator[tuple[slice, Array]]:
    """Each block with the positions that it covers."""
    first = 0
    for block in blocks:
        yield slice(first, first + len(block)), block
        first += len(block)


def normal_loglik(blocks: Iterable[Array], shocks: Array) -> float:
    """The normal log-likelihood of the shocks; minus infinity if a matrix is not positive definite."""
    return sum(_loglik(block, shocks[days]) for days, block in with_days(blocks))


@compiled
def _loglik(covariances: Array, shocks: Array) -> float:
    days, assets = shocks.shape
    root, white, total = np.empty((assets, assets)), np.empty(assets), 0.0
    for t in range(days):
        for i in range(assets):
            rest = shocks[t, i]
            for j in range(i + 1):
                element = covariances[t, i, j]
                for k in range(j):
                    element -= root[i, k] * root[j, k]
                if j < i:
                    root[i, j] = element / root[j, j]
                    rest -= root[i, j] * white[j]
                elif element > 0:
                    root[i, i] = math.sqrt(element)
                    white[i] = rest / root[i, i]
                    total += math.log(2 * math.pi * element) + white[i] ** 2
                else:
                    return -math.inf
    return -total / 2


def realized_covariance(returns: Any) -> Array:
    """The sum of the outer products of a day's returns on one grid (Barndorff-Nielsen and Shephard 2004).

    The last two axes are interval and asset. Any before them, such as days, are kept.
    """
    returns = np.asarray(returns, float)
    if returns.ndim < 2:
        raise ValueError(f"returns need a row per interval and a column per asset, got {returns.shape}")
    return returns.swapaxes(-1, -2) @ returns
