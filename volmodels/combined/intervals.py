"""Prediction intervals as multiples of the forecast, from its past errors."""

import numpy as np

from volmodels.combined import priors
from volmodels.combined.buckets import BUCKET_ENDS
from volmodels.core.model import BOUNDS, Target
from volmodels.core.sample import MONTH, Array, Positions
from volmodels.core.windows import trailing_means

MEMORY = 2500
#: The pooled quantiles count as this many outcomes that do not overlap.
POOLED_OUTCOMES = 10
#: An interval from the pooled quantiles alone is widened by this share in logarithms, for model risk.
ALLOWANCE = 0.12
#: If errors are wider than the pooled ones at this horizon, longer horizons are widened too, by this power.
#: An index's volatility drifts further than a stock's, and the few one-year outcomes would be slow to show
#: it.
REFERENCE_HORIZON, WIDENING_POWER = 44, 1.5


def spreads(ratios: Array, is_square: Array, target: Target, origins: Positions) -> Array:
    """The bounds by origin, bucket and bound. `ratios` are outcomes over forecasts, at every origin.

    A squared return is much noisier than a measured variance. So only the errors count whose outcome is of
    the same kind as the last month's observations.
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
    """Shrink the empirical quantiles to the `pooled` ones, as long horizons have few separate outcomes."""
    bounds, pooled = np.empty(pooled.shape), pooled.copy()
    for row, horizon in enumerate(BUCKET_ENDS):
        stop = max(origin - horizon + 1, 0)
        known = ratios[max(stop - MEMORY, 0) : stop, row]
        known = np.sort(known[~np.isnan(known)])
        places = np.array([*BOUNDS.values()]) * (len(known) + 1) - 1
        own = np.interp(places, np.arange(len(known)), known) if len(known) else pooled[row]
        own_weight = len(known) / (len(known) + POOLED_OUTCOMES * horizon)
        blend = (own_weight * np.sqrt(own) + (1 - own_weight) * np.sqrt(pooled[row])) ** 2
        bounds[row] = blend ** (1 + ALLOWANCE * (1 - own_weight))
        if horizon == REFERENCE_HORIZON and own[0] > 0:
            width = np.log(own[1] / own[0]) / np.log(pooled[row, 1] / pooled[row, 0])
            pooled[row + 1 :] **= np.clip(width ** (WIDENING_POWER * own_weight), 0.85, 2)
    return bounds
