"""Long memory in the logarithm of an observed variance (Hwang and Satchell 1998)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_choice, require_whole
from volmodels.observed.arma import ArmaFilter, ArmaModel
from volmodels.observed.model import Params, jensen_correction
from volmodels.observed.quasi import SearchSpace
from volmodels.stats.fractional import difference

#: MINPACK's status codes for convergence.
CONVERGED = (1, 2, 3, 4)


@dataclass(kw_only=True)
class LogArfima(ArmaModel):
    """Log-ARFIMA(p, d, q) (Hwang and Satchell 1998): (1 - phi L) (1 - L)^d ln v = mu + (1 + theta L) u.

    (1 - L)^d stops after `truncation` lags, and ln v is at its mean before the window. The forecast is
    exp(E ln v) times Jensen's correction for normal u with the deviation sigma; with `average` =
    "geometric", it is not corrected.
    """

    name = "log_arfima"
    truncation: int = 100
    average: Literal["arithmetic", "geometric"] = "arithmetic"

    def __post_init__(self) -> None:
        require_choice("average", self.average, ("arithmetic", "geometric"))
        self.truncation = require_whole("truncation", self.truncation, 2, 100_000)
        super().__post_init__()

    def series(self, sample: Sample) -> Array:
        return np.log(self.observed(sample))

    def parameter_names(self) -> list[str]:
        return ["mu", "d", *self.short_names, "sigma"]

    def search(self) -> SearchSpace:
        """With an AR term there are more local maxima, at which phi rather than d gives the persistence."""
        maxima = [[(0.3, 0.0, 0.0), (0.5, 0.0, 0.0), (0.8, 0.0, 0.0)]]
        if self.p:
            maxima += [[(0.1, 0.9, 0.0), (0.1, 0.97, -0.3)], [(0.4, 0.7, -0.4), (0.6, 0.7, -0.5)]]
        starts = [[[0.0, d, *self.first_lags(phi, theta)] for d, phi, theta in near] for near in maxima]
        return SearchSpace([(-10, 10), (1e-3, 1), *self.short_bounds], starts)

    def maximize(self, starts: Array, bounds: Array, window: Sample) -> Array | None:
        """With one maximum, try without bounds first: they seldom bind, and cost up to half the time."""
        if self.p == 0 and self.q <= 1:
            y = self.series(window)
            mean = y.mean()

            def errors(point: Array) -> Array:
                return self.filter(self.coefficients(point, mean), mean).residuals(y)[1:]

            start = min(starts, key=lambda point: np.sum(errors(point) ** 2))
            point, _, found, _, status = scipy.optimize.leastsq(
                errors, start, ftol=1e-13, xtol=1e-10, epsfcn=1e-10, maxfev=100, full_output=True
            )
            is_inside = (bounds[:, 0] < point).all() and (point < bounds[:, 1]).all()
            if status in CONVERGED and is_inside and np.isfinite(found["fvec"]).all():
                return point
        return super().maximize(starts, bounds, window)

    def coefficients(self, point: Array, mean: float) -> dict[str, float]:
        p = {"d": point[1], **self.from_correlations(point[2:])}
        unexplained = self.polynomials(p)[0].sum() * difference(p["d"], self.truncation).sum()
        return p | {"mu": point[0] + unexplained * mean}

    def filter(self, p: Params, mean: float) -> ArmaFilter:
        ar, ma = self.polynomials(p)
        return ArmaFilter(np.convolve(ar, difference(p["d"], self.truncation)), ma, p["mu"], mean)

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        y = self.series(sample)
        filter_ = self.filter(p, y[:fitted].mean())
        logarithms = self.expected_logarithms(filter_, y, first, steps)
        if self.average == "geometric":
            return np.exp(logarithms)
        jensen = jensen_correction(p["sigma"] ** 2 * np.cumsum(filter_.response(steps) ** 2), y[:fitted])
        return np.exp(logarithms + jensen)

    def expected_logarithms(self, filter_: ArmaFilter, y: Array, first: int, steps: int) -> Array:
        return filter_.expected(y, first, steps)


class ScaledLogArfima(LogArfima):
    """Scaled truncated log-ARFIMA (Hwang and Satchell 1998): the fractional weights are scaled to sum to
    one, and there is no intercept. delta is ln v before the window.
    """

    name = "scaled_log_arfima"

    def parameter_names(self) -> list[str]:
        return ["delta", *super().parameter_names()[1:]]

    def coefficients(self, point: Array, mean: float) -> dict[str, float]:
        return {"delta": mean + point[0], "d": point[1], **self.from_correlations(point[2:])}

    def filter(self, p: Params, mean: float) -> ArmaFilter:
        (ar, ma), weights = self.polynomials(p), difference(p["d"], self.truncation)[1:]
        return ArmaFilter(np.convolve(ar, np.append(1.0, -weights / weights.sum())), ma, 0.0, p["delta"])


@dataclass(kw_only=True)
class DetrendedLogArfima(LogArfima):
    """Detrended log-ARFIMA (Hwang and Satchell 1998): `log_arfima`, less the straight line by which its
    forecast of ln v moves over `trend_horizon` steps. Beyond those the line is level.
    """

    name = "detrended_log_arfima"
    trend_horizon: int = 120

    def __post_init__(self) -> None:
        self.trend_horizon = require_whole("trend_horizon", self.trend_horizon, 2, 10_000)
        super().__post_init__()

    def expected_logarithms(self, filter_: ArmaFilter, y: Array, first: int, steps: int) -> Array:
        horizon = self.trend_horizon
        paths = filter_.expected(y, first, max(steps, horizon))
        share = np.minimum(np.arange(1, steps + 1) / horizon, 1)
        return paths[:, :steps] - np.outer(paths[:, horizon - 1] - paths[:, 0], share)
