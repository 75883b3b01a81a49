"""Intervals for the outcome, as multiples of the forecast, from the forecast's past errors."""

import numpy as np

from volmodels.combined.stretches import ENDS
from volmodels.model import BOUNDS
from volmodels.sample import Array

MEMORY = 2500
#: The pooled quantiles count as this many outcomes that do not overlap.
POOLED_OUTCOMES = 10
#: An interval that rests on them alone is this much wider in logarithms: the next years are like no others.
ALLOWANCE = 0.15


def spread(ratios: Array, origin: int, pooled: Array) -> Array:
    """A row per horizon of `ENDS` and a column per bound. `ratios` are outcomes over forecasts, by origin.

    Long horizons have few outcomes that do not overlap, whose quantiles alone would be too narrow.
    """
    bounds = pooled ** (1 + ALLOWANCE)
    for row, horizon in enumerate(ENDS):
        stop = max(origin - horizon + 1, 0)
        known = ratios[max(stop - MEMORY, 0) : stop, row]
        known = np.sort(known[~np.isnan(known)])
        if len(known):
            own = np.interp(np.array([*BOUNDS.values()]) * (len(known) + 1) - 1, np.arange(len(known)), known)
            trust = len(known) / (len(known) + POOLED_OUTCOMES * horizon)
            bounds[row] = (trust * np.sqrt(own) + (1 - trust) * np.sqrt(pooled[row])) ** 2
            bounds[row] **= 1 + ALLOWANCE * (1 - trust)
    return bounds
