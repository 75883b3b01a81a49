"""Implied volatility as a forecast of the variance to come."""

from dataclasses import dataclass

import numpy as np

from volmodels.model import Target
from volmodels.models.har import LogHar
from volmodels.observed.model import MONTH, Params
from volmodels.observed.quasi import QuasiModel, Search, normal_terms
from volmodels.observed.regression import smearing
from volmodels.sample import Array, Sample

DYNAMICS = LogHar(target="implied")


@dataclass(kw_only=True)
class Implied(QuasiModel):
    """Implied volatility without its bias (Poon 2005, 10.4): ln E v[t+1] = alpha + beta ln implied[t].

    The regression minimises QLIKE, so it is unbiased for the variance and never negative. Without a risk
    premium alpha would be zero and beta one. For later steps, implied variance follows its own log-HAR.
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

    def search(self) -> Search:
        return Search([(0, 4)], [[1.0]])

    def decode(self, point: Array, window: Sample) -> Params:
        v, implied = self._pairs(window)
        return {"alpha": np.log(np.mean(v / implied ** point[0])), "beta": point[0]}

    def solve(self, window: Sample) -> Params | None:
        return super().solve(window) if DYNAMICS.solve(window) else None

    def log_densities(self, p: Params, window: Sample) -> Array:
        v, implied = self._pairs(window)
        return normal_terms(v, np.exp(p["alpha"]) * implied ** p["beta"])

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        dynamics = DYNAMICS.solve(sample.cut(0, fitted))
        assert dynamics, "there are no parameters without them"
        design, coefficients, residuals = DYNAMICS.system(dynamics, sample, fitted)
        logarithms = np.hstack([design.series[first:], design.iterate(coefficients, first, steps)[:, :-1]])
        corrections = smearing(p["beta"] * design.responses(coefficients, steps), residuals)
        return np.exp(p["alpha"] + p["beta"] * logarithms) * np.append(1.0, corrections[:-1])

    def _pairs(self, window: Sample) -> tuple[Array, Array]:
        return self.observed(window)[MONTH:], window["implied"][MONTH - 1 : -1]
