"""Dates at which the variance shifts, by iterated cumulative sums of squares."""

from itertools import pairwise

import numpy as np

from volmodels.core.sample import Array

#: The 95% point of the largest absolute value of a Brownian bridge.
CRITICAL = 1.358


def find_breaks(returns: Array, min_spacing: int, max_breaks: int, correction: str) -> list[int]:
    """The first observation of each new regime (Inclan and Tiao 1994).

    Segments are split, the clearest break first, while a test finds one. Then each break is tested again
    between its neighbours, and moved or dropped, until none changes.
    """
    squares = (returns - returns.mean()) ** 2
    edges = [0, len(squares)]
    while len(edges) - 2 < max_breaks:
        statistic, position = max(_test(squares, a, b, min_spacing, correction) for a, b in pairwise(edges))
        if statistic <= CRITICAL:
            break
        edges = sorted([*edges, position])
    for _ in range(20):  # it may cycle between near neighbours
        before, i = list(edges), 1
        while i < len(edges) - 1:
            statistic, edges[i] = _test(squares, edges[i - 1], edges[i + 1], min_spacing, correction)
            if statistic > CRITICAL:
                i += 1
            else:
                del edges[i]
        if edges == before:
            break
    return edges[1:-1]


def _test(squares: Array, start: int, stop: int, min_spacing: int, correction: str) -> tuple[float, int]:
    """The largest standardized cumulative sum that leaves `min_spacing` on both sides, and where it is."""
    segment, n = squares[start:stop], stop - start
    if n < 2 * min_spacing or not np.ptp(segment) > 0:
        return 0.0, start
    deviations = segment / segment.mean() - 1
    sums = np.abs(np.cumsum(deviations)[min_spacing - 1 : n - min_spacing])
    return sums.max() / np.sqrt(n * _variance(deviations, correction)), start + min_spacing + int(
        sums.argmax()
    )


def _variance(deviations: Array, correction: str) -> float:
    """The variance of a squared return over its mean: 2 for i.i.d. normal returns, as in the first test.

    Sanso, Arago and Carrion (2004) estimate it: for fat tails (their kappa 1), or also for volatility
    clustering (kappa 2), by a Bartlett kernel with Newey and West's (1994) bandwidth.
    """
    n = len(deviations)
    if correction != "clustering":
        return 2.0 if correction == "none" else float(deviations @ deviations / n)

    def autocovariances(lags: int) -> Array:
        return np.array([deviations[lag:] @ deviations[: n - lag] for lag in range(lags + 1)]) / n

    pilot = autocovariances(int(4 * (n / 100) ** (2 / 9)))
    ratio = 2 * (np.arange(len(pilot)) @ pilot) / (2 * pilot.sum() - pilot[0])
    lags = int(min(1.1447 * (ratio**2 * n) ** (1 / 3), n - 1))
    moments = autocovariances(lags)
    return float(2 * (1 - np.arange(lags + 1) / (lags + 1)) @ moments - moments[0])
