"""Estimation windows, and means and maxima over trailing windows."""

from dataclasses import dataclass

import numpy as np

from volmodels.core.sample import Array, Positions

#: The length that makes a window expanding: it always starts at the first observation.
EXPANDING = 2**31 - 1


def window_starts(ends: Positions, length: int) -> Positions:
    """A window grows from the first observation until it is `length` long."""
    return np.maximum(ends - length + 1, 0)


@dataclass(frozen=True)
class Windows:
    """Fit `i` uses observations `start[i]` to `end[i]` and forecasts from `end[i]` to `last_origin[i]`.

    All three are positions in a sample, inclusive and increasing.
    """

    start: Positions
    end: Positions
    last_origin: Positions

    @classmethod
    def ending_at(cls, ends: Positions, length: int, last_origin: int) -> "Windows":
        """Windows of at most `length` observations, each used until the next refit."""
        ends = np.asarray(ends, dtype=np.int64)
        return cls(window_starts(ends, length), ends, np.append(ends[1:] - 1, last_origin))

    def __len__(self) -> int:
        return len(self.end)

    @property
    def spans(self) -> list[slice]:
        return [slice(start, end + 1) for start, end in zip(self.start, self.end, strict=True)]

    @property
    def window_of_origin(self) -> Positions:
        """For each forecast origin, the number of its window."""
        return np.repeat(np.arange(len(self)), self.last_origin - self.end + 1)

    @property
    def origins(self) -> Positions:
        """Every forecast origin, in order."""
        window = self.window_of_origin
        return self.end[window] + np.arange(len(window)) - np.searchsorted(window, window)


def trailing_means(values: Array, days: int) -> Array:
    """The mean of the last `days` values at each position, or of all so far if there are fewer."""
    return means_at(values, days, np.arange(len(values)))


def means_at(values: Array, days: int, origins: Positions) -> Array:
    """`trailing_means` at the given origins only, without reading the rest of the history."""
    return _trailing(np.add, values, days, origins) / np.minimum(origins + 1, days)


def maxima_at(values: Array, days: int, origins: Positions) -> Array:
    """The maximum of the last `days` values at each origin, ignoring NaN."""
    return _trailing(np.fmax, values, days, origins)


def _trailing(combine: np.ufunc, values: Array, days: int, origins: Positions) -> Array:
    """Reduce each trailing window as the end of one block of `days` and the start of the next.

    Unlike a running sum this subtracts nothing, so an outlier leaves no rounding error once it drops out.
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
