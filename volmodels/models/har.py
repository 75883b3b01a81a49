"""The heterogeneous autoregression of an observed variance, in levels and in logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from volmodels.core.sample import MONTH, WEEK, Array, Sample
from volmodels.core.settings import require_choice, require_names
from volmodels.core.windows import trailing_means
from volmodels.observed.model import Params, SeriesModel
from volmodels.observed.quasi import normal_terms
from volmodels.observed.regression import HarDesign, HarTerm, least_squares, smearing
from volmodels.stats.inference import sandwich

SPANS = {"day": 1, "week": WEEK, "month": MONTH}
#: A forecast in levels is implausible if its first step is this factor below all of the daily, weekly and
#: monthly means, or if any step is this factor above all of them and the window's mean.
FARTHEST = 3.0


def cascade(name: str, series: str, spans: Sequence[str] = tuple(SPANS)) -> list[HarTerm]:
    return [HarTerm(f"{name}_{span}", series, SPANS[span]) for span in spans]


@dataclass(kw_only=True)
class Har(SeriesModel):
    """HAR (Corsi 2009): v[t+1] = omega + beta_day v[t] + beta_week mean5(v) + beta_month mean22(v) + u.

    Forecasts iterate the equation. Any other series in it is carried along by a regression of its own on
    the same terms. A variant states its `terms` and those `other_series`.
    """

    name = "har"
    errors_note = f"Standard errors are Newey-West, with {WEEK} lags."
    unreported_parameters = 1  # the variance of the residuals
    in_logarithms: ClassVar[bool] = False

    method: Literal["ols", "wls"] = "ols"
    regressors: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("ols",) if self.in_logarithms else ("ols", "wls"))
        self.regressors = tuple(dict.fromkeys(require_names("regressors", self.regressors)))
        if "returns" in self.regressors:
            raise ValueError("regressors are variances, such as implied; lhar takes returns")
        super().__post_init__()
        if self.observed_column in self.regressors:
            raise ValueError(
                f"{self.observed_column} is the series that {self.name} models, and so no regressor; "
                "to model realized variance, pass realized="
            )

    def terms(self) -> list[HarTerm]:
        return cascade("beta", "own")

    def other_series(self, sample: Sample, fitted: int) -> dict[str, Array]:
        return {}

    def other_needs(self) -> list[str]:
        return list(self.regressors)

    @property
    def held_back(self) -> int:
        return MONTH

    def least_observations(self) -> int:
        return 20 + 10 * len(self.parameter_names())

    def parameter_names(self) -> list[str]:
        return ["omega", *(term.name for term in self._all_terms)]

    def solve(self, window: Sample) -> Params | None:
        x, y, weights = self._weighted(window)
        if not np.isfinite(x).all():
            return None
        beta, is_unique = least_squares(x * weights[:, None], y * weights)
        return dict(zip(self.parameter_names(), beta, strict=True)) if is_unique else None

    def log_densities(self, p: Params, window: Sample) -> Array:
        x, y, weights = self._weighted(window)
        squares = (y - x @ self._vector(p)) ** 2
        return normal_terms(squares, np.mean(squares * weights**2) / weights**2)

    def covariance(self, p: Params, window: Sample) -> Array:
        x, y, weights = self._weighted(window)
        residuals, x = (y - x @ self._vector(p)) * weights, x * weights[:, None]
        return sandwich(x.T @ x, x * residuals[:, None], lags=WEEK)

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        design, coefficients, residuals = self.system(p, sample, fitted)
        paths = design.iterate(coefficients, first, steps)
        if self.in_logarithms:
            return np.exp(paths) * smearing(design.responses(coefficients, steps), residuals)
        v = self.observed(sample)
        recent = np.array([trailing_means(v, days)[first:, None] for days in SPANS.values()])
        highest = FARTHEST * np.maximum(recent.max(axis=0), v[:fitted].mean())
        is_absurd = (paths <= 0) | (paths > highest) | (paths[:, :1] < recent.min(axis=0) / FARTHEST)
        return np.where(is_absurd, np.nan, np.maximum(paths, v[:fitted].min()))

    def system(self, p: Params, sample: Sample, fitted: int) -> tuple[HarDesign, Array, Array]:
        """The design, and the coefficients and the window's residuals with a column per series."""
        design = self._design(sample, fitted)
        x, following = design.regression(fitted)
        coefficients = self._vector(p)[:, None]
        if following.shape[1] > 1:
            weights = self._weights(sample.cut(0, fitted))[:, None]
            coefficients = np.hstack(
                [coefficients, least_squares(x * weights, following[:, 1:] * weights)[0]]
            )
        return design, np.ascontiguousarray(coefficients), following - x @ coefficients

    @property
    def _all_terms(self) -> list[HarTerm]:
        return [*self.terms(), *(HarTerm(f"xi_{name}", f"regressor {name}", 1) for name in self.regressors)]

    def _design(self, sample: Sample, fitted: int) -> HarDesign:
        variances = {"own": self.observed(sample)} | {
            f"regressor {name}": sample[name] for name in self.regressors
        }
        series = {name: np.log(v) if self.in_logarithms else v for name, v in variances.items()}
        return HarDesign.of(series | self.other_series(sample, fitted), self._all_terms)

    def _weighted(self, window: Sample) -> tuple[Array, Array, Array]:
        x, following = self._design(window, len(window)).regression(len(window))
        return x, following[:, 0], self._weights(window)

    def _weights(self, window: Sample) -> Array:
        """Regression weights. Errors grow with the variance, so WLS divides by last week's mean."""
        if self.method == "ols":
            return np.ones(len(window) - MONTH)
        v = self.observed(window)
        return v.mean() / trailing_means(v, WEEK)[MONTH - 1 : -1]

    def _vector(self, p: Params) -> Array:
        return np.array([p[name] for name in self.parameter_names()])


class LogHar(Har):
    """Log-HAR (Corsi 2009): the HAR equation for ln v, with means of logarithms."""

    name = "log_har"
    in_logarithms = True
