"""The range in which a forecast can be believed, given the daily variances up to its origin.

A fit can converge and still be absurd: a filter runs away between estimations, a single outlier makes the
variance explosive, or a trading halt draws it to zero.
"""

import numpy as np

from volmodels.sample import Array, Positions

RECENT = 22
RULE = "over twice the largest variance in its window, or under a tenth of the usual and the recent level"


def plausible_range(observed: Array, window: int, origins: Positions) -> tuple[Array, Array]:
    """The least and the most, by origin. `observed` holds squared returns or a measured variance."""
    # The square of a mean root, which one outlier hardly moves.
    roots = np.sqrt(observed)
    usual, recent = (means_at(roots, days, origins) ** 2 for days in (window, RECENT))
    return 0.1 * np.clip(recent, 0.1 * usual, usual), 2 * _trailing(np.fmax, observed, window, origins)


def trailing_means(values: Array, days: int) -> Array:
    """Of each value and those before it, `days` in all or as many as there are."""
    return means_at(values, days, np.arange(len(values)))


def means_at(values: Array, days: int, origins: Positions) -> Array:
    """The `trailing_means` at a few origins, at the cost of the days that they span."""
    return _trailing(np.add, values, days, origins) / np.minimum(origins + 1, days)


def _trailing(combine: np.ufunc, values: Array, days: int, origins: Positions) -> Array:
    """Cut into blocks of `days`, a span is the end of one block and the start of the next.

    With nothing to subtract, an outlier that has left the span leaves no rounding behind.
    """
    if not len(origins):
        return np.empty(0)
    skipped = max(origins.min() // days - 1, 0) * days
    values = values[skipped : origins.max() + 1]
    days = min(days, len(values))
    blocks = np.append(values, np.zeros(-len(values) % days)).reshape(-1, days)
    spans = combine.accumulate(blocks, axis=1)
    ends = combine.accumulate(blocks[:-1, :0:-1], axis=1)[:, ::-1]
    spans[1:, :-1] = combine(spans[1:, :-1], ends)
    return spans.ravel()[origins - skipped]
