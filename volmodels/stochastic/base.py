"""What the stochastic volatility models share: the cleaning of returns, the mean, and the fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from volmodels.core.model import Fit, Model
from volmodels.core.sample import MONTH, Array, Sample
from volmodels.core.settings import require_choice

#: Returns below this share of the window's 90% quantile of absolute returns may be rounding errors.
ROUNDING = 1e-4
#: Returns are clipped at this many median absolute returns: about the crash of 1987 for the S&P 500.
LARGEST_MOVE = 50.0
#: The limit rises with the median of this many recent days, so that a volatile regime is not clipped.
RECENT_DAYS = 5
#: So many zeros in a row are a halt, which says nothing about how often the price moves when it trades.
HALT_DAYS = 10
#: A return equal to the mean has no log square, so deviations are floored at this many median returns.
SMALLEST_MOVE = 1e-4


@dataclass(frozen=True)
class CleanReturns:
    """Returns prepared for a model of their log squares, which zeros and outliers would dominate.

    A zero return is a stale or rounded price. It counts as a missing observation of the variance, and
    forecasts are scaled by the share of days on which the price moves.
    """

    #: Each day's return, with outliers clipped; NaN where it was zero.
    returns: Array
    #: The window's median absolute return, zeros aside.
    typical: float
    #: The share of the window's days, halts aside, whose return is not zero.
    share: float

    @classmethod
    def of(cls, returns: Array, fitted: int) -> "CleanReturns":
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
        """The mean and its standard error, weighted by the inverse variance of the month before."""
        recent = pd.Series((self.values / self.typical) ** 2).rolling(MONTH).mean()
        weights = 1 / recent.shift().bfill().to_numpy()
        mean = np.average(self.values, weights=weights)
        return float(mean), float(np.linalg.norm(weights * (self.values - mean)) / weights.sum())

    def log_squares(self, mu: float) -> Array:
        """ln((r - mu)^2), in units of the median absolute return."""
        return 2 * np.log(np.maximum(np.abs(self.returns - mu) / self.typical, SMALLEST_MOVE))


def _rounding_error(sizes: Array) -> float:
    """Adjusted prices turn zeros into tiny returns. Those count as zero if they are too many for chance."""
    sizes = sizes[sizes > 0]
    limit = ROUNDING * float(np.quantile(sizes, 0.9))
    return limit if np.count_nonzero(sizes <= limit) > 2 + 0.002 * len(sizes) else 0.0


class StochasticModel(Model):
    """`mu` is a weighted mean of the window's returns, taken out before the variance is modelled."""

    min_observations = 100

    def __init__(self, mean: Literal["constant", "zero"]) -> None:
        require_choice("mean", mean, ("constant", "zero"))
        self.mean = mean

    def check(self, sample: Sample) -> None:
        super().check(sample)
        if not self._is_usable(sample):
            raise ValueError(
                f"too few price changes: {self.name} needs at least {self.min_observations // 2} returns "
                "that are neither zero nor all of one size"
            )

    def _is_usable(self, window: Sample) -> bool:
        returns = window["returns"]
        if len(returns) < self.min_observations or not np.isfinite(returns).all() or not returns.any():
            return False
        moves = CleanReturns.of(returns, len(returns))
        sizes = np.abs(moves.values) / moves.typical
        return bool(len(sizes) >= self.min_observations // 2 and np.ptp(sizes) > ROUNDING)

    def _mean_params(self, moves: CleanReturns) -> dict[str, float]:
        return {"mu": moves.mean()[0]} if self.mean == "constant" else {}


class StochasticFit(Fit):
    @property
    def nobs(self) -> int:
        return len(self._moves.values)

    @property
    def conditional_variance(self) -> Any:
        variance = self._model.one_step(self._estimate.params, self._sample, len(self._sample))
        return self._sample.label(variance, "conditional_variance")

    @cached_property
    def _moves(self) -> CleanReturns:
        return CleanReturns.of(self._sample["returns"], len(self._sample))

    def _notes(self) -> list[str]:
        zeros = len(self._sample) - self.nobs
        cut = np.count_nonzero(np.abs(self._moves.returns) < np.abs(self._sample["returns"]))
        counts = {"Zero returns, left out of the likelihood": zeros, "Outliers cut back": cut}
        return [f"{what}: {number}." for what, number in counts.items() if number]
