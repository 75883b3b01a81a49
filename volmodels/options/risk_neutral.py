"""The variance of the coming days under Duan's (1995) risk-neutral measure.

    r[t] = rate - dividend yield - h[t] / 2 + sqrt(h[t]) z*[t],    z[t] = z*[t] - risk premium

h is the same function of past z as in the fitted model. The model's mean serves the history only.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volmodels.family.equation import Presample
from volmodels.family.fit import ArchFit
from volmodels.family.parameters import Values
from volmodels.family.state import State, map_state
from volmodels.models.egarch import CENTRE, Egarch
from volmodels.models.fiegarch import FiegarchFit
from volmodels.models.garch import Lagged
from volmodels.registry import create_model
from volmodels.sample import Array
from volmodels.settings import require_choice, require_number

PRICING_MODELS = ("fiegarch", "egarch", "garch", "gjr")
#: Per day, decimal squared. An explosive path is held here, so that it stays a number and a martingale.
CEILING = 1.0
#: Days in one matrix product. Each leaves out the later days, which have no weight.
STRIDE = 64


def check_model(name: str, settings: Mapping[str, Any]) -> None:
    require_choice("the model for option prices", name, PRICING_MODELS)
    _refuse_outside_series(create_model(name, **settings))


def _refuse_outside_series(model: Any) -> None:
    if model.regressors or model.events:
        raise ValueError("options cannot be priced with regressors or events, which have no risk-neutral law")


@dataclass(frozen=True)
class Process:
    """A model on the eve of the first simulated day, in the unit of its returns."""

    model: Lagged
    p: Values
    state: State
    #: Taylor's C': the mean of |z| that real shocks have.
    centre: float = CENTRE
    #: The history's standardized residuals, if there is one.
    residuals: Array | None = None

    @classmethod
    def of_fit(cls, fit: Any) -> "Process":
        if not isinstance(fit, ArchFit) or fit._model.name not in PRICING_MODELS:
            raise ValueError(
                f"options need a fit of {', '.join(PRICING_MODELS)}, without activity, but got {fit!r}"
            )
        model: Any = fit._model
        _refuse_outside_series(model)
        if not fit.converged:
            raise ValueError(f"{model.name} did not converge, so it cannot price options")
        residuals = fit._standardized[model.burn_in :]
        centre = fit.centre if isinstance(fit, FiegarchFit) else float(np.abs(residuals).mean())
        return cls(model, fit._p, map_state(float, fit._state), centre, residuals)

    @classmethod
    def of_params(cls, name: str, params: Mapping[str, float], variance: float) -> "Process":
        """After a past in which the variance stood at `variance`, as it does on the first day."""
        require_choice("model", name, PRICING_MODELS)
        p = Values({key: require_number(key, value) for key, value in dict(params).items()})
        orders = {} if name == "fiegarch" else {"p": len(p.lags("beta")), "q": len(p.lags("alpha")) or 1}
        model: Any = create_model(name, **orders)
        names = [each.name for each in model.parameters()]
        if set(p) - {"mu"} != set(names):
            raise ValueError(f"params of {name} must be {', '.join(names)}, got {', '.join(map(str, p))}")
        for each in model.parameters():
            lowest = 0.0 if each.unit == "level" else each.lower  # that bound is for unit variance
            if not lowest <= p[each.name] <= each.upper:
                raise ValueError(f"{each.name} must be from {lowest:g} to {each.upper:g}, got {p[each.name]}")
        if name == "gjr" and min(np.add(p.lags("alpha"), p.lags("gamma"))) < 0:
            raise ValueError("alpha + gamma must not be negative, as a fall could make the variance so")
        return cls(model, p, model.start(p, Presample(variance))).starting_at(variance)

    def starting_at(self, variance: float) -> "Process":
        return replace(self, state=[float(self.model.level(self.p, variance)), *self.state[1:]])

    @property
    def variance(self) -> float:
        """Of the first day."""
        return float(self.model.variance(self.p, self.state))

    def variances(self, days: int, mean_size: float, ceiling: float) -> "Variances":
        """Its next `days`, for shocks whose mean of |z| is `mean_size`."""
        if isinstance(self.model, Egarch):
            return InLogarithms(self, self.model, days, mean_size, ceiling)
        return Stepped(self, days, ceiling)


class Variances(ABC):
    #: A path that needs no shocks, for the control variate.
    deterministic: Array

    @abstractmethod
    def after(self, z: Array) -> Array:
        """Each day's variance, which rests on the earlier days' `z`: a row per day, a column per path."""


class Stepped(Variances):
    """By the model's own step, on all paths at once."""

    def __init__(self, process: Process, days: int, ceiling: float) -> None:
        self.process, self.ceiling = process, ceiling
        state = map_state(np.atleast_1d, process.state)
        with np.errstate(over="ignore"):
            expected = process.model.expected_variances(process.p.as_arrays(), state, np.zeros((days, 1)))
        self.deterministic = np.minimum(expected[:, 0], ceiling)

    def after(self, z: Array) -> Array:
        model, p, state = self.process.model, self.process.p, self.process.state
        variances = np.empty(z.shape)
        for today, shocks in zip(variances, z, strict=True):
            np.minimum(state[0], self.ceiling, out=today)
            state = model.step(p, [today, *state[1:]], np.sqrt(today) * shocks)
        return variances


class InLogarithms(Variances):
    """ln h is what the history alone would make it, plus a weighted sum of the news since.

    The first part is the same on every path and the second is a matrix product, whatever the filter's lags.
    Simulated shocks are larger on average than real ones, and the filter would add the difference up. So
    their size is shifted to the history's (Taylor 2000, equation 39).
    """

    def __init__(self, process: Process, model: Egarch, days: int, mean_size: float, ceiling: float) -> None:
        p, self.highest = process.p, math.log(ceiling)
        self.impacts = list(zip(p.lags("alpha"), p.lags("gamma"), strict=True))
        self.offset = mean_size + CENTRE - process.centre
        self.known = _levels(model, p, p.omega, process.state, days)
        response = _levels(model, p, 0.0, model.after_news(p, [1.0] + [0.0] * (model.q - 1)), days - 1)
        # weights[t, s] is that of day s's news in day t's ln h: response[t - s - 1], or zero.
        self.weights = np.lib.stride_tricks.sliding_window_view(np.r_[response[::-1], np.zeros(days)], days)[
            ::-1
        ]
        self.deterministic = self._filter(np.full((days, 1), mean_size), np.zeros((days, 1)))[:, 0]

    def after(self, z: Array) -> Array:
        return self._filter(np.abs(z), z)

    def _filter(self, sizes: Array, z: Array) -> Array:
        days, news = len(z), np.zeros(z.shape)
        sizes -= self.offset
        for lag, (alpha, gamma) in enumerate(self.impacts[:days]):
            news[lag:] += alpha * sizes[: days - lag] + gamma * z[: days - lag]
        levels = np.empty(z.shape)
        for start in range(0, days, STRIDE):
            stop = start + STRIDE
            np.matmul(self.weights[start:stop, :stop].copy(), news[:stop], out=levels[start:stop])
        levels += self.known[:, None]
        return np.exp(np.minimum(levels, self.highest, out=levels), out=levels)


def _levels(model: Egarch, p: Values, omega: float, state: State, days: int) -> Array:
    """ln h on each day, if no shock has an impact."""
    step, levels = model.without_news(p, omega), np.empty(days)
    for day in range(days):
        levels[day], state = state[0], step(state)
    return levels
