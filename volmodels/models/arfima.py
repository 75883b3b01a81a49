"""Long memory in the logarithm of an observed variance (Hwang and Satchell 1998)."""

from dataclasses import dataclass

import numpy as np

from volmodels.fractional import difference
from volmodels.observed.arma import STABLE, Filter, Orders
from volmodels.observed.model import Params, jensen_correction
from volmodels.observed.quasi import QuasiModel, Search, normal_terms
from volmodels.sample import Array, Sample
from volmodels.settings import require_whole


@dataclass(kw_only=True)
class LogArfima(Orders, QuasiModel):
    """Log-ARFIMA(p, d, q) (Hwang and Satchell 1998): (1 - phi L) (1 - L)^d ln v = mu + (1 + theta L) u.

    (1 - L)^d stops after `truncation` lags, and ln v is at its mean before the window. The forecast is
    exp(E ln v) times Jensen's correction for normal u with the deviation sigma.
    """

    name = "log_arfima"
    truncation: int = 100

    def __post_init__(self) -> None:
        self.check_orders()
        self.truncation = require_whole("truncation", self.truncation, 2, 100_000)
        super().__post_init__()

    @property
    def held_back(self) -> int:
        return 1

    def parameter_names(self) -> list[str]:
        return ["mu", "d", *self.short_names, "sigma"]

    def search(self) -> Search:
        """With phi there are more peaks, where it takes over the persistence from d."""
        peaks = [[(0.3, 0.0, 0.0), (0.5, 0.0, 0.0), (0.8, 0.0, 0.0)]]
        if self.p:
            peaks += [[(0.1, 0.9, 0.0), (0.1, 0.97, -0.3)], [(0.4, 0.7, -0.4), (0.6, 0.7, -0.5)]]
        starts = [[[0.0, d, *self.first_lags(phi, theta)] for d, phi, theta in near] for near in peaks]
        return Search([(-10, 10), (1e-3, 1), *[STABLE] * (self.p + self.q)], starts)

    def decode(self, point: Array, window: Sample) -> Params:
        p = {"d": point[1], **self.from_correlations(point[2:])}
        p |= self.location(point[0], p, np.log(self.observed(window)).mean())
        filter_, x, _ = self._system(p, window, len(window))
        return p | {"sigma": np.sqrt(np.mean(filter_.residuals(x)[1:] ** 2))}

    def log_densities(self, p: Params, window: Sample) -> Array:
        filter_, x, _ = self._system(p, window, len(window))
        return normal_terms(filter_.residuals(x)[1:] ** 2, p["sigma"] ** 2)

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        filter_, x, presample = self._system(p, sample, fitted)
        jensen = jensen_correction(p["sigma"] ** 2 * np.cumsum(filter_.response(steps) ** 2), x[:fitted])
        return np.exp(presample + self.expected_logarithms(filter_, x, first, steps) + jensen)

    def fractional(self, d: float) -> Array:
        return difference(d, self.truncation)

    def location(self, coordinate: float, p: Params, mean: float) -> dict[str, float]:
        """The search measures it from the mean of ln v."""
        return {"mu": coordinate / 10 + self._ar(p).sum() * mean}

    def presample_and_intercept(self, p: Params, mean: float) -> tuple[float, float]:
        return mean, p["mu"]

    def expected_logarithms(self, filter_: Filter, x: Array, first: int, steps: int) -> Array:
        return filter_.expected(x, first, steps)

    def _ar(self, p: Params) -> Array:
        return np.convolve(self.polynomials(p)[0], self.fractional(p["d"]))

    def _system(self, p: Params, sample: Sample, fitted: int) -> tuple[Filter, Array, float]:
        """The filter, ln v less its value before the window, and that value."""
        y, ar = np.log(self.observed(sample)), self._ar(p)
        presample, intercept = self.presample_and_intercept(p, y[:fitted].mean())
        return Filter(ar, self.polynomials(p)[1], intercept - ar.sum() * presample), y - presample, presample


class ScaledLogArfima(LogArfima):
    """Scaled truncated log-ARFIMA (Hwang and Satchell 1998): the fractional weights are scaled to sum to
    one, and there is no intercept. delta is ln v before the window.
    """

    name = "scaled_log_arfima"

    def parameter_names(self) -> list[str]:
        return ["delta", *super().parameter_names()[1:]]

    def fractional(self, d: float) -> Array:
        weights = super().fractional(d)[1:]
        return np.append(1.0, -weights / weights.sum())

    def location(self, coordinate: float, p: Params, mean: float) -> dict[str, float]:
        return {"delta": mean + 10 * coordinate}

    def presample_and_intercept(self, p: Params, mean: float) -> tuple[float, float]:
        return p["delta"], 0.0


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

    def expected_logarithms(self, filter_: Filter, x: Array, first: int, steps: int) -> Array:
        horizon = self.trend_horizon
        paths = filter_.expected(x, first, max(steps, horizon))
        share = np.minimum(np.arange(1, steps + 1) / horizon, 1)
        return paths[:, :steps] - np.outer(paths[:, horizon - 1] - paths[:, 0], share)
