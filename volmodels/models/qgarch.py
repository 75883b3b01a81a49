"""Quadratic GARCH, whose news impact curve is shifted sideways."""

from volmodels.core.sample import Array
from volmodels.engine.expression import Value
from volmodels.family.equation import Presample, State
from volmodels.family.forecasting import iterate
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values


class Qgarch(ArchModel):
    """QGARCH (Sentana 1995): h[t] = omega + alpha (e[t-1] - gamma)^2 + beta h[t-1]."""

    name = "qgarch"

    def parameters(self) -> list[Parameter]:
        return [
            OMEGA,
            Parameter("alpha", lower=0),
            Parameter("gamma", -10, 10, unit=1),
            Parameter("beta", lower=0),
        ]

    def constraints(self, p: Values) -> list[Value]:
        return [1 - self.persistence(p)]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {"omega": 1 - persistence, "alpha": shock, "gamma": 0.2, "beta": persistence - shock}

    def start(self, p: Values, past: Presample) -> State:
        return [p.omega + p.alpha * past.mean(lambda e: (e - p.gamma) ** 2) + p.beta * past.variance]

    def step(self, p: Values, state: State, e: Value) -> State:
        return [p.omega + p.alpha * (e - p.gamma) ** 2 + p.beta * state[0]]

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        intercept, persistence = p.omega + p.alpha * p.gamma**2, self.persistence(p)
        return iterate(self, lambda now: [intercept + persistence * now[0]], state, exog)

    def persistence(self, p: Values) -> float:
        return p.alpha + p.beta
