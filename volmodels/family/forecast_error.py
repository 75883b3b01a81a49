"""Estimation by forecast error at one horizon (Zumbach 2004, section 7).

The error at an origin is the root of the mean variance forecast for the next `fit_horizon` periods, less the
root of their mean squared residual. The parameters of the mean and of the error distribution keep their
maximum-likelihood values.
"""

from functools import cached_property
from typing import Protocol, cast

import numpy as np
import scipy

from volmodels.core.sample import Array, Sample
from volmodels.family.compiled import CompiledEquation
from volmodels.family.equation import State, flatten, map_state
from volmodels.family.likelihood import Optima
from volmodels.family.parameters import Values
from volmodels.stats.inference import sandwich

#: The finite-difference step, in the coordinates of the search.
STEP = 1e-5
#: The number of searches, from the best of the guesses and the maximum-likelihood estimate.
SEARCHES = 3
#: Tolerances of a search: for reported estimates, and where only the forecasts matter.
EXACT, ROUGH = 1e-13, 1e-8
#: Relative to the lowest loss: minima closer than the first are the same; those above the second are dropped.
SAME_MINIMUM, LARGEST_LOSS_RATIO = 1e-4, 1.05
#: The most forecasts that are held at once.
MOST_CELLS = 4_000_000


class Aggregated(Protocol):
    """A model whose forecast is linear in its state and in squared sums that no parameter affects."""

    def known_squares(self, state: State, steps: int) -> Array: ...

    def mean_forecasts(self, p: Values, states: Array, known_squares: Array) -> Array: ...


class ForecastError:
    """The criterion on one window, as a function of the parameters of the variance equation.

    The others are held at `anchor`.
    """

    def __init__(self, model: CompiledEquation, window: Sample, anchor: Array) -> None:
        self.model, self.window, self.anchor = model, window, anchor
        self.space, self.table = model.likelihood.space, model.table(window, len(window))
        held = [*model.mean_parameters(), *model.errors.parameters]
        self.searched = np.array([each not in held for each in self.space.free], dtype=bool)
        self.scale = self.table.constants[0, 1]
        params = self._decode(anchor[None]).params
        residual = model.likelihood.filter(self.table, params, np.array([0]), self.table.length).residual
        mean_square = np.convolve(residual[model.burn_in + 1 :] ** 2, np.ones(model.fit_horizon), "valid")
        self.realized = np.sqrt(mean_square / model.fit_horizon) / self.scale

    def minimize(self) -> Optima:
        starts = np.vstack([self.anchor, np.where(self.searched, self.space.guesses, self.anchor)])
        if self.searched.any():
            best = np.argsort(self._loss(self.errors(starts)))[:SEARCHES]
            starts = np.array([starts[0], *map(self._descend, starts[best])])
        return self.model.likelihood.evaluate(self.table, starts[[self._loss(self.errors(starts)).argmin()]])

    def local_minima(self, starts: Array) -> Optima:
        """The distinct local minima from these starts, best first, without those far above the best."""
        points = np.array([self._descend(start, ROUGH) for start in starts])
        losses = self._loss(self.errors(points))
        order = np.argsort(losses)
        ratios = losses[order] / losses.min()
        is_kept = np.append(True, (np.diff(ratios) > SAME_MINIMUM) & (ratios[1:] < LARGEST_LOSS_RATIO))
        points = points[order[is_kept]]
        return self.model.likelihood.evaluate(self.table.take(np.zeros(len(points), np.int64)), points)

    def errors(self, points: Array) -> Array:
        """A row per point and a column per origin, in standard deviations of the window's returns."""
        cells = len(points) * len(self.realized) * self.model.fit_horizon
        parts = np.array_split(points, min(cells // MOST_CELLS + 1, len(points)))
        return np.sqrt(np.vstack([self._forecasts(part) for part in parts])) / self.scale - self.realized

    def covariance(self, point: Array) -> Array:
        """The free parameters' covariance, in the unit of the data, allowing for overlapping errors."""
        errors, slopes = self._linearise(point)
        searched = sandwich(slopes.T @ slopes, slopes * errors[:, None], lags=2 * self.model.fit_horizon)
        params = self._decode(self._around(point)).params
        values = np.array([params[each.name] for each in self.space.free])
        to_reported = np.subtract(*np.split(values[:, 1:], 2, axis=1)) / self._widths(point)
        return to_reported @ searched @ to_reported.T

    def _forecasts(self, points: Array) -> Array:
        """Forecasts of the mean variance over the horizon: a row per point and a column per origin."""
        model, p, copies = self.model, self._decode(points).params, np.zeros(len(points), np.int64)
        first, origins = copies + model.burn_in, copies + len(self.realized)
        if not model.is_linear:
            filtered = model.likelihood.filter(self.table.take(copies), p, first, origins).state
            states = np.reshape(filtered, (-1, len(points), len(self.realized)))
            return cast(Aggregated, model).mean_forecasts(p, states, self._known_squares)
        state = model.likelihood.states(self.table.take(copies), p, first, origins, model.fit_horizon)
        # By linearity, the forecasts from each unit state and from the zero state give those of every origin.
        entries = np.reshape(flatten(state), (-1, len(points), len(self.realized)))
        units = iter(np.tile(np.eye(len(entries), len(entries) + 1), len(points)) * self.scale**2)
        from_units = self._mean_forecasts(p, map_state(lambda _: next(units), state), len(points))
        constant = from_units[:, -1:]
        return constant + np.einsum("pe,epo->po", from_units[:, :-1] - constant, entries) / self.scale**2

    @cached_property
    def _known_squares(self) -> Array:
        model, p = self.model, self._decode(self.anchor[None]).params
        first, origins = np.array([[model.burn_in], [len(self.realized)]])
        state = model.likelihood.states(self.table, p, first, origins, model.fit_horizon)
        return cast(Aggregated, model).known_squares(state, model.fit_horizon)

    def _mean_forecasts(self, p: Values, state: State, points: int) -> Array:
        exog = np.broadcast_to(0.0, (self.model.fit_horizon, len(state[0])))
        each = p.take(np.arange(points).repeat(len(state[0]) // points))
        return self.model.expected_variances(each, state, exog).mean(axis=0).reshape(points, -1)

    def _descend(self, start: Array, tolerance: float = EXACT) -> Array:
        """Minimise from `start`, preconditioned by the Gauss-Newton Hessian there, which saves most steps."""
        _, slopes = self._linearise(start)
        curvature = 2 * slopes.T @ slopes / len(slopes)
        if not np.isfinite(curvature).all():
            return start
        sizes, axes = np.linalg.eigh(curvature)
        basis = np.eye(len(start))[:, self.searched] @ (axes / np.sqrt(sizes.clip(0) + 1e-4))

        def loss_and_gradient(x: Array) -> tuple[float, Array]:
            errors, slopes = self._linearise(start + basis @ x)
            gradient = 2 * errors @ slopes @ basis[self.searched] / len(errors)
            return (float(self._loss(errors)), gradient) if np.isfinite(gradient).all() else (1e6, 0 * x)

        slack = self.space.normals @ start - self.space.limits
        within = scipy.optimize.LinearConstraint(self.space.normals @ basis, lb=-slack)
        found = scipy.optimize.minimize(
            loss_and_gradient,
            np.zeros(len(sizes)),
            jac=True,
            method="SLSQP",
            constraints=within,
            tol=tolerance,
        )
        point = start + basis @ found.x
        return point if (self.space.normals @ point >= self.space.limits - 1e-9).all() else start

    def _linearise(self, point: Array) -> tuple[Array, Array]:
        """The errors, and their derivatives with a column per searched parameter."""
        errors = self.errors(self._around(point))
        return errors[0], np.subtract(*np.split(errors[1:], 2)).T / self._widths(point)

    def _around(self, point: Array) -> Array:
        """The point, a step up along each searched parameter, and a step down."""
        steps = STEP * np.eye(len(point))[self.searched]
        return np.vstack([point, point + steps, point - steps]).clip(*self.space.bounds)

    def _widths(self, point: Array) -> Array:
        return np.subtract(*np.split(self._around(point)[1:], 2)).sum(axis=1).clip(STEP)

    def _decode(self, points: Array) -> Optima:
        copies = np.zeros(len(points), np.int64)
        return self.model.likelihood.decode(self.table.take(copies), points, np.zeros(len(points)))

    @staticmethod
    def _loss(errors: Array) -> Array:
        return np.nan_to_num(np.mean(errors**2, axis=-1), nan=np.inf)
