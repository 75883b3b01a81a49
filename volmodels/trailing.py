"""Means and maxima of the last so many values."""

import numpy as np

from volmodels.sample import Array, Positions


def trailing_means(values: Array, days: int) -> Array:
    """Of each value and those before it, `days` in all or as many as there are."""
    return means_at(values, days, np.arange(len(values)))


def means_at(values: Array, days: int, origins: Positions) -> Array:
    """The `trailing_means` at a few origins, at the cost of the days that they span."""
    return _trailing(np.add, values, days, origins) / np.minimum(origins + 1, days)


def maxima_at(values: Array, days: int, origins: Positions) -> Array:
    """The largest of the same values, passing over gaps."""
    return _trailing(np.fmax, values, days, origins)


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
