"""Short memory in an observed volatility."""

from dataclasses import dataclass

import numpy as np

from volmodels.fractional import divide
from volmodels.model import Target
from volmodels.observed.arma import STABLE, Filter, Orders
from volmodels.observed.model import EVERY_TARGET, Params
from volmodels.observed.quasi import QuasiModel, Search, normal_terms
from volmodels.sample import Array, Sample


@dataclass(kw_only=True)
class Arma(Orders, QuasiModel):
    """ARMA(p, q) of the volatility s = sqrt(v) (Poon 2005, 3.2.1): (1 - phi L) s = omega + (1 + theta L) u.

    The expected variance is the squared forecast of s plus the variance of its error. Errors of volatility
    grow with its level, so that of u is taken as a fixed share of the squared forecast.
    """

    name = "arma"
    targets = EVERY_TARGET
    target: Target = "close_to_close"
    p: int = 1

    def __post_init__(self) -> None:
        self.check_orders()
        super().__post_init__()

    @property
    def held_back(self) -> int:
        return 1

    def parameter_names(self) -> list[str]:
        return ["omega", *self.short_names, "sigma"]

    def search(self) -> Search:
        peaks = [[(0.2, 0.0), (0.7, 0.0), (0.95, 0.0)]]
        if self.p and self.q:  # a persistent series under much noise
            peaks += [[(0.95, -0.5), (0.98, -0.9)]]
        starts = [[[0.0, *self.first_lags(*shape)] for shape in near] for near in peaks]
        return Search([(-10, 10), *[STABLE] * (self.p + self.q)], starts)

    def decode(self, point: Array, window: Sample) -> Params:
        p = self.from_correlations(point[1:])
        p["omega"] = (point[0] / 10 + self.polynomials(p)[0].sum()) * np.sqrt(self.observed(window)).mean()
        filter_, x, _ = self._system(p, window, len(window))
        return p | {"sigma": np.sqrt(np.mean(filter_.residuals(x)[1:] ** 2))}

    def sizes(self, p: Params, window: Sample) -> Params:
        return dict.fromkeys(("omega", "sigma"), p["sigma"])

    def log_densities(self, p: Params, window: Sample) -> Array:
        filter_, x, _ = self._system(p, window, len(window))
        return normal_terms(filter_.residuals(x)[1:] ** 2, p["sigma"] ** 2)

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        filter_, x, mean = self._system(p, sample, fitted)
        s = mean + x[1:fitted]
        # The share of E s^2 that is the error's, such that the window's forecasts add up to its variances.
        share = max(1 - float(np.sum((s - filter_.residuals(x)[1:fitted]) ** 2) / (s @ s)), 0.0)
        expected = mean + filter_.expected(x, first, steps)
        # E s[h]^2 = (E s[h])^2 + the sum over the steps i up to h of response[h - i]^2 share E s[i]^2
        feedback = np.append(1.0, np.zeros(steps - 1)) - share * filter_.response(steps) ** 2
        return np.where(expected > 0, divide(expected**2, feedback), np.nan)

    def _system(self, p: Params, sample: Sample, fitted: int) -> tuple[Filter, Array, float]:
        """The filter, the volatility less the window's mean, and that mean."""
        s, (ar, ma) = np.sqrt(self.observed(sample)), self.polynomials(p)
        mean = s[:fitted].mean()
        return Filter(ar, ma, p["omega"] - ar.sum() * mean), s - mean, mean
