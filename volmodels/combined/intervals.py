"""Intervals for the outcome, as multiples of the forecast, from the forecast's past errors."""

import numpy as np

from volmodels.combined import priors
from volmodels.combined.stretches import ENDS
from volmodels.core.model import BOUNDS, Target
from volmodels.core.sample import MONTH, Array, Positions
from volmodels.core.windows import trailing_means

MEMORY = 2500
#: The pooled quantiles count as this many outcomes that do not overlap.
POOLED_OUTCOMES = 10
#: An interval that rests on them alone is this much wider in logarithms: the next years are like no others.
ALLOWANCE = 0.12
#: Errors that are wider than the pooled ones at this horizon are so at longer ones too, and by this power:
#: an index's volatility wanders further than a stock's, which a year's few outcomes would be slow to show.
TELLING_HORIZON, TELLING_POWER = 44, 1.5


def spreads(ratios: Array, is_square: Array, target: Target, origins: Positions) -> Array:
    """By origin, horizon of `ENDS` and bound. `ratios` are outcomes over forecasts, from every origin.

    A squared return strays much further from its expectation than a measured variance does. So only the
    errors count that are of the kind of the last month's observations.
    """
    measured = "implied" if target == "implied" else "measured"
    errors = {
        kind: np.where(is_square[:, None] == (kind == "squares"), ratios, np.nan)
        for kind in ("squares", measured)
    }
    kinds = np.where(trailing_means(is_square * 1.0, MONTH)[origins] < 0.5, measured, "squares").tolist()
    asked = list(zip(kinds, (origins - origins % MONTH).tolist(), strict=True))  # quantiles move slowly
    found = {(kind, t): _spread(errors[kind], t, priors.quantiles(kind)) for kind, t in set(asked)}
    return np.array([found[each] for each in asked])


def _spread(ratios: Array, origin: int, pooled: Array) -> Array:
    """Long horizons have few outcomes that do not overlap, whose quantiles alone would be too narrow."""
    bounds, pooled = np.empty(pooled.shape), pooled.copy()
    for row, horizon in enumerate(ENDS):
        stop = max(origin - horizon + 1, 0)
        known = ratios[max(stop - MEMORY, 0) : stop, row]
        known = np.sort(known[~np.isnan(known)])
        places = np.array([*BOUNDS.values()]) * (len(known) + 1) - 1
        own = np.interp(places, np.arange(len(known)), known) if len(known) else pooled[row]
        trust = len(known) / (len(known) + POOLED_OUTCOMES * horizon)
        blend = (trust * np.sqrt(own) + (1 - trust) * np.sqrt(pooled[row])) ** 2
        bounds[row] = blend ** (1 + ALLOWANCE * (1 - trust))
        if horizon == TELLING_HORIZON and own[0] > 0:
            width = np.log(own[1] / own[0]) / np.log(pooled[row, 1] / pooled[row, 0])
            pooled[row + 1 :] **= np.clip(width ** (TELLING_POWER * trust), 0.85, 2)
    return bounds
