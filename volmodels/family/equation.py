"""What a model of the ARCH family states, and the settings that all of them take.

    r[t] = mean[t] + e[t],    e[t] = sqrt(h[t]) z[t]

A model carries a state, a list of numbers from which h follows. Its methods are plain arithmetic: they
are run on arrays to forecast and simulate, and on expressions to compile the likelihood with its exact
derivatives. So they take exp, log and is_negative from `engine.expression`, and never branch on a value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal

import pandas as pd

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice, require_names, require_number, require_whole
from volmodels.engine.expression import Value, mean, sqrt
from volmodels.family.distributions import DISTRIBUTIONS, Distribution
from volmodels.family.parameters import Parameter, Values, lag_names
from volmodels.family.state import State

MAX_LAGS = 30
#: Pairs of (weight of the last shock, persistence) to start from. The second eight are for doubtful fits.
GUESSES = (
    (0.05, 0.98), (0.10, 0.95), (0.02, 0.995), (0.12, 0.85),
    (0.20, 0.60), (0.04, 0.90), (0.10, 0.20), (0.004, 0.998),
    (0.40, 0.95), (0.60, 0.70), (0.20, 0.99), (0.03, 0.70),
    (0.01, 0.97), (0.30, 0.32), (0.0, 0.9999), (0.0, 0.99),
)  # fmt: skip


@dataclass(frozen=True)
class Presample:
    """What stands in for the time before the first observation."""

    variance: Value
    #: The window's residuals, unless the variance was given as a number.
    residual: Value | None = None

    def mean(self, f: Callable[[Value], Value]) -> Value:
        """The mean of f(e): over the window, or else over a rise and a fall of one standard deviation."""
        if self.residual is None:
            return 0.5 * (f(sqrt(self.variance)) + f(-sqrt(self.variance)))
        return mean(f(self.residual))


@dataclass(kw_only=True)
class Equation(ABC):
    """The fields are the settings; docs/arch-family.md describes them."""

    name: ClassVar[str]
    #: Whether a regressor may lower the recursion's level without making the variance negative.
    in_logarithms: ClassVar[bool] = False
    #: Whether the recursion is for the variance itself, so that an event's mean is all that matters of it.
    is_for_variance: ClassVar[bool] = True

    mean: Literal["constant", "zero"] = "constant"
    ar: int = 0
    in_mean: Literal["none", "volatility", "variance"] = "none"
    dist: Literal["normal", "t", "skewt", "ged"] = "normal"
    regressors: Sequence[str] = ()
    events: Sequence[str] = ()
    fixed: Mapping[str, float] = field(default_factory=dict)
    trim: float = 0.0
    presample: float | None = None
    burn_in: int = 0
    criterion: Literal["likelihood", "forecast_error"] = "likelihood"
    fit_horizon: int = 22

    def __post_init__(self) -> None:
        require_choice("mean", self.mean, ("constant", "zero"))
        require_choice("in_mean", self.in_mean, ("none", "volatility", "variance"))
        require_choice("dist", self.dist, DISTRIBUTIONS)
        self.ar = require_whole("ar", self.ar, 0, MAX_LAGS)
        require_choice("criterion", self.criterion, ("likelihood", "forecast_error"))
        self.burn_in = require_whole("burn_in", self.burn_in, 0)
        self.fit_horizon = require_whole("fit_horizon", self.fit_horizon, 1)
        if self.criterion == "likelihood" and self.fit_horizon != Equation.fit_horizon:
            raise ValueError('fit_horizon has no effect without criterion = "forecast_error"')
        self.trim = 0.0 if self.trim == 0 else require_number("trim", self.trim, 0, 0.25)
        if self.presample is not None:
            self.presample = require_number("presample", self.presample, above=0)
        self.regressors = require_names("regressors", self.regressors)
        self.events = require_names("events", self.events)
        columns = ("returns", *self.regressors, *self.events)
        if len(set(columns)) < len(columns):
            raise ValueError(
                f"regressors and events must be distinct columns other than returns, got {columns[1:]}"
            )
        if isinstance(self.fixed, pd.Series):
            self.fixed = self.fixed.to_dict()
        if not isinstance(self.fixed, Mapping):
            raise ValueError(f"fixed must map parameter names to values, got {self.fixed!r}")
        self.fixed = {name: require_number(f"fixed {name}", value) for name, value in self.fixed.items()}

    # Every model states these.

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Those of the variance equation."""

    @abstractmethod
    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        """A starting point for returns of unit variance, from one of the `GUESSES`."""

    @abstractmethod
    def start(self, p: Values, past: Presample) -> State:
        """The state for the first observation."""

    @abstractmethod
    def step(self, p: Values, state: State, e: Value) -> State:
        """The state for the next observation, after the residual `e`."""

    @abstractmethod
    def persistence(self, p: Values) -> float:
        """The share of a shock to the variance that is left one period later."""

    @abstractmethod
    def expected_variances(self, p: Values, state: State, drives: Array) -> Array:
        """A row per step and a column per origin. `drives` has that shape too, and is to be `driven` in."""

    # And these where it differs.

    def constraints(self, p: Values) -> list[Value]:
        """Linear combinations of parameters that may not be negative."""
        return []

    def stable_weights(self) -> list[str]:
        """The weights of an autoregression, by lag, whose roots may not leave the unit circle."""
        return []

    def from_search(self, p: Values) -> dict[str, Value]:
        """Parameters that are searched in other coordinates, which `p` holds under the same names.

        Their bounds, constraints and guesses are then those of the coordinates. None of them can be fixed.
        """
        return {}

    def guesses(self) -> list[dict[str, float]]:
        """Every starting point. Those past the first eight are for doubtful fits."""
        return [self.guess(*pair) for pair in GUESSES]

    def tied(self, p: Values) -> dict[str, Value]:
        """Parameters that are linear functions of the others."""
        return {}

    def sketch(self) -> "Equation | None":
        """A cheaper equation with nearly the same likelihood, whose Hessian then guides the search."""
        return None

    def variance(self, p: Values, state: State) -> Value:
        return state[0]

    def level(self, p: Values, variance: Value) -> Value:
        """A variance on the scale of the recursion."""
        return variance

    def driven(self, state: State, drive: Value) -> State:
        """The state with the outside regressors' term added."""
        return [state[0] + drive, *state[1:]]

    def log_density(self, p: Values, state: State, e: Value) -> Value:
        return self.errors.log_density(p, e, self.variance(p, state))

    def draw(self, p: Values, state: State, z: Array, uniform: Array) -> Array:
        """A residual, from a standardized error and a spare random number."""
        return sqrt(self.variance(p, state)) * z

    def rescale(self, p: Values, scale: Value, regressor_scales: Sequence[Value]) -> Values:
        """The same model for returns multiplied by `scale`, and each regressor by its own."""
        level = self.level(p, scale**2)
        scaled = Values(p)
        for each in self.all_parameters:
            if each.unit:
                scaled[each.name] = p[each.name] * (level if each.unit == "level" else scale**each.unit)
        for name, size in zip(self.regressors, regressor_scales, strict=True):
            scaled[self.coefficient(name)] = scaled[self.coefficient(name)] / self.level(p, size)
        return scaled

    # The rest follows from the settings.

    @property
    def errors(self) -> Distribution:
        return DISTRIBUTIONS[self.dist]

    @property
    def held_back(self) -> int:
        """The first observations of a window, which serve only as lags."""
        return max(self.ar, 1 if self.regressors else 0)

    @property
    def is_driven(self) -> bool:
        """Whether anything but its own state enters a forecast."""
        return bool(self.regressors or self.events)

    def mean_parameters(self) -> list[Parameter]:
        found = [Parameter("mu", unit=1)] if self.mean == "constant" else []
        found += [Parameter(name) for name in lag_names("ar", self.ar)]
        if self.in_mean != "none":
            found.append(Parameter("premium", unit=-1 if self.in_mean == "variance" else 0))
        return found

    def outside_parameters(self) -> list[Parameter]:
        names = map(self.coefficient, (*self.regressors, *self.events))
        return [Parameter(name) if self.in_logarithms else Parameter(name, 0, unit="level") for name in names]

    @cached_property
    def all_parameters(self) -> list[Parameter]:
        return [
            *self.mean_parameters(),
            *self.parameters(),
            *self.outside_parameters(),
            *self.errors.parameters,
        ]

    def coefficient(self, column: str) -> str:
        return f"xi_{column}"

    def expected_return(self, p: Values, lags: Sequence[Value], variance: Value) -> Value:
        total = p.get("mu", 0.0) + sum(weight * lag for weight, lag in zip(p.lags("ar"), lags, strict=True))
        if self.in_mean == "none":
            return total
        return total + p.premium * (variance if self.in_mean == "variance" else sqrt(variance))

    def regressor_drive(self, p: Values, values: Sequence[Value]) -> Value:
        pairs = zip(self.regressors, values, strict=True)
        return sum(p[self.coefficient(name)] * self.level(p, x) for name, x in pairs)

    def event_drive(self, p: Values, values: Sequence[Value]) -> Value:
        return sum(p[self.coefficient(name)] * x for name, x in zip(self.events, values, strict=True))
