"""A fitted model of an observed variance."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from volmodels.core.model import Fit, boundary_notes
from volmodels.core.sample import Array
from volmodels.core.settings import require_whole

if TYPE_CHECKING:
    from volmodels.observed.model import SeriesModel

STAND_IN = "the last week's mean stands in, reverting to the window's"


class SeriesFit(Fit):
    _model: "SeriesModel"

    @property
    def nobs(self) -> int:
        return len(self._sample) - self._model.held_back

    @cached_property
    def on_boundary(self) -> tuple[str, ...]:
        """The parameters that a bound holds back. If there are any, standard errors are unreliable."""
        with np.errstate(all="ignore"):
            return self._model.on_boundary(self._sample) if self.converged else ()

    @property
    def std_errors(self) -> pd.Series:
        variances = np.full(len(self.params), np.nan)
        if self.converged:
            with np.errstate(all="ignore"):
                variances = np.diag(self._model.covariance(self._estimate.params, self._sample))
        return pd.Series(
            np.sqrt(np.where(variances > 0, variances, np.nan)), self.params.index, name="std_errors"
        )

    @property
    def conditional_variance(self) -> Any:
        days = len(self._sample)
        variance = np.full(days, np.nan)
        if self.converged:
            variance = self._model.one_step(self._estimate.params, self._sample, days)
        return self._sample.label(variance, "conditional_variance")

    def forecast(self, horizon: int) -> Array:
        horizon = require_whole("horizon", horizon, 1)
        if not self.converged:
            return np.full(horizon, np.nan)
        model, sample, days = self._model, self._sample, len(self._sample)
        (own,) = model.forecast(self._estimate.params, sample, days, horizon)
        is_absurd = np.isnan(own)
        if is_absurd.any():
            warnings.warn(
                f"{model.name}: its forecast is absurd from step {is_absurd.argmax() + 1}; {STAND_IN}",
                RuntimeWarning,
                stacklevel=2,
            )
        return np.where(is_absurd, model.stand_in(sample, days, np.array([days - 1]), horizon)[0], own)

    def _title(self) -> str:
        column = self._model.observed_column
        return f"{self._model.name} (of {'squared returns' if column == 'returns' else column})"

    def _count_estimated(self) -> int:
        return len(self.params) + self._model.unreported_parameters

    def _notes(self) -> list[str]:
        return [self._model.errors_note, *boundary_notes(self.on_boundary)]
