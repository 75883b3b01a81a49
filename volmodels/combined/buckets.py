"""Horizon buckets: day 1, day 2, days 3 to 5, and so on to two years.

Members forecast, and weights are learnt, bucket by bucket. A bucket's value is the mean over its days, or for
the implied target the value on its last day.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from volmodels.core.model import Target
from volmodels.core.sample import Array

#: The last day of each bucket.
BUCKET_ENDS = np.array([1, 2, 5, 10, 22, 44, 66, 126, 252, 504])
LENGTHS = np.diff(BUCKET_ENDS, prepend=0)


def outcomes(observed: Array, target: Target) -> Array:
    """The outcome of each bucket after each origin; NaN where the sample ends too soon."""
    ahead = np.full((len(observed), len(BUCKET_ENDS)), np.nan)
    for column, (end, days) in enumerate(zip(BUCKET_ENDS, LENGTHS, strict=True)):
        days = 1 if target == "implied" else days
        if end < len(observed):
            ahead[:-end, column] = np.convolve(observed[end - days + 1 :], np.ones(days), "valid") / days
    return ahead


def from_ends(at_ends: Array, target: Target) -> Array:
    """Convert means over the horizons `BUCKET_ENDS` to means within each bucket."""
    return at_ends if target == "implied" else np.diff(at_ends * BUCKET_ENDS, prepend=0) / LENGTHS


def at_ends(buckets: Array, target: Target) -> Array:
    return buckets if target == "implied" else np.cumsum(buckets * LENGTHS, axis=1) / BUCKET_ENDS


def at_horizons(buckets: Array, target: Target, horizons: Sequence[int]) -> Array:
    """Interpolate to any horizons. The path is smooth, keeps each bucket's mean, and ends flat."""
    days, known = np.asarray(horizons), at_ends(buckets, target)
    if target == "implied" or np.isin(days, BUCKET_ENDS).all():
        return between_ends(known, horizons)
    # Repeating the last bucket makes the path end flat.
    knots, last = np.array([0, *BUCKET_ENDS, BUCKET_ENDS[-1] + LENGTHS[-1]]), buckets[:, -1:]
    totals = np.cumsum(np.hstack([0 * last, buckets, last]) * np.diff(knots, prepend=0), axis=1)
    within = np.minimum(days, BUCKET_ENDS[-1])
    curve = scipy.interpolate.PchipInterpolator(knots, np.nan_to_num(totals), axis=1)
    return (curve(within) + (days - within) * last) / days + 0 * known[:, -1:]


def by_step(buckets: Array, target: Target, steps: int) -> Array:
    days = np.arange(1, steps + 1)
    values = at_horizons(buckets, target, days.tolist())
    return values if target == "implied" else np.diff(values * days, prepend=0)


def between_ends(known: Array, horizons: Sequence[int]) -> Array:
    """Interpolate along the last axis, linearly in the logarithm of the horizon."""
    place = np.interp(np.log(horizons), np.log(BUCKET_ENDS), np.arange(len(BUCKET_ENDS)))
    below, above, share = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
    return known[..., below] * (1 - share) + known[..., above] * share
