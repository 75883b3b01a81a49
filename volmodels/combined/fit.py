"""A fitted combination."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from volmodels.combined.stretches import ENDS
from volmodels.core.model import BOUNDS, Fit
from volmodels.core.sample import Array
from volmodels.core.settings import require_horizons

if TYPE_CHECKING:
    from volmodels.combined.model import Auto


class CombinedFit(Fit):
    """Its likelihood is of forecasts made out of sample, so no parameter counts against it."""

    _model: "Auto"

    @property
    def nobs(self) -> int:
        return int(np.count_nonzero(~np.isnan(self._one_step)))

    @property
    def bic(self) -> float:
        return self.aic  # also on the first day, when there is no observation to take the logarithm of

    @property
    def std_errors(self) -> pd.Series:
        return pd.Series(np.nan, self.params.index, name="std_errors")

    @property
    def conditional_variance(self) -> Any:
        return self._sample.label(self._one_step.copy(), "conditional_variance")

    @property
    def weights(self) -> pd.DataFrame:
        """A row per horizon, for the days after the row above, and a column per member that has data."""
        weights = pd.DataFrame(
            self._model.weights(self._estimate.params),
            pd.Index(ENDS, name="horizon"),
            pd.Index(list(self._model.models), name="member"),
        )
        return weights.loc[:, weights.any()]

    def intervals(self, horizons: Sequence[int] = (1, 5, 22)) -> pd.DataFrame:
        """By horizon: the mean variance over it, and the 80% and 95% intervals for what will be observed."""
        days = require_horizons(horizons)
        variance = self._model.at_horizons(self.forecast(max(days))[None], days).T
        return pd.DataFrame(
            np.hstack([variance, variance * self._model.interval_ratios(self._estimate.params, days)]),
            pd.Index(days, name="horizon"),
            ["variance", *BOUNDS],
        )

    @cached_property
    def _one_step(self) -> Array:
        return self._model.one_step(self._estimate.params, self._sample, len(self._sample))

    def _checked(self, forecast: Array) -> Array:
        if self.converged and np.isnan(forecast).any():
            warnings.warn(
                f"{self._model.name}: the forecast is NaN, as no member has one from the last day",
                RuntimeWarning,
                stacklevel=3,
            )
        return super()._checked(forecast)

    def _table(self) -> str:
        return self.weights.T.to_string(float_format="{:.2f}".format)

    def _count_estimated(self) -> int:
        return 0

    def _title(self) -> str:
        return f"{self._model.name} (target {self._model.target})"
