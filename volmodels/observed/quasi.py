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

#: Finite-difference steps, relative to a parameter's size: for first derivatives, and for second ones.
STEP, WIDE_STEP = 1e-6, 1e-4
#: A search that stalls is accepted if the mean log-likelihood's gradient is below this.
FLAT = 1e-3
#: The first step of a search is this times the gradient. A longer one may land where the filter overflows.
GRADIENT_SCALE = 0.02
#: A coordinate this close to a bound is on it. Least squares approaches a bound, and never reaches it.
NEAR = 1e-5
STOPPING = {"ftol": 1e-15 * GRADIENT_SCALE, "gtol": 1e-8 * GRADIENT_SCALE, "maxiter": 300, "maxcor": 20}


class SearchSpace(NamedTuple):
    """Bounds and starting points, in coordinates that do not depend on the unit of the data."""

    bounds: Sequence[tuple[float, float]]
    #: A group of points for each possible local maximum. A search starts from the best of each group.
    starts: Sequence[Sequence[Sequence[float]]]


class QuasiModel(SeriesModel):
    errors_note = "Standard errors are robust (quasi-maximum likelihood)."

    @abstractmethod
    def search(self) -> SearchSpace: ...

    @abstractmethod
    def decode(self, point: Array, window: Sample) -> Params:
        """The parameters at a point of the search, with those that follow from them in closed form."""

    def sizes(self, p: Params, window: Sample) -> Params:
        """The typical scale of each parameter whose scale is not one."""
        return {}

    def solve(self, window: Sample) -> Params | None:
        point = self._best_point(window)
        return None if point is None else self.decode(point, window)

    def parameters_bounded_by(self, coordinate: int) -> list[str]:
        """The parameters that are constrained when this coordinate of the search is at a bound."""
        return [self.parameter_names()[coordinate]]

    def on_boundary(self, window: Sample) -> tuple[str, ...]:
        point, bounds = self._best_point(window), np.array(self.search().bounds)
        reached = (
            [] if point is None else np.flatnonzero(np.abs(bounds.T - point).min(axis=0) < NEAR).tolist()
        )
        held = {name for coordinate in reached for name in self.parameters_bounded_by(coordinate)}
        return tuple(name for name in self.parameter_names() if name in held)

    def _best_point(self, window: Sample) -> Array | None:
        bounds, starts = self.search()
        maxima = [
            self.maximize(np.array(near, dtype=float), np.array(bounds, dtype=float), window)
            for near in starts
        ]
        found = [point for point in maxima if point is not None]
        logliks = np.array([self.log_densities(self.decode(point, window), window).sum() for point in found])
        # A tie goes to the first, not to rounding.
        return found[np.argmax(logliks > logliks.max() - 1e-4)] if found else None

    def maximize(self, starts: Array, bounds: Array, window: Sample) -> Array | None:
        """The local maximum from the best of the `starts`; None if the search does not converge."""

        def loss(point: Array) -> float:
            mean = self.log_densities(self.decode(point, window), window).mean()
            return -float(mean) if math.isfinite(mean) else 1e10

        def loss_and_gradient(point: Array) -> tuple[float, Array]:
            steps = STEP * np.eye(len(point))
            slopes = [(loss(point + step) - loss(point - step)) / (2 * STEP) for step in steps]
            return GRADIENT_SCALE * (loss(point) - offset), GRADIENT_SCALE * np.array(slopes)

        start = min(starts, key=loss)
        offset = loss(start)  # takes the unit of the data out of the stopping rule
        found = scipy.optimize.minimize(
            loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=STOPPING
        )
        unblocked = np.clip(found.x - found.jac / GRADIENT_SCALE, *bounds.T) - found.x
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
