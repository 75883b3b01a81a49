"""The variance equation that an ARCH model defines, and the settings that all of them take.

    r[t] = mean[t] + e[t],    e[t] = sqrt(h[t]) z[t]

A model carries a state, a list of numbers from which h follows. An entry may also be a queue: a tuple of past
values, oldest first. A step may read only a queue's oldest value, and must `push` once.

The methods are plain arithmetic: they run on arrays to forecast and simulate, and on expressions to compile
the likelihood with its exact derivatives. So they take exp, log and is_negative from `engine.expression`, and
never branch on a value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice, require_names, require_number, require_whole
from volmodels.engine.expression import Value, mean, sqrt
from volmodels.family.distributions import DISTRIBUTIONS, Distribution
from volmodels.family.parameters import Parameter, Values, lag_names

State = list[Value]
Queue = tuple[Value, ...]


MAX_LAGS = 30
#: The factor by which `check_units` rescales the returns.
SCALE = 4.0
#: Starting values of (ARCH weight, persistence). The second eight are tried if the first eight disagree.
GUESSES = (
    (0.05, 0.98), (0.10, 0.95), (0.02, 0.995), (0.12, 0.85),
    (0.20, 0.60), (0.04, 0.90), (0.10, 0.20), (0.004, 0.998),
    (0.40, 0.95), (0.60, 0.70), (0.20, 0.99), (0.03, 0.70),
    (0.01, 0.97), (0.30, 0.32), (0.0, 0.9999), (0.0, 0.99),
)  # fmt: skip


def push(queue: Queue, value: Value) -> Queue:
    return (*queue[1:], value)


def map_state(f: Callable[[Value], Value], state: State) -> State:
    return [tuple(map(f, entry)) if isinstance(entry, tuple) else f(entry) for entry in state]


def flatten(state: State) -> list[Value]:
    return [x for entry in state for x in (entry if isinstance(entry, tuple) else [entry])]


@dataclass(frozen=True)
class Presample:
    """The values assumed for the time before the first observation."""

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
    #: Whether the recursion is in logarithms, so that a regressor's term may be negative.
    in_logarithms: ClassVar[bool] = False
    #: Whether the recursion is for the variance itself, so that a forecast needs only an event's mean.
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

    # Every model defines these.

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """The parameters of the variance equation."""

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
    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        """A row per step and a column per origin. `exog` has that shape, and enters by `add_exogenous`."""

    # A model may override these.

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
        """Every starting point. Those past the first eight are tried only if the first eight disagree."""
        return [self.guess(*pair) for pair in GUESSES]

    def tied(self, p: Values) -> dict[str, Value]:
        """Parameters that are linear functions of the others."""
        return {}

    def approximation(self) -> "Equation | None":
        """A cheaper equation with nearly the same likelihood, whose Hessian then guides the search."""
        return None

    def variance(self, p: Values, state: State) -> Value:
        return state[0]

    def level(self, p: Values, variance: Value) -> Value:
        """A variance on the scale of the recursion."""
        return variance

    def add_exogenous(self, state: State, exog_term: Value) -> State:
        """The state with the term of the exogenous regressors and events added."""
        return [state[0] + exog_term, *state[1:]]

    def log_density(self, p: Values, state: State, e: Value) -> Value:
        return self.errors.log_density(p, e, self.variance(p, state))

    def draw(self, p: Values, state: State, z: Array, uniform: Array) -> Array:
        """A simulated residual, from a standardized error and an independent uniform."""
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
    def has_exogenous(self) -> bool:
        """Whether a forecast has an exogenous term."""
        return bool(self.regressors or self.events)

    def mean_parameters(self) -> list[Parameter]:
        found = [Parameter("mu", unit=1)] if self.mean == "constant" else []
        found += [Parameter(name) for name in lag_names("ar", self.ar)]
        if self.in_mean != "none":
            found.append(Parameter("premium", unit=-1 if self.in_mean == "variance" else 0))
        return found

    def exogenous_parameters(self) -> list[Parameter]:
        names = map(self.coefficient, (*self.regressors, *self.events))
        return [Parameter(name) if self.in_logarithms else Parameter(name, 0, unit="level") for name in names]

    @cached_property
    def all_parameters(self) -> list[Parameter]:
        return [
            *self.mean_parameters(),
            *self.parameters(),
            *self.exogenous_parameters(),
            *self.errors.parameters,
        ]

    def coefficient(self, column: str) -> str:
        return f"xi_{column}"

    def expected_return(self, p: Values, lags: Sequence[Value], variance: Value) -> Value:
        total = p.get("mu", 0.0) + sum(weight * lag for weight, lag in zip(p.lags("ar"), lags, strict=True))
        if self.in_mean == "none":
            return total
        return total + p.premium * (variance if self.in_mean == "variance" else sqrt(variance))

    def regressor_term(self, p: Values, values: Sequence[Value]) -> Value:
        pairs = zip(self.regressors, values, strict=True)
        return sum(p[self.coefficient(name)] * self.level(p, x) for name, x in pairs)

    def event_term(self, p: Values, values: Sequence[Value]) -> Value:
        return sum(p[self.coefficient(name)] * x for name, x in zip(self.events, values, strict=True))


def check_units(equation: Equation) -> None:
    """Refuse an equation whose rescaled parameters do not give the rescaled variance.

    Estimation runs on returns of unit variance, so a wrong `Parameter.unit` would spoil every result.
    """
    guess = equation.guess(*GUESSES[0])
    p = Values()
    for each in equation.all_parameters:  # shifted, as a zero is the same in every unit
        p[each.name] = np.clip(guess.get(each.name, each.guess) + 0.01, each.lower, each.upper)
    with np.errstate(all="ignore"):
        scaled = equation.rescale(p, SCALE, [1.0] * len(equation.regressors))
        ratio = _after_shocks(equation, scaled, SCALE) / _after_shocks(equation, p, 1.0) / SCALE**2
        is_one_number = len(equation.start(p, Presample(1.0))) == 1
    if is_one_number and not np.isclose(equation.variance(p, [equation.level(p, SCALE)]), SCALE):
        raise ValueError(f"in {equation.name}, `level` must be the inverse of `variance`: override both")
    if abs(ratio - 1) > 1e-6:
        units = ", ".join(f"{each.name}: {each.unit!r}" for each in equation.parameters())
        raise ValueError(
            f"{equation.name} depends on the unit of the returns: give each Parameter the `unit` that it "
            f"has in the equation (they are {units}), or override `rescale`"
        )


def _after_shocks(equation: Equation, p: Values, scale: float) -> float:
    state = equation.start(p, Presample(scale**2))
    for shock in (-1.5, 0.5):
        state = equation.step(p, state, shock * scale)
    return equation.variance(p, state)
