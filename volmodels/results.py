"""A fitted model, as a person sees it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from volmodels.model import Estimate, Model
from volmodels.sample import Array, Sample


class Fit(ABC):
    """The result of `volmodels.fit`, in the unit of the data."""

    def __init__(self, model: Model, sample: Sample, estimate: Estimate) -> None:
        self._model = model
        self._sample = sample
        self._estimate = estimate

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._estimate.params, name="params", dtype=float)

    @property
    def loglik(self) -> float:
        return self._estimate.loglik

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    @abstractmethod
    def std_errors(self) -> pd.Series:
        """Standard errors by parameter name."""

    @property
    @abstractmethod
    def conditional_variance(self) -> Any:
        """The variance of each observation, as expected one period earlier."""

    def forecast(self, horizon: int) -> Array:
        """Expected variance of each of the next `horizon` periods."""
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise ValueError(f"horizon must be a whole number of periods, at least 1, got {horizon!r}")
        return self._model.forecast(self._estimate.params, self._sample, len(self._sample), horizon)[0]

    def summary(self) -> str:
        table = pd.DataFrame({"estimate": self.params, "std error": self.std_errors})
        heading = f"{self._model.name} on {len(self._sample)} observations, log-likelihood {self.loglik:.3f}"
        return f"{heading}\n{table.to_string(float_format='{:.6g}'.format)}"
