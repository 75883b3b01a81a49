"""An equation with its compiled likelihood: all that a fit or an estimator needs of an ARCH model."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from volmodels.core.model import Model
from volmodels.core.sample import Array, Sample
from volmodels.engine.batch import WindowTable
from volmodels.family.equation import Equation, State, map_state
from volmodels.family.exogenous import forecast_exogenous
from volmodels.family.forecasting import average_paths, integrate
from volmodels.family.likelihood import Likelihood
from volmodels.family.parameters import Values
from volmodels.family.table import build_table


@dataclass(kw_only=True)
class CompiledEquation(Equation, Model):
    """Models subclass `ArchModel`, which adds estimation and rolling to this."""

    #: Whether its forecast comes from `iterate`, and so is cheap from every origin of a window.
    is_iterated: ClassVar[bool] = False
    #: Whether such a forecast is also linear in the state.
    is_linear: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.criterion == "forecast_error" and (self.has_exogenous or not self.is_iterated):
            raise ValueError(
                "estimation by forecast error needs a model whose forecast is linear in past squares "
                "(garch, gjr, figarch, lm_mic_aff, ...), without regressors or events"
            )
        self.likelihood = _likelihood_of(_Settings(self))

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        """By quadrature or simulation. A model with a closed form overrides this, and is far faster."""
        return (integrate if len(state) == 1 else average_paths)(self, p, state, exog)

    def long_run_variance(self, p: Values, state: State, exog_term: float) -> float:
        """The limit of a stationary model's forecast. A model with a closed form overrides this."""
        steps = int(np.clip(8 / (1 - self.persistence(p)), 1000, 20_000))
        state, exog = map_state(np.atleast_1d, state), np.full((3 * steps, 1), exog_term)
        early, middle, late = self.expected_variances(p.as_arrays(), state, exog)[steps - 1 :: steps, 0]
        # The remaining convergence is geometric, so Aitken's extrapolation gives the limit.
        settled = self.persistence(p) ** steps < 1e-3 and abs(late - middle) < 0.1 * middle
        ratio = 0.0 if settled or middle == early else (late - middle) / (middle - early)
        return float(late + (late - middle) * ratio / (1 - ratio)) if ratio < 1 else math.inf

    def table(self, sample: Sample, fitted: int) -> WindowTable:
        """The kernels' input for one window, the first `fitted` observations."""
        return build_table(self, sample, np.zeros(1, np.int64), np.array([fitted - 1]))

    def exogenous_terms(
        self, p: Values, sample: Sample, fitted: int, steps: int, calendar: Mapping[str, Array]
    ) -> Array:
        return forecast_exogenous(self, p, sample, fitted, steps, calendar)


class _Settings:
    """A cache key: two models with the same class and settings share one `Likelihood`."""

    def __init__(self, model: CompiledEquation) -> None:
        self.model, self.key = model, (type(model), repr(model))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Settings) and self.key == other.key


@lru_cache(maxsize=256)
def _likelihood_of(settings: _Settings) -> Likelihood:
    return Likelihood(copy.copy(settings.model))
