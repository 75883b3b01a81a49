"""The range in which a forecast can be believed, given the daily variances up to its origin.

A fit can converge and still be absurd: a filter runs away between estimations, a single outlier makes the
variance explosive, or a trading halt draws it to zero.
"""

import numpy as np

from volmodels.sample import Array, Positions
from volmodels.trailing import maxima_at, means_at

RECENT = 22
RULE = "over twice the largest variance in its window, or under a tenth of the usual and the recent level"


def plausible_range(observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
    """The least and the most, by origin. `observed` holds squared returns or a measured variance."""
    # The square of a mean root, which one outlier hardly moves.
    roots = np.sqrt(observed)
    usual, recent = (means_at(roots, days, origins) ** 2 for days in (window, RECENT))
    return 0.1 * np.clip(recent, 0.1 * usual, usual), 2 * maxima_at(observed, window, origins)
