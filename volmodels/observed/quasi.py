"""Estimation by quasi-maximum likelihood, for models whose likelihood is one cheap pass over the window."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from volmodels.core.sample import Array, Sample
from volmodels.observed.model import Params, SeriesModel
from volmodels.stats.inference import sandwich

#: Of finite differences, relative to a parameter's size: for first derivatives, and for second ones.
STEP, WIDE_STEP = 1e-6, 1e-4
#: The mean log-likelihood's slope at which a search that stalls is still accepted.
FLAT = 1e-3
#: The first step of a search is this times the gradient. A longer one may land where the filter overflows.
CAUTION = 0.02
#: A coordinate this close to a bound is on it. Least squares approaches a bound, and never reaches it.
NEAR = 1e-5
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
        point = self._best_point(window)
        return None if point is None else self.decode(point, window)

    def held_by(self, coordinate: int) -> list[str]:
        """The parameters that a bound on this coordinate of the search holds back."""
        return [self.parameter_names()[coordinate]]

    def on_boundary(self, window: Sample) -> tuple[str, ...]:
        point, bounds = self._best_point(window), np.array(self.search().bounds)
        reached = (
            [] if point is None else np.flatnonzero(np.abs(bounds.T - point).min(axis=0) < NEAR).tolist()
        )
        held = {name for coordinate in reached for name in self.held_by(coordinate)}
        return tuple(name for name in self.parameter_names() if name in held)

    def _best_point(self, window: Sample) -> Array | None:
        bounds, starts = self.search()
        peaks = [
            self.climb(np.array(near, dtype=float), np.array(bounds, dtype=float), window) for near in starts
        ]
        found = [point for point in peaks if point is not None]
        heights = np.array([self.log_densities(self.decode(point, window), window).sum() for point in found])
        # A tie goes to the first, not to rounding.
        return found[np.argmax(heights > heights.max() - 1e-4)] if found else None

    def climb(self, starts: Array, bounds: Array, window: Sample) -> Array | None:
        """From the best of the `starts` to the peak above it; None if the search stalls on a slope."""

        def loss(point: Array) -> float:
            mean = self.log_densities(self.decode(point, window), window).mean()
            return -float(mean) if math.isfinite(mean) else 1e10

        def loss_and_gradient(point: Array) -> tuple[float, Array]:
            steps = STEP * np.eye(len(point))
            slopes = [(loss(point + step) - loss(point - step)) / (2 * STEP) for step in steps]
            return CAUTION * (loss(point) - offset), CAUTION * np.array(slopes)

        start = min(starts, key=loss)
        offset = loss(start)  # takes the unit of the data out of the stopping rule
        found = scipy.optimize.minimize(
            loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=STOPPING
        )
        unblocked = np.clip(found.x - found.jac / CAUTION, *bounds.T) - found.x
        return found.x if np.abs(unblocked).max() < FLAT and offset < 1e10 else None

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
