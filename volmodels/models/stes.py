"""Exponential smoothing whose speed depends on the day's return."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from volmodels.core.model import Target
from volmodels.core.sample import Array, Sample
from volmodels.engine.caching import compiled
from volmodels.family.forecasting import GRID, carry_forward
from volmodels.observed.model import EVERY_TARGET, Params
from volmodels.observed.quasi import QuasiModel, SearchSpace, normal_terms

#: The bound on gamma_sign and gamma_size, for returns of unit variance.
STEEPEST = 3.0


@dataclass(kw_only=True)
class Stes(QuasiModel):
    """Smooth transition exponential smoothing (J. Taylor 2004): h = a v + (1 - a) h, by least QLIKE, with

    a = 1 / (1 + exp(beta + gamma_sign r + gamma_size |r|)).

    Later steps average over the window's days, each rescaled to the current variance. The model has no mean
    reversion, so h is kept within its range in the window.
    """

    name = "stes"
    targets = EVERY_TARGET
    target: Target = "close_to_close"

    @property
    def held_back(self) -> int:
        return 1

    def other_needs(self) -> list[str]:
        return ["returns"]

    def parameter_names(self) -> list[str]:
        return ["beta", "gamma_sign", "gamma_size"]

    def search(self) -> SearchSpace:
        return SearchSpace(
            [(-6, 8), *[(-STEEPEST, STEEPEST)] * 2], [[[beta, 0, 0] for beta in (-2, 0, 1.5, 3, 4.5)]]
        )

    def decode(self, point: Array, window: Sample) -> Params:
        size = window["returns"].std()
        return {"beta": point[0], "gamma_sign": point[1] / size, "gamma_size": point[2] / size}

    def sizes(self, p: Params, window: Sample) -> Params:
        return dict.fromkeys(("gamma_sign", "gamma_size"), 1 / window["returns"].std())

    def log_densities(self, p: Params, window: Sample) -> Array:
        return normal_terms(self.observed(window)[1:], self._smoothed(p, window, len(window))[:-1])

    def paths(self, p: Params, sample: Sample, fitted: int, first: int, steps: int) -> Array:
        smoothed = self._smoothed(p, sample, fitted)
        expected, grid = smoothed[: fitted - 1], smoothed[fitted - 1] * GRID
        surprise = self.observed(sample)[1:fitted] / expected
        weight = _weight(p, np.sqrt(grid)[:, None] * sample["returns"][1:fitted] / np.sqrt(expected))
        # h is the expectation of v, so future ratios v / h are rescaled to a mean of one.
        following = grid[:, None] * (1 + weight * (surprise / surprise.mean() - 1))
        following = following.clip(
            np.minimum(grid, expected.min())[:, None], np.maximum(grid, expected.max())[:, None]
        )
        return carry_forward(
            grid, following, np.full(fitted - 1, 1 / (fitted - 1)), smoothed[first:], steps
        ).T

    def _smoothed(self, p: Params, sample: Sample, fitted: int) -> Array:
        v = np.array(self.observed(sample), dtype=np.float64)
        return _smooth(v, _weight(p, sample["returns"]), v[:fitted].mean())


def _weight(p: Params, returns: Array) -> Array:
    return special.expit(-p["beta"] - p["gamma_sign"] * returns - p["gamma_size"] * np.abs(returns))


@compiled
def _smooth(v: Array, weight: Array, level: float) -> Array:
    smoothed = np.empty(len(v))
    for t in range(len(v)):
        level = weight[t] * v[t] + (1 - weight[t]) * level
        smoothed[t] = level
    return smoothed
