"""What the stochastic volatility models share: their view of the returns, and of the mean."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from volmodels.core.model import Fit, Model
from volmodels.core.sample import Sample
from volmodels.core.settings import require_choice
from volmodels.stochastic.moves import ROUNDING, Moves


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
        moves = Moves.of(returns, len(returns))
        sizes = np.abs(moves.values) / moves.typical
        return bool(len(sizes) >= self.min_observations // 2 and np.ptp(sizes) > ROUNDING)

    def _mean_params(self, moves: Moves) -> dict[str, float]:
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
    def _moves(self) -> Moves:
        return Moves.of(self._sample["returns"], len(self._sample))

    def _notes(self) -> list[str]:
        zeros = len(self._sample) - self.nobs
        cut = np.count_nonzero(np.abs(self._moves.returns) < np.abs(self._sample["returns"]))
        counts = {"Zero returns, left out of the likelihood": zeros, "Outliers cut back": cut}
        return [f"{what}: {number}." for what, number in counts.items() if number]
