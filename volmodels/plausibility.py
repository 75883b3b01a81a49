"""The range in which a forecast can be believed, given the daily variances up to its origin.

A fit can converge and still be absurd: a filter runs away between estimations, a single outlier makes the
variance explosive, or a trading halt draws it to zero.
"""

import numpy as np
import pandas as pd

from volmodels.sample import Array, Positions

RECENT = 22
RULE = "over twice the largest variance in its window, or under a tenth of the usual and the recent level"


def plausible_range(observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
    """The least and the most, by origin. `observed` holds squared returns or a measured variance."""
    # The square of a mean root, which one outlier hardly moves.
    roots = pd.Series(np.sqrt(observed))
    usual, recent = (
        roots.rolling(days, min_periods=1).mean().to_numpy()[origins] ** 2 for days in (window, RECENT)
    )
    largest = roots.rolling(window, min_periods=1).max().to_numpy()[origins] ** 2
    return 0.1 * np.clip(recent, 0.1 * usual, usual), 2 * largest
