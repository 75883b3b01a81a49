"""Returns made fit for a model of their log squares, which a zero or a wild print would otherwise rule.

A return of zero is a stale or rounded price. It counts as a day without news of the variance, and
forecasts are scaled by the share of days on which the price moves.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volmodels.core.sample import MONTH, Array

#: Relative to the top decile of the window's absolute returns.
ROUNDING = 1e-4
#: Returns are cut back to this many typical moves. For the S&P 500, that is about the crash of 1987.
LARGEST_MOVE = 50.0
#: A new regime is no error: the limit follows the median move of so many days, where that is the larger.
RECENT_DAYS = 5
#: So many zeros in a row are a halt, which says nothing about how often the price moves when it trades.
HALT_DAYS = 10
#: A return that happens to equal the mean has no logarithm, so it counts as this many typical moves.
SMALLEST_MOVE = 1e-4


@dataclass(frozen=True)
class Moves:
    #: Each day's return, with outliers cut back; NaN where it was zero.
    returns: Array
    #: The window's median absolute return, zeros aside.
    typical: float
    #: The share of the window's days, halts aside, whose return is not zero.
    share: float

    @classmethod
    def of(cls, returns: Array, fitted: int) -> "Moves":
        """The first `fitted` returns are the estimation window. Later days affect no earlier one."""
        sizes = np.abs(returns)
        is_zero = sizes <= _rounding_error(sizes[:fitted])
        moves = np.where(is_zero, np.nan, returns)
        typical = float(np.nanmedian(np.abs(moves[:fitted])))
        recent = pd.Series(sizes).rolling(RECENT_DAYS).median().to_numpy()
        limit = LARGEST_MOVE * np.fmax(typical, recent)
        moved = np.flatnonzero(~is_zero[:fitted])
        runs = np.diff(moved, prepend=-1, append=fitted) - 1
        share = len(moved) / (len(moved) + runs[runs < HALT_DAYS].sum())
        return cls(np.clip(moves, -limit, limit), typical, float(share))

    @property
    def values(self) -> Array:
        """The returns of the days on which the price moved."""
        return self.returns[~np.isnan(self.returns)]

    def mean(self) -> tuple[float, float]:
        """With its standard error. Weighted by the month before, so that no wild spell swamps a calm one."""
        recent = pd.Series((self.values / self.typical) ** 2).rolling(MONTH).mean()
        weights = 1 / recent.shift().bfill().to_numpy()
        mean = np.average(self.values, weights=weights)
        return float(mean), float(np.linalg.norm(weights * (self.values - mean)) / weights.sum())

    def log_squares(self, mu: float) -> Array:
        """ln((r - mu)^2), with the typical move as the unit."""
        return 2 * np.log(np.maximum(np.abs(self.returns - mu) / self.typical, SMALLEST_MOVE))


def _rounding_error(sizes: Array) -> float:
    """Adjusted prices turn zeros into tiny returns. Those count as zero if they are too many for chance."""
    sizes = sizes[sizes > 0]
    limit = ROUNDING * float(np.quantile(sizes, 0.9))
    return limit if np.count_nonzero(sizes <= limit) > 2 + 0.002 * len(sizes) else 0.0
