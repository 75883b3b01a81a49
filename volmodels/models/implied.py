"""Implied volatility as a forecast of the variance to come."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from volmodels.core.model import Target
from volmodels.core.sample import MONTH, Array, Sample
from volmodels.models.har import LogHar
from volmodels.observed.model import Params
from volmodels.observed.quasi import QuasiModel, SearchSpace, normal_terms

DYNAMICS = LogHar(target="implied")
#: The quantiles of the window's implied variance between which the regression's power holds.
USUAL = (0.1, 0.9)


@dataclass(kw_only=True)
class Implied(QuasiModel):
    """Implied volatility without its bias (Poon 2005, 10.4): ln E v[t+1] = alpha + beta ln implied[t].

    The regression minimises QLIKE, so it is unbiased for the variance and never negative. Without a risk
    premium alpha would be zero and beta one. A power cannot be trusted far from the data, so outside the
    `USUAL` range the variance goes on in proportion. For later steps, implied variance follows its own
    log-HAR, with normal errors.
    """

    name = "implied"
    targets = ("close_to_close", "realized")
    target: Target = "close_to_close"

    @property
    def held_back(self) -> int:
        return MONTH

    def other_needs(self) -> list[str]:
        return ["implied"]

    def parameter_names(self) -> list[str]:
        return ["alpha", "beta"]

    def search(self) -> SearchSpace:
        return SearchSpace([(0, 4)], [[[1.0]]])

    def parameters_bounded_by(self, coordinate: int) -> list[str]:
        return ["beta"]

    def decode(self, point: Array, window: Sample) -> Params:
        ratios = self.observed(window)[MONTH:] / _power(window, point[0])
        return {"alpha": np.log(ratios.mean()), "beta": point[0]}

    def solve(self, window: Sample) -> Params | None:
        return super().solve(window) if DYNAMICS.solve(window) else None

    def log_densities(self, p: Params, window: Sample) -> Array:
        return normal_terms(self.observed(window)[MONTH:], np.exp(p["alpha"]) * _power(window, p["beta"]))

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        window, beta = sample.cut(0, fitted), p["beta"]
        dynamics = DYNAMICS.solve(window)
        assert dynamics, "there are no parameters without them"
        design, coefficients, residuals = DYNAMICS.system(dynamics, sample, fitted)
        mean = np.hstack([design.series[first:], design.iterate(coefficients, first, steps)[:, :-1]])
        responses = design.responses(coefficients, steps)[:-1, 0]
        variance = np.append(1e-30, residuals.var() * np.cumsum(responses**2))

        def moment(power: float, lower: float, upper: float) -> Array:
            """E[implied^power; lower < ln implied < upper]."""
            centre, spread = mean + power * variance, np.sqrt(variance)
            inside = special.ndtr((upper - centre) / spread) - special.ndtr((lower - centre) / spread)
            return np.exp(power * mean + power**2 * variance / 2) * inside

        low, high = np.log(np.quantile(window["implied"], USUAL))
        below, above = moment(1, -np.inf, low), moment(1, high, np.inf)
        tails = np.exp((beta - 1) * low) * below + np.exp((beta - 1) * high) * above
        return np.exp(p["alpha"]) * (moment(beta, low, high) + tails)


def _power(window: Sample, beta: float) -> Array:
    """The previous day's implied variance to the power beta; linear outside the `USUAL` range."""
    implied = window["implied"][MONTH - 1 : -1]
    return implied * implied.clip(*np.quantile(window["implied"], USUAL)) ** (beta - 1)
