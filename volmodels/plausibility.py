"""The range in which a forecast can be believed, given the daily variances up to its origin.

A fit can converge and still be absurd: a filter runs away between estimations, a single outlier makes the
variance explosive, or a trading halt draws it to zero.
"""

import numpy as np
from scipy import ndimage

from volmodels.engine.caching import compiled
from volmodels.sample import Array, Positions

RECENT = 22
RULE = "over twice the largest variance in its window, or under a tenth of the usual and the recent level"


def plausible_range(observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
    """The least and the most, by origin. `observed` holds squared returns or a measured variance."""
    # The square of a mean root, which one outlier hardly moves.
    roots = np.sqrt(observed)
    usual, recent = (trailing_means(roots, days)[origins] ** 2 for days in (window, RECENT))
    largest = ndimage.maximum_filter1d(
        np.nan_to_num(observed), window, mode="nearest", origin=(window - 1) // 2
    )
    return 0.1 * np.clip(recent, 0.1 * usual, usual), 2 * largest[origins]


def trailing_means(values: Array, days: int) -> Array:
    """Of each value and those before it, `days` in all or as many as there are."""
    return _trailing_means(np.array(values, dtype=np.float64), days)


@compiled
def _trailing_means(values: Array, days: int) -> Array:
    """A sum is the end of one block plus the start of the next. With nothing to subtract, an outlier that
    has left the window leaves no rounding behind.
    """
    sums = np.empty(len(values))
    for block in range(0, len(values), days):
        stop, total = min(block + days, len(values)), 0.0
        for t in range(block, stop):
            total += values[t]
            sums[t] = total
        total = 0.0
        for t in range(block - 1, max(block - days, 0), -1):
            total += values[t]
            if t + days - 1 < stop:
                sums[t + days - 1] += total
    return sums / np.minimum(np.arange(1, len(values) + 1), days)
