"""Asymmetric power ARCH, which estimates the power of the volatility that it models."""

from volmodels.engine.expression import TINY, Value
from volmodels.family.equation import Presample, State
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values

#: About the minimum of E (|z| - gamma z)^delta over gamma and delta, for normal errors.
LEAST_NEWS = 0.8


class Aparch(ArchModel):
    """APARCH (Ding, Granger and Engle 1993), with h = s^2:

    s[t]^delta = omega + alpha (|e[t-1]| - gamma e[t-1])^delta + beta s[t-1]^delta.
    """

    name = "aparch"
    is_for_variance = False

    def parameters(self) -> list[Parameter]:
        shape = Parameter("gamma", -0.9997, 0.9997), Parameter("beta", lower=0), Parameter("delta", 0.05, 4)
        return [OMEGA, Parameter("alpha", lower=0), *shape]

    def constraints(self, p: Values) -> list[Value]:
        return [1 - LEAST_NEWS * p.alpha - p.beta]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        delta = 1.2 if persistence >= 0.95 else 1.8
        return {
            "omega": 1 - persistence,
            "alpha": shock,
            "gamma": 0.3,
            "beta": persistence - shock,
            "delta": delta,
        }

    def variance(self, p: Values, state: State) -> Value:
        return state[0] ** (2 / p.delta)

    def level(self, p: Values, variance: Value) -> Value:
        return (variance + TINY) ** (p.delta / 2)

    def start(self, p: Values, past: Presample) -> State:
        level = self.level(p, past.variance)
        news = level if past.residual is None else past.mean(lambda e: self._news(p, e))
        return [p.omega + p.alpha * news + p.beta * level]

    def step(self, p: Values, state: State, e: Value) -> State:
        return [p.omega + p.alpha * self._news(p, e) + p.beta * state[0]]

    def persistence(self, p: Values) -> float:
        """The persistence of s^delta."""
        return p.alpha * self.errors.expect(p, lambda z: self._news(p, z)) + p.beta

    def _news(self, p: Values, e: Value) -> Value:
        return (abs(e) - p.gamma * e + TINY) ** p.delta
