"""A fitted model, as a person sees it."""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from volmodels.model import Estimate, Model
from volmodels.plausibility import RULE, plausible_range
from volmodels.sample import Array, Sample
from volmodels.settings import require_whole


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
    def aic(self) -> float:
        return 2 * self._count_estimated() - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self._count_estimated() - 2 * self.loglik

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The observations in the likelihood: all but those that serve only as lags."""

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
        horizon = require_whole("horizon", horizon, 1)
        return self._checked(
            self._model.forecast(self._estimate.params, self._sample, len(self._sample), horizon)[0]
        )

    def summary(self) -> str:
        heading = f"{self._title()} on {self.nobs} observations"
        if not self.converged:
            return f"{heading}\nThe estimation did not converge."
        criteria = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}"
        return "\n".join([heading, criteria, "", self._table(), "", *self._notes()]).rstrip()

    def __repr__(self) -> str:
        outcome = f"log-likelihood {self.loglik:.3f}" if self.converged else "not converged"
        return f"<Fit of {self._title()} on {self.nobs} observations: {outcome}>"

    def _checked(self, forecast: Array) -> Array:
        days = len(self._sample)
        (least,), (most,) = plausible_range(self._model.observed(self._sample), days, np.array([days - 1]))
        absurd = np.flatnonzero((forecast < least) | (forecast > most))
        if len(absurd):
            warnings.warn(
                f"{self._model.name}: do not rely on this forecast; from step {absurd[0] + 1} it is {RULE}",
                RuntimeWarning,
                stacklevel=3,
            )
        return forecast

    def _table(self) -> str:
        table = pd.DataFrame({"estimate": self.params, "std error": self.std_errors})
        table["t"] = table["estimate"] / table["std error"]
        formats = {"estimate": "{:.6g}".format, "std error": "{:.4g}".format, "t": "{:.2f}".format}
        return str(table.to_string(formatters=formats, na_rep="-", col_space=12))

    def _count_estimated(self) -> int:
        return len(self._estimate.params)

    def _title(self) -> str:
        return self._model.name

    def _notes(self) -> list[str]:
        return []


def boundary_notes(names: tuple[str, ...]) -> list[str]:
    return [f"On a boundary, so standard errors are unreliable: {', '.join(names)}."] if names else []
