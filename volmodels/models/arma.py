"""Short memory in an observed volatility."""

from dataclasses import dataclass

import numpy as np

from volmodels.core.model import Target
from volmodels.core.sample import Array, Sample
from volmodels.observed.arma import ArmaFilter, ArmaModel
from volmodels.observed.model import EVERY_TARGET, Params
from volmodels.observed.quasi import SearchSpace
from volmodels.stats.fractional import divide


@dataclass(kw_only=True)
class Arma(ArmaModel):
    """ARMA(p, q) of the volatility s = sqrt(v) (Poon 2005, 3.2.1): (1 - phi L) s = omega + (1 + theta L) u.

    The expected variance is the squared forecast of s plus the variance of its error. Errors of volatility
    grow with its level, so that of u is taken as a fixed share of the squared forecast.
    """

    name = "arma"
    targets = EVERY_TARGET
    target: Target = "close_to_close"
    p: int = 1

    def series(self, sample: Sample) -> Array:
        return np.sqrt(self.observed(sample))

    def parameter_names(self) -> list[str]:
        return ["omega", *self.short_names, "sigma"]

    def search(self) -> SearchSpace:
        maxima = [[(0.2, 0.0), (0.7, 0.0), (0.95, 0.0)]]
        if self.p and self.q:  # a persistent series under much noise
            maxima += [[(0.95, -0.5), (0.98, -0.9)]]
        starts = [[[0.0, *self.first_lags(*shape)] for shape in near] for near in maxima]
        return SearchSpace([(-10, 10), *self.short_bounds], starts)

    def coefficients(self, point: Array, mean: float) -> dict[str, float]:
        p = self.from_correlations(point[1:])
        return p | {"omega": (point[0] + self.polynomials(p)[0].sum()) * mean}

    def filter(self, p: Params, mean: float) -> ArmaFilter:
        return ArmaFilter(*self.polynomials(p), p["omega"], mean)

    def sizes(self, p: Params, window: Sample) -> Params:
        return dict.fromkeys(("omega", "sigma"), p["sigma"])

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        s = self.series(sample)
        filter_ = self.filter(p, s[:fitted].mean())
        within = (s - filter_.residuals(s))[1:fitted]
        # The share of E s^2 that is the error's, such that the window's forecasts add up to its variances.
        share = max(1 - float(np.sum(within**2) / np.sum(s[1:fitted] ** 2)), 0.0)
        expected = filter_.expected(s, first, steps)
        # E s[h]^2 = (E s[h])^2 + the sum over the steps i up to h of response[h - i]^2 share E s[i]^2
        feedback = np.append(1.0, np.zeros(steps - 1)) - share * filter_.response(steps) ** 2
        return np.where(expected > 0, divide(expected**2, feedback), np.nan)
