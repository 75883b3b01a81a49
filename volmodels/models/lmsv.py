"""Long-memory stochastic volatility, estimated in the frequency domain."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from volmodels.core.model import FAILED, Estimate, Fit, boundary_notes
from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_whole
from volmodels.stochastic.base import CleanReturns, StochasticFit, StochasticModel
from volmodels.stochastic.prediction import VarianceFilter
from volmodels.stochastic.spectrum import Whittle


class Lmsv(StochasticModel):
    """Long-memory stochastic volatility (Breidt, Crato and de Lima 1998; Harvey 1998):

    r[t] = mu + exp(h[t] / 2) z[t],  (1 - phi L) (1 - L)^d (h[t] - mean of h) = sigma eta[t].

    z and eta are independent, and `noise` is the standard deviation of ln z^2: 2.22 for a normal z.
    There is a phi if `p` is 1. Time stands still on a day with a zero return.
    """

    name = "lmsv"

    def __init__(self, mean: Literal["constant", "zero"] = "constant", p: int = 0) -> None:
        super().__init__(mean)
        self.p = require_whole("p", p, 0, 1)

    def estimate(self, window: Sample) -> Estimate:
        if not self._is_usable(window):
            return FAILED
        moves = CleanReturns.of(window["returns"], len(window))
        mean = self._mean_params(moves)
        found = self._whittle(moves, mean).maximize()
        if found is None:
            return FAILED
        return Estimate(mean | found, VarianceFilter(mean | found, moves, len(window)).loglik, converged=True)

    def fit(self, sample: Sample) -> Fit:
        self.check(sample)
        estimate = self.estimate(sample)
        if not estimate.converged:
            raise ValueError(f"{self.name} cannot be fitted: the spectral likelihood shows no maximum")
        return LmsvFit(self, sample, estimate)

    def forecast(self, params: Mapping[str, float], sample: Sample, fitted: int, steps: int) -> Array:
        return VarianceFilter(params, CleanReturns.of(sample["returns"], fitted), fitted).forecast(steps)

    def one_step(self, params: Mapping[str, float], sample: Sample, fitted: int) -> Array:
        return VarianceFilter(params, CleanReturns.of(sample["returns"], fitted), fitted).conditional_variance

    def _whittle(self, moves: CleanReturns, params: Mapping[str, float]) -> Whittle:
        log_squares = moves.log_squares(params.get("mu", 0.0))
        return Whittle(log_squares[~np.isnan(log_squares)], ["d", *["phi"] * self.p, "sigma", "noise"])


class LmsvFit(StochasticFit):
    _model: Lmsv

    @property
    def std_errors(self) -> pd.Series:
        params = self._estimate.params
        errors = {"mu": self._moves.mean()[1], **self._model._whittle(self._moves, params).std_errors(params)}
        return pd.Series(errors, self.params.index, name="std_errors")

    @property
    def on_boundary(self) -> tuple[str, ...]:
        """The parameters that are at a bound. Their standard errors are NaN."""
        params = self._estimate.params
        return self._model._whittle(self._moves, params).on_boundary(params)

    def _count_estimated(self) -> int:
        return super()._count_estimated() + 1  # and the level of the variance

    def _notes(self) -> list[str]:
        return [
            "The estimates maximise the spectral likelihood; the one shown is of normal returns.",
            *boundary_notes(self.on_boundary),
            *super()._notes(),
        ]
