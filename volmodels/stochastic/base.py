"""What the stochastic volatility models share: their view of the returns, and of the mean."""

from typing import Literal

import numpy as np

from volmodels.model import Estimate, Model
from volmodels.results import Fit
from volmodels.sample import Sample
from volmodels.settings import require_choice
from volmodels.stochastic.moves import Moves

FAILED = Estimate({}, np.nan, converged=False)


class StochasticModel(Model):
    """`mu` is the window's mean return, zeros aside, and is taken out before the variance is modelled."""

    min_observations = 100

    def __init__(self, mean: Literal["constant", "zero"]) -> None:
        require_choice("mean", mean, ("constant", "zero"))
        self.mean = mean

    def check(self, sample: Sample) -> None:
        super().check(sample)
        if not self._is_usable(sample):
            raise ValueError(
                f"too few price changes: {self.name} needs at least {self.min_observations // 2} returns "
                f"that are not zero and not all alike, got {np.count_nonzero(sample['returns'])}"
            )

    def _is_usable(self, window: Sample) -> bool:
        moves = window["returns"][window["returns"] != 0]
        is_enough = len(window) >= self.min_observations and len(moves) >= self.min_observations // 2
        return bool(is_enough and np.isfinite(moves).all() and np.ptp(moves) > 0)

    def _mean_params(self, moves: Moves) -> dict[str, float]:
        return {"mu": float(np.nanmean(moves.returns))} if self.mean == "constant" else {}


class StochasticFit(Fit):
    @property
    def nobs(self) -> int:
        return int(np.count_nonzero(self._sample["returns"]))

    @property
    def _moves(self) -> Moves:
        return Moves.of(self._sample["returns"], len(self._sample))

    @property
    def _mean_error(self) -> float:
        return float(np.nanstd(self._moves.returns) / np.sqrt(self.nobs))

    def _notes(self) -> list[str]:
        zeros = len(self._sample) - self.nobs
        cut = np.count_nonzero(np.abs(self._moves.returns) < np.abs(self._sample["returns"]))
        counts = {"Zero returns, left out of the likelihood": zeros, "Outliers cut back": cut}
        return [f"{what}: {number}." for what, number in counts.items() if number]
