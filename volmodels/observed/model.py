"""From a rule for the coming values of an observed variance to a `Model`."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from volmodels.core.model import FAILED, Estimate, Fit, Model, Target, plausible_range
from volmodels.core.sample import WEEK, Array, Positions, Sample
from volmodels.core.settings import require_choice, require_names
from volmodels.core.windows import trailing_means
from volmodels.observed.fit import SeriesFit

Params = Mapping[str, float]

EVERY_TARGET: tuple[Target, ...] = ("close_to_close", "realized", "implied")
#: Measures of daily prices, which a symbol without realized variance has too.
RANGES = ("parkinson", "garman_klass", "rogers_satchell")
#: What a step keeps of the last week's distance from the window's mean, in the forecast that stands in.
REVERSION = 0.97
#: The longest horizon in Hwang and Satchell (1998).
STEPS_TRUSTED = 120


@dataclass(kw_only=True)
class SeriesModel(Model):
    """The fields are the settings; docs/series-models.md describes them."""

    targets: ClassVar[tuple[Target, ...]] = ("realized", "implied")
    #: How its standard errors are made.
    errors_note: ClassVar[str] = ""
    #: Those that are estimated, and so count in AIC and BIC, but follow from the others.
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

    # Every model states these.

    @property
    @abstractmethod
    def held_back(self) -> int:
        """The first observations of a window, which serve only as lags. At least one."""

    @abstractmethod
    def parameter_names(self) -> list[str]: ...

    @abstractmethod
    def solve(self, window: Sample) -> Params | None:
        """The estimates on a window of sound data; None if there are none."""

    @abstractmethod
    def log_densities(self, p: Params, window: Sample) -> Array:
        """The terms of the log-likelihood, for the observations that are not held back."""

    @abstractmethod
    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        """Expected variances: a column per step, and a row per origin from the position `first` on."""

    @abstractmethod
    def covariance(self, p: Params, window: Sample) -> Array: ...

    # And these where it differs.

    def other_needs(self) -> list[str]:
        return []

    def on_boundary(self, window: Sample) -> tuple[str, ...]:
        """The parameters whose estimates on this window a bound holds back."""
        return ()

    def least_observations(self) -> int:
        return max(self.held_back + 10 * len(self.parameter_names()), 60)

    # The rest follows.

    def check(self, sample: Sample) -> None:
        super().check(sample)
        for name in self.needs:
            if not self._has_sign_of_variance(sample, name):
                raise ValueError(
                    f"{name} is a variance, which must be positive, but has {sample[name].min():g}"
                )

    def estimate(self, window: Sample) -> Estimate:
        if len(window) < self.min_observations or not all(
            self._is_sound(window, name) for name in self.needs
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
        return self.sane_paths(params, sample, fitted, fitted - 1, steps)

    def one_step(self, params: Params, sample: Sample, fitted: int) -> Array:
        """With the stand-in where the model's own value is absurd."""
        own = self.sane_paths(params, sample, fitted, self.held_back - 1, 1)[:-1, 0]
        if np.isnan(own).any():
            stand_in = self.stand_in(sample, fitted, np.arange(self.held_back - 1, len(sample) - 1), 1)
            own = np.where(np.isnan(own), stand_in[:, 0], own)
        return np.append(np.full(self.held_back, np.nan), own)

    def sane_paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        """NaN from a path's first absurd step on: regressions run wild on a day unlike any they saw."""
        with np.errstate(all="ignore"):
            paths = self.paths(p, sample, fitted, first, steps)
        origins = np.arange(first, len(sample))
        least, most = plausible_range(self.observed(sample), fitted, np.maximum(origins, fitted - 1))
        least[origins < fitted - 1] = 0.0
        is_sane = np.logical_and.accumulate((paths > least[:, None]) & (paths <= most[:, None]), axis=1)
        return np.where(is_sane, paths, np.nan)

    def stand_in(self, sample: Sample, window: int, origins: Positions, steps: int) -> Array:
        """The last week's mean, reverting to the window's. That alone would be far too low in a crash."""
        observed = self.observed(sample)
        week, level = (trailing_means(observed, days)[origins, None] for days in (WEEK, window))
        return level + (week - level) * REVERSION ** np.arange(1, steps + 1)

    def _is_sound(self, window: Sample, name: str) -> bool:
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
