"""Which observations each estimation sees, and which origins it serves."""

from dataclasses import dataclass

import numpy as np

from volmodels.sample import Positions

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
