"""The future in stretches: tomorrow, the day after, the rest of the week, and so on to two years.

Members forecast, and weights are learnt, a stretch at a time. For the implied target a stretch stands for
its last day, and for the others for the mean of its days.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from volmodels.core.model import Target
from volmodels.core.sample import Array

#: The last day of each stretch.
ENDS = np.array([1, 2, 5, 10, 22, 44, 66, 126, 252, 504])
LENGTHS = np.diff(ENDS, prepend=0)


def outcomes(observed: Array, target: Target) -> Array:
    """What came true in the stretches after each origin; NaN where the sample ends before."""
    ahead = np.full((len(observed), len(ENDS)), np.nan)
    for column, (end, days) in enumerate(zip(ENDS, LENGTHS, strict=True)):
        days = 1 if target == "implied" else days
        if end < len(observed):
            ahead[:-end, column] = np.convolve(observed[end - days + 1 :], np.ones(days), "valid") / days
    return ahead


def from_ends(at_ends: Array, target: Target) -> Array:
    """From values at the horizons `ENDS` to those of the stretches."""
    return at_ends if target == "implied" else np.diff(at_ends * ENDS, prepend=0) / LENGTHS


def at_ends(stretches: Array, target: Target) -> Array:
    return stretches if target == "implied" else np.cumsum(stretches * LENGTHS, axis=1) / ENDS


def at_horizons(stretches: Array, target: Target, horizons: Sequence[int]) -> Array:
    """Between the ends the path is smooth and keeps each stretch's mean. After the last it is flat."""
    days, known = np.asarray(horizons), at_ends(stretches, target)
    if target == "implied" or np.isin(days, ENDS).all():
        return between_ends(known, horizons)
    # The last stretch is followed by its like, which makes the path end flat.
    knots, last = np.array([0, *ENDS, ENDS[-1] + LENGTHS[-1]]), stretches[:, -1:]
    totals = np.cumsum(np.hstack([0 * last, stretches, last]) * np.diff(knots, prepend=0), axis=1)
    within = np.minimum(days, ENDS[-1])
    curve = scipy.interpolate.PchipInterpolator(knots, np.nan_to_num(totals), axis=1)
    return (curve(within) + (days - within) * last) / days + 0 * known[:, -1:]


def by_step(stretches: Array, target: Target, steps: int) -> Array:
    days = np.arange(1, steps + 1)
    values = at_horizons(stretches, target, days.tolist())
    return values if target == "implied" else np.diff(values * days, prepend=0)


def between_ends(known: Array, horizons: Sequence[int]) -> Array:
    """Along the last axis, linear in the logarithm of the horizon."""
    place = np.interp(np.log(horizons), np.log(ENDS), np.arange(len(ENDS)))
    below, above, share = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
    return known[..., below] * (1 - share) + known[..., above] * share
