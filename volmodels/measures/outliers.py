"""Ticks that lie far from their neighbours."""

import numpy as np
from numpy.typing import NDArray

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled

NEIGHBOURS, MOST_DEVIATIONS = 50, 10


def is_outlier(prices: Array) -> NDArray[np.bool_]:
    """Over 10 mean absolute deviations from the median of the 50 nearest other prices of the day.

    Rule Q4 of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). Where prices stand still that deviation
    is zero, so it is never taken to be less than the day's median price change.
    """
    changes = np.abs(np.diff(prices))
    if len(prices) < 5 or not changes.any():
        return np.zeros(len(prices), dtype=bool)
    median, deviation = _neighbourhoods(prices)
    return np.abs(prices - median) > MOST_DEVIATIONS * np.maximum(deviation, np.median(changes[changes > 0]))


@compiled
def _neighbourhoods(prices: Array) -> tuple[Array, Array]:
    n = len(prices)
    others = min(NEIGHBOURS, n - 1)
    medians, deviations, near = np.empty(n), np.zeros(n), np.empty(others)
    for tick in range(n):
        first = min(max(tick - others // 2, 0), n - 1 - others)
        for filled in range(others):  # an insertion sort, as neighbours are few and nearly equal
            price, place = prices[first + filled + (first + filled >= tick)], filled
            while place and near[place - 1] > price:
                near[place] = near[place - 1]
                place -= 1
            near[place] = price
        medians[tick] = (near[(others - 1) // 2] + near[others // 2]) / 2
        for price in near:
            deviations[tick] += abs(price - medians[tick]) / others
    return medians, deviations
