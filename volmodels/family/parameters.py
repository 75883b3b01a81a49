"""The declaration of a parameter, and a set of parameter values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from volmodels.core.sample import Positions
from volmodels.engine.expression import Value, exp

#: The least intercept of a variance equation, in units of the window's variance.
FLOOR = 1e-8


@dataclass(frozen=True)
class Parameter:
    """Bounds and guesses are for returns of unit variance.

    `unit` is the power of the returns' unit that the parameter carries, or "level" for the unit of the
    recursion (a variance in GARCH, a volatility in TGARCH). The optimiser moves along `search`, which
    should be the scale on which the likelihood is nearest to a parabola.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    unit: int | Literal["level"] = 0
    search: Literal["linear", "reciprocal", "log"] = "linear"
    guess: float = 0.0

    def to_search(self, value: float) -> float:
        return value if self.search == "linear" else math.log(value) if self.search == "log" else 1 / value

    def from_search(self, x: Value) -> Value:
        return x if self.search == "linear" else exp(x) if self.search == "log" else 1 / x


OMEGA = Parameter("omega", lower=FLOOR, unit="level")


def lag_names(name: str, lags: int) -> list[str]:
    """alpha for one lag; alpha_1, alpha_2, ... for more."""
    return [name] if lags == 1 else [f"{name}_{lag}" for lag in range(1, lags + 1)]


class Values(dict[str, Any]):
    """Parameters by name, also as attributes. Each is a float, an array with one per origin, or an `Expr`."""

    def __getattr__(self, name: str) -> Value:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def lags(self, name: str) -> list[Value]:
        if name in self:
            return [self[name]]
        found: list[Value] = []
        while (lagged := f"{name}_{len(found) + 1}") in self:
            found.append(self[lagged])
        return found

    def as_arrays(self) -> "Values":
        """From floats to the parameters of a single origin."""
        return Values({name: np.array([value], dtype=np.float64) for name, value in self.items()})

    def take(self, where: Any) -> "Values":
        """Index every array alike."""
        return Values({name: values[where] for name, values in self.items()})

    def distinct(self) -> tuple["Values", Positions]:
        """One entry for each run of origins that share their parameters, and each origin's run."""
        table = np.array(list(self.values()))
        begins = np.append(True, (table[:, 1:] != table[:, :-1]).any(axis=0))
        return self.take(begins), np.cumsum(begins) - 1

    def runs(self) -> Iterator[tuple["Values", slice]]:
        """Each run of origins with the same parameters: those parameters as floats, and the origins."""
        shared, run = self.distinct()
        edges = np.searchsorted(run, np.arange(run[-1] + 2))
        for i in range(run[-1] + 1):
            yield shared.take(i), slice(edges[i], edges[i + 1])
