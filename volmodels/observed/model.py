"""The base class of models of an observed variance, and their fit."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from volmodels.core.model import FAILED, Estimate, Fit, Model, Target, boundary_notes, plausible_range
from volmodels.core.sample import WEEK, Array, Positions, Sample
from volmodels.core.settings import require_choice, require_names, require_whole
from volmodels.core.windows import trailing_means

Params = Mapping[str, float]

EVERY_TARGET: tuple[Target, ...] = ("close_to_close", "realized", "implied")
#: Measures of daily prices, which a symbol without realized variance has too.
RANGES = ("parkinson", "garman_klass", "rogers_satchell")
#: The daily rate at which the fallback forecast decays from last week's mean to the window's.
REVERSION = 0.97
STAND_IN = "the last week's mean stands in, reverting to the window's"
#: The longest horizon in Hwang and Satchell (1998).
STEPS_TRUSTED = 120


@dataclass(kw_only=True)
class SeriesModel(Model):
    """The fields are the settings; docs/series-models.md describes them."""

    targets: ClassVar[tuple[Target, ...]] = ("realized", "implied")
    #: The line in a summary that says how standard errors are computed.
    errors_note: ClassVar[str] = ""
    #: The number of parameters that count in AIC and BIC but are not reported, such as a residual variance.
    unreported_parameters: ClassVar[int] = 0

    target: Target = "realized"
    measure: str | None = None

    def __post_init__(self) -> None:
        require_choice("target", self.target, self.targets)
        if self.measure is not None:
            (self.measure,) = require_names("measure", [self.measure])
            if self.target == "implied" or self.measure in ("returns", "implied"):
                raise ValueError(
                    "measure names a variance to model in the place of rv; for any other, set target"
                )
            self.target = "close_to_close" if self.measure in RANGES else "realized"
        self.needs = tuple(dict.fromkeys([self.observed_column, *self.other_needs()]))
        self.min_observations = self.least_observations()

    # Every model defines these.

    @property
    @abstractmethod
    def held_back(self) -> int:
        """The first observations of a window, which serve only as lags. At least one."""

    @abstractmethod
    def parameter_names(self) -> list[str]: ...

    @abstractmethod
    def solve(self, window: Sample) -> Params | None:
        """The estimates on a window of valid data; None if estimation fails."""

    @abstractmethod
    def log_densities(self, p: Params, window: Sample) -> Array:
        """The terms of the log-likelihood, for the observations that are not held back."""

    @abstractmethod
    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        """Expected variances: a column per step, and a row per origin from the position `first` on."""

    @abstractmethod
    def covariance(self, p: Params, window: Sample) -> Array: ...

    # A model may override these.

    def other_needs(self) -> list[str]:
        return []

    def on_boundary(self, window: Sample) -> tuple[str, ...]:
        """The parameters whose estimates on this window are at a bound."""
        return ()

    def least_observations(self) -> int:
        return max(self.held_back + 10 * len(self.parameter_names()), 60)

    # The `Model` interface, built on the above.

    def check(self, sample: Sample) -> None:
        super().check(sample)
        for name in self.needs:
            if not self._has_sign_of_variance(sample, name):
                raise ValueError(
                    f"{name} is a variance, which must be positive, but has {sample[name].min():g}"
                )

    def estimate(self, window: Sample) -> Estimate:
        if len(window) < self.min_observations or not all(
            self._is_valid(window, name) for name in self.needs
        ):
            return FAILED
        with np.errstate(all="ignore"):
            params = self.solve(window)
            loglik = math.nan if params is None else float(self.log_densities(params, window).sum())
        if params is None or not np.isfinite([loglik, *params.values()]).all():
            return FAILED
        return Estimate({name: float(params[name]) for name in self.parameter_names()}, loglik, True)

    def fit(self, sample: Sample) -> Fit:
        estimate = self.estimate(sample)
        unknown = Estimate(dict.fromkeys(self.parameter_names(), math.nan), math.nan, converged=False)
        return SeriesFit(self, sample, estimate if estimate.converged else unknown)

    def forecast(self, params: Params, sample: Sample, fitted: int, steps: int) -> Array:
        return self.plausible_paths(params, sample, fitted, fitted - 1, steps)

    def one_step(self, params: Params, sample: Sample, fitted: int) -> Array:
        """One-step forecasts, with the fallback where the model's own is implausible."""
        own = self.plausible_paths(params, sample, fitted, self.held_back - 1, 1)[:-1, 0]
        if np.isnan(own).any():
            stand_in = self.stand_in(sample, fitted, np.arange(self.held_back - 1, len(sample) - 1), 1)
            own = np.where(np.isnan(own), stand_in[:, 0], own)
        return np.append(np.full(self.held_back, np.nan), own)

    def plausible_paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        """`paths`, with NaN from the first implausible step on. Regressions extrapolate badly."""
        with np.errstate(all="ignore"):
            paths = self.paths(p, sample, fitted, first, steps)
        origins = np.arange(first, len(sample))
        least, most = plausible_range(self.observed(sample), fitted, np.maximum(origins, fitted - 1))
        least[origins < fitted - 1] = 0.0
        is_plausible = np.logical_and.accumulate((paths > least[:, None]) & (paths <= most[:, None]), axis=1)
        return np.where(is_plausible, paths, np.nan)

    def stand_in(self, sample: Sample, window: int, origins: Positions, steps: int) -> Array:
        """Last week's mean, reverting to the window's mean, which alone would be far too low in a crash."""
        observed = self.observed(sample)
        week, level = (trailing_means(observed, days)[origins, None] for days in (WEEK, window))
        return level + (week - level) * REVERSION ** np.arange(1, steps + 1)

    def _is_valid(self, window: Sample, name: str) -> bool:
        values = window[name]
        return bool(values.min() < values.max() < np.inf and self._has_sign_of_variance(window, name))

    def _has_sign_of_variance(self, sample: Sample, name: str) -> bool:
        if name == "returns":
            return True
        least = sample[name].min()
        return bool(least > 0 if name in (self.observed_column, "implied", "rv") else least >= 0)


def jensen_correction(error_variances: Array, logarithms: Array) -> Array:
    """What to add to the expected logarithm of a normal forecast, by step.

    With long memory the error's variance grows without limit, though volatility stays in a range. So past
    `STEPS_TRUSTED` it grows no further than the variance of the window's `logarithms`.
    """
    return np.minimum(error_variances, max(error_variances[:STEPS_TRUSTED].max(), logarithms.var())) / 2


class SeriesFit(Fit):
    _model: SeriesModel

    @property
    def nobs(self) -> int:
        return len(self._sample) - self._model.held_back

    @cached_property
    def on_boundary(self) -> tuple[str, ...]:
        """The parameters that are at a bound. If there are any, standard errors are unreliable."""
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
