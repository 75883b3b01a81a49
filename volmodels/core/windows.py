"""Estimation windows, and means and maxima over trailing windows."""

from dataclasses import dataclass

import numpy as np

from volmodels.core.sample import Array, Positions

#: The length of a window that never drops its first observation.
EXPANDING = 2**31 - 1


def window_starts(ends: Positions, length: int) -> Positions:
    """A window grows from the first observation until it is `length` long."""
    return np.maximum(ends - length + 1, 0)


@dataclass(frozen=True)
class Windows:
    """Estimation `i` sees observations `start[i]` to `end[i]`, serves origins `end[i]` to `last_origin[i]`.

    All three are positions in a sample, inclusive and increasing.
    """

    start: Positions
    end: Positions
    last_origin: Positions

    @classmethod
    def ending_at(cls, ends: Positions, length: int, last_origin: int) -> "Windows":
        """Windows of at most `length` observations, each in force until the next one ends."""
        ends = np.asarray(ends, dtype=np.int64)
        return cls(window_starts(ends, length), ends, np.append(ends[1:] - 1, last_origin))

    def __len__(self) -> int:
        return len(self.end)

    @property
    def spans(self) -> list[slice]:
        return [slice(start, end + 1) for start, end in zip(self.start, self.end, strict=True)]

    @property
    def window_of_origin(self) -> Positions:
        """For each origin served, the number of its window."""
        return np.repeat(np.arange(len(self)), self.last_origin - self.end + 1)

    @property
    def origins(self) -> Positions:
        """Every origin served, in order."""
        window = self.window_of_origin
        return self.end[window] + np.arange(len(window)) - np.searchsorted(window, window)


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
