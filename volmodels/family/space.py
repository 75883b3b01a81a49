"""The parameter space of an equation: its free parameters, constraints and starting points."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from volmodels.core.sample import Array
from volmodels.engine.expression import Value, is_negative, log
from volmodels.family.equation import Equation
from volmodels.family.parameters import Values
from volmodels.stats.autoregression import hull_of_stable, largest_root, partials_of, weights_of

#: An estimate this close to a constraint, for returns of unit variance, is on the boundary.
NEAR = 1e-7


class Space:
    """A point has a coordinate per `free` parameter, and is feasible where `normals point >= limits`.

    Stability is not a linear constraint on the `stable_weights`, so their coordinates are their partial
    autocorrelations. If one of them is fixed that cannot be: they are then held in the convex hull of the
    stable weights, and the `barrier` excludes the rest of it.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.parameters = equation.all_parameters
        self.names = [each.name for each in self.parameters]
        tied = equation.tied(Values(dict.fromkeys(self.names, 0.0)))
        self._joint = list(equation.from_search(Values(dict.fromkeys(self.names, 0.0))))
        self._check_fixed([name for name in self.names if name not in {*tied, *self._joint}])
        self.free = [each for each in self.parameters if each.name not in {*tied, *equation.fixed}]
        self._stable = equation.stable_weights()
        places = [i for i, each in enumerate(self.free) if each.name in self._stable]
        self._partials = places if len(places) == len(self._stable) else []
        ranges = [sorted(map(each.to_search, (each.lower, each.upper))) for each in self.free]
        for i in self._partials:
            ranges[i] = [-1.0, 1.0]
        self.bounds = tuple(np.reshape(ranges, (-1, 2)).T)
        self.normals, self.limits = self._linearise()
        guesses = [self._feasible(self._guess(guess)) for guess in equation.guesses()]
        if self._has_barrier:
            guesses = self._made_stable(guesses)
        self.guesses = np.array(list(dict.fromkeys(map(tuple, guesses))))

    def complete(self, free: Sequence[Value], fixed: Sequence[Value]) -> Values:
        """Every parameter, from the values of the free and of the fixed ones."""
        p = Values(zip((each.name for each in self.free), free, strict=True))
        p.update(zip(self.equation.fixed, fixed, strict=True))
        p.update(self.equation.tied(p))
        return Values({name: p[name] for name in self.names})

    def from_search(self, point: Sequence[Value]) -> list[Value]:
        """The values of the free parameters."""
        free = [each.from_search(x) for each, x in zip(self.free, point, strict=True)]
        for i, weight in zip(self._partials, weights_of(point[i] for i in self._partials), strict=True):
            free[i] = weight
        p = Values(zip((each.name for each in self.free), free, strict=True))
        return list((p | self.equation.from_search(p)).values())

    def barrier(self, p: Values) -> Value:
        """A penalty: zero, but not finite at unstable weights that the linear constraints allow."""
        if not self._has_barrier:
            return 0.0
        partials = partials_of([p[name] for name in self._stable])
        return log(math.prod(is_negative(x**2 - 1 - NEAR) for x in partials))

    def on_boundary(self, point: Array) -> tuple[str, ...]:
        """The parameters that appear in a constraint which binds."""
        involved = np.abs(self.normals[self.normals @ point - self.limits < NEAR]).sum(axis=0)
        if involved[self._partials].any() or (self._has_barrier and self._largest_root(point) > 1 - NEAR):
            involved += [each.name in self._stable for each in self.free]  # a root depends on them all
        is_joint = np.array([each.name in self._joint for each in self.free], dtype=bool)
        involved += is_joint * involved[is_joint].any()
        return tuple(each.name for each, binds in zip(self.free, involved, strict=True) if binds)

    @property
    def _has_barrier(self) -> bool:
        return len(self._stable) > 2 and not self._partials

    def _largest_root(self, point: Array) -> float:
        p = self.complete(self.from_search(list(point)), list(self.equation.fixed.values()))
        return largest_root([p[name] for name in self._stable]) if np.isfinite(point).all() else math.nan

    def _check_fixed(self, allowed: list[str]) -> None:
        by_name = dict(zip(self.names, self.parameters, strict=True))
        for name, value in self.equation.fixed.items():
            if name not in allowed:
                raise ValueError(
                    f"{self.equation.name} cannot fix {name!r}: it estimates {', '.join(allowed)}"
                    + (
                        f", and with these settings {', '.join(self._joint)} only together"
                        * bool(self._joint)
                    )
                )
            lower, upper = by_name[name].lower, by_name[name].upper
            if by_name[name].unit:  # of its bounds, only the sign holds in every unit
                lower, upper = 0 if lower >= 0 else -math.inf, math.inf
            if not lower <= value <= upper:
                raise ValueError(f"fixed {name} must lie between {lower:g} and {upper:g}, got {value:g}")

    def _linearise(self) -> tuple[Array, Array]:
        k, fixed = len(self.free), self.equation.fixed
        rows = []
        for axis, lower, upper in zip(np.eye(k), *self.bounds, strict=True):
            rows += [(axis, lower), (-axis, -upper)]
        # Read the constraints off at the origin and along each axis. One that involves a fixed parameter
        # with a unit would differ from window to window; NaN marks it, and it is left out.
        with_unit = {each.name for each in self.parameters if each.unit}
        held = [math.nan if name in with_unit else value for name, value in fixed.items()]
        p = self.complete(list(np.eye(k + 1)[1:]), held)
        constraints = self.equation.constraints(p)
        if self._stable and not self._partials:
            terms = [1.0, *(p[name] for name in self._stable)]
            for row in hull_of_stable(len(self._stable)):
                constraints.append(sum(c * term for c, term in zip(row, terms, strict=True)))
        for values in constraints:
            values = np.broadcast_to(values, k + 1)
            rows.append((values[1:] - values[0], -values[0]))
        if any(limit > 1e-12 and not normal.any() for normal, limit in rows):
            raise self._infeasible()
        rows = [(normal, limit) for normal, limit in rows if math.isfinite(limit) and normal.any()]
        normals = np.array([normal for normal, _ in rows]).reshape(len(rows), k)
        return normals, np.array([limit for _, limit in rows], dtype=float)

    def _guess(self, guess: dict[str, float]) -> Array:
        point = np.array([each.to_search(guess.get(each.name, each.guess)) for each in self.free], float)
        point[self._partials] = partials_of(list(point[self._partials]))
        return point

    def _feasible(self, point: Array) -> Array:
        """Project onto the worst violated constraint until none is left."""
        for _ in range(2000):
            slack = self.normals @ point - self.limits
            if slack.min(initial=0) > -1e-13:
                return point
            normal = self.normals[slack.argmin()]
            point = point - normal * slack.min() / (normal @ normal)
        raise self._infeasible()

    def _made_stable(self, points: list[Array]) -> list[Array]:
        """Move each point toward the weights with the smallest largest root, until it is stable."""
        is_weight = np.array([each.name in self._stable for each in self.free], dtype=bool)
        axes, safest = np.eye(len(is_weight))[:, is_weight], points[0]
        if is_weight.any():
            found = scipy.optimize.minimize(
                lambda x: self._largest_root(axes @ x), safest[is_weight], method="Powell"
            )
            safest = axes @ found.x
        if not self._largest_root(safest) < 1 + NEAR:
            raise self._infeasible()
        paths = ([x + share * is_weight * (safest - x) for share in np.linspace(0, 1, 21)] for x in points)
        return [next((x for x in path if self._largest_root(x) < 1 - NEAR), path[-1]) for path in paths]

    def _infeasible(self) -> ValueError:
        return ValueError(
            f"with {dict(self.equation.fixed)} fixed, {self.equation.name} breaks its constraints: "
            "the variance must stay positive and the persistence at most one"
        )
