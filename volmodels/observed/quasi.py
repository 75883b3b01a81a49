"""Estimation by quasi-maximum likelihood, for models whose likelihood is one cheap pass over the window."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from volmodels.inference import sandwich
from volmodels.observed.model import Params, SeriesModel
from volmodels.sample import Array, Sample

#: Of finite differences, relative to a parameter's size: for first derivatives, and for second ones.
STEP, WIDE_STEP = 1e-6, 1e-4
#: The mean log-likelihood's slope at which a search that stalls is still accepted.
FLAT = 1e-3
#: The first step of a search is this times the gradient. A longer one may land where the filter overflows.
CAUTION = 0.02
STOPPING = {"ftol": 1e-15 * CAUTION, "gtol": 1e-8 * CAUTION, "maxiter": 300, "maxcor": 20}


class Search(NamedTuple):
    """In coordinates that do not depend on the unit of the data."""

    bounds: Sequence[tuple[float, float]]
    #: For each peak that the likelihood may have, some points near it. A search begins at the best of them.
    starts: Sequence[Sequence[Sequence[float]]]


class QuasiModel(SeriesModel):
    errors_note = "Standard errors are robust (quasi-maximum likelihood)."

    @abstractmethod
    def search(self) -> Search: ...

    @abstractmethod
    def decode(self, point: Array, window: Sample) -> Params:
        """The parameters at a point of the search, with those that follow from them in closed form."""

    def sizes(self, p: Params, window: Sample) -> Params:
        """The typical size of the parameters for which it is not one."""
        return {}

    def solve(self, window: Sample) -> Params | None:
        bounds, starts = self.search()

        def loss(point: Array) -> float:
            mean = self.log_densities(self.decode(point, window), window).mean()
            return -float(mean) if math.isfinite(mean) else 1e10

        def loss_and_gradient(point: Array) -> tuple[float, Array]:
            steps = STEP * np.eye(len(point))
            slopes = [(loss(point + step) - loss(point - step)) / (2 * STEP) for step in steps]
            return CAUTION * (loss(point) - offset), CAUTION * np.array(slopes)

        def climb(start: Array) -> scipy.optimize.OptimizeResult:
            return scipy.optimize.minimize(
                loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=STOPPING
            )

        def is_flat(found: scipy.optimize.OptimizeResult) -> bool:
            unblocked = np.clip(found.x - found.jac / CAUTION, *np.transpose(bounds)) - found.x
            return bool(np.abs(unblocked).max() < FLAT)

        offset = loss(
            np.array(starts[0][0], dtype=float)
        )  # takes the unit of the data out of the stopping rule
        peaks = [climb(min(np.array(near, dtype=float), key=loss)) for near in starts]
        # A tie goes to the first, not to rounding.
        best = min(filter(is_flat, peaks), key=lambda found: round(found.fun / CAUTION, 7), default=None)
        return None if best is None else self.decode(best.x, window)

    def covariance(self, p: Params, window: Sample) -> Array:
        sizes = self.sizes(p, window)
        point, steps = np.array(list(p.values())), np.diag([WIDE_STEP * sizes.get(name, 1.0) for name in p])

        def scores(at: Array) -> Array:
            up, down = (
                np.array([self.log_densities(dict(zip(p, x, strict=True)), window) for x in points])
                for points in (at + steps, at - steps)
            )
            return (up - down).T / (2 * np.diag(steps))

        hessian = np.array([(scores(point + step) - scores(point - step)).sum(axis=0) for step in steps])
        return sandwich(-hessian / (2 * np.diag(steps))[:, None], scores(point))


def normal_terms(squares: Array, variance: Array | float) -> Array:
    """Normal log densities. With an observed variance in the place of the squares, their sum is QLIKE."""
    return -0.5 * (np.log(2 * np.pi * variance) + squares / variance)
