"""GARCH in which the weight of a shock moves smoothly with its sign or its size."""

from dataclasses import dataclass
from typing import Literal

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice
from volmodels.engine.expression import Value, exp, is_negative
from volmodels.family.equation import Presample, State
from volmodels.family.forecasting import iterate
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values


@dataclass(kw_only=True)
class Stgarch(ArchModel):
    """Smooth transition GARCH (Hagerud 1997; Gonzalez-Rivera 1998), with e = e[t-1]:

    h[t] = omega + ((1 - F) alpha + F delta) e^2 + beta h[t-1].

    The `logistic` F = 1 / (1 + exp(-theta e)) goes from falls to rises, and the `exponential`
    F = 1 - exp(-theta e^2) from small shocks to large ones.
    """

    name = "stgarch"
    transition: Literal["logistic", "exponential"] = "logistic"

    def __post_init__(self) -> None:
        require_choice("transition", self.transition, ("logistic", "exponential"))
        super().__post_init__()

    def parameters(self) -> list[Parameter]:
        logistic = self.transition == "logistic"
        speed = Parameter("theta", 0.1 if logistic else 0.01, 100, unit=-1 if logistic else -2, search="log")
        return [OMEGA, Parameter("alpha", 0, 2), Parameter("delta", 0, 2), Parameter("beta", lower=0), speed]

    def constraints(self, p: Values) -> list[Value]:
        return [1 - self.persistence(p)]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        weights = {"alpha": 1.4 * shock, "delta": 0.6 * shock, "beta": persistence - shock}
        return {"omega": 1 - persistence, "theta": 3.0 if persistence > 0.97 else 0.5, **weights}

    def start(self, p: Values, past: Presample) -> State:
        return [p.omega + past.mean(lambda e: self._news(p, e)) + p.beta * past.variance]

    def step(self, p: Values, state: State, e: Value) -> State:
        return [p.omega + self._news(p, e) + p.beta * state[0]]

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        if self.transition == "logistic" and self.errors.symmetric:  # F(e) + F(-e) = 1
            persistence = self.persistence(p)
            return iterate(self, lambda now: [p.omega + persistence * now[0]], state, exog)
        return super().expected_variances(p, state, exog)

    def persistence(self, p: Values) -> float:
        """Logistic: for symmetric errors. Exponential: of a high variance, which decides stationarity."""
        return p.beta + ((p.alpha + p.delta) / 2 if self.transition == "logistic" else p.delta)

    def _news(self, p: Values, e: Value) -> Value:
        if self.transition == "logistic":
            odds, fall = exp(-p.theta * abs(e)), is_negative(e)  # this way round it cannot overflow
            share = fall + (1 - 2 * fall) / (1 + odds)
        else:
            share = 1 - exp(-p.theta * e**2)
        return (p.alpha + share * (p.delta - p.alpha)) * e**2
