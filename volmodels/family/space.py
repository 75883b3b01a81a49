"""Where the optimiser may go: the free parameters of an equation, their constraints and starting points."""

import math
from collections.abc import Sequence

import numpy as np

from volmodels.engine.expression import Value
from volmodels.family.equation import GUESSES, Equation
from volmodels.family.parameters import Values
from volmodels.sample import Array

#: An estimate this close to a constraint, for returns of unit variance, is on the boundary.
NEAR = 1e-7


class Space:
    """A point has a coordinate per `free` parameter, and is feasible where `normals point >= limits`."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.parameters = equation.all_parameters
        self.names = [each.name for each in self.parameters]
        tied = equation.tied(Values(dict.fromkeys(self.names, 0.0)))
        self._check_fixed([name for name in self.names if name not in tied])
        self.free = [each for each in self.parameters if each.name not in {*tied, *equation.fixed}]
        ranges = [sorted(map(each.to_search, (each.lower, each.upper))) for each in self.free]
        self.bounds = tuple(np.reshape(ranges, (-1, 2)).T)
        self.normals, self.limits = self._linearise()
        guesses = [self._feasible(self._guess(*pair)) for pair in GUESSES]
        self.guesses = np.array(list(dict.fromkeys(map(tuple, guesses))))

    def complete(self, free: Sequence[Value], fixed: Sequence[Value]) -> Values:
        """Every parameter, from the values of the free and of the fixed ones."""
        p = Values(zip((each.name for each in self.free), free, strict=True))
        p.update(zip(self.equation.fixed, fixed, strict=True))
        p.update(self.equation.tied(p))
        return Values({name: p[name] for name in self.names})

    def on_boundary(self, point: Array) -> tuple[str, ...]:
        """The parameters that appear in a constraint which binds."""
        involved = np.abs(self.normals[self.normals @ point - self.limits < NEAR]).sum(axis=0)
        return tuple(each.name for each, binds in zip(self.free, involved, strict=True) if binds)

    def _check_fixed(self, allowed: list[str]) -> None:
        by_name = dict(zip(self.names, self.parameters, strict=True))
        for name, value in self.equation.fixed.items():
            if name not in allowed:
                raise ValueError(
                    f"{self.equation.name} cannot fix {name!r}: it estimates {', '.join(allowed)}"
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
        for values in self.equation.constraints(self.complete(list(np.eye(k + 1)[1:]), held)):
            values = np.broadcast_to(values, k + 1)
            rows.append((values[1:] - values[0], -values[0]))
        if any(limit > 1e-12 and not normal.any() for normal, limit in rows):
            raise self._infeasible()
        rows = [(normal, limit) for normal, limit in rows if math.isfinite(limit) and normal.any()]
        normals = np.array([normal for normal, _ in rows]).reshape(len(rows), k)
        return normals, np.array([limit for _, limit in rows], dtype=float)

    def _guess(self, shock: float, persistence: float) -> Array:
        guess = self.equation.guess(shock, persistence)
        return np.array([each.to_search(guess.get(each.name, each.guess)) for each in self.free], dtype=float)

    def _feasible(self, point: Array) -> Array:
        """Project onto the worst violated constraint until none is left."""
        for _ in range(2000):
            slack = self.normals @ point - self.limits
            if slack.min(initial=0) > -1e-13:
                return point
            normal = self.normals[slack.argmin()]
            point = point - normal * slack.min() / (normal @ normal)
        raise self._infeasible()

    def _infeasible(self) -> ValueError:
        return ValueError(
            f"with {dict(self.equation.fixed)} fixed, {self.equation.name} breaks its constraints: "
            "the variance must stay positive and the persistence at most one"
        )
