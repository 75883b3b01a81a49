"""Threshold GARCH, an equation for the volatility."""

import math

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.expression import Value, is_negative, sqrt
from volmodels.family.equation import Presample, State
from volmodels.family.exogenous import event_jumps
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values

NORMAL_SIZE = math.sqrt(2 / math.pi)


class Tgarch(ArchModel):
    """TGARCH (Zakoian 1994): s[t] = omega + (alpha + gamma [e[t-1] < 0]) |e[t-1]| + beta s[t-1], h = s^2."""

    name = "tgarch"
    is_for_variance = False

    def parameters(self) -> list[Parameter]:
        return [OMEGA, Parameter("alpha", lower=0), Parameter("gamma"), Parameter("beta", lower=0)]

    def constraints(self, p: Values) -> list[Value]:
        return [p.alpha + p.gamma, 1 - NORMAL_SIZE * (p.alpha + p.gamma / 2) - p.beta]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {
            "omega": 1 - persistence,
            "alpha": shock / 2,
            "gamma": shock,
            "beta": persistence - NORMAL_SIZE * shock,
        }

    def variance(self, p: Values, state: State) -> Value:
        return state[0] ** 2

    def level(self, p: Values, variance: Value) -> Value:
        return sqrt(variance)

    def start(self, p: Values, past: Presample) -> State:
        return [p.omega + past.mean(lambda e: self._news(p, e)) + p.beta * sqrt(past.variance)]

    def step(self, p: Values, state: State, e: Value) -> State:
        return [p.omega + self._news(p, e) + p.beta * state[0]]

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        """s[t+1] = omega + m s[t] with m independent of s[t], so its first two moments follow exactly."""
        growth, growth_of_square = self._moments(p)
        variances = np.empty(exog.shape)
        of_events = sum(chance * (1 - chance) * jump**2 for chance, jump in event_jumps(self, p))
        first, second, intercept = state[0], state[0] ** 2, 0.0
        for step, exog_term in enumerate(exog):
            added = intercept + exog_term
            variances[step] = second + 2 * added * first + added**2 + of_events
            first, second, intercept = growth * (first + added), growth_of_square * variances[step], p.omega
        return variances

    def persistence(self, p: Values) -> float:
        return self._moments(p)[1]

    def _news(self, p: Values, e: Value) -> Value:
        return (p.alpha + p.gamma * is_negative(e)) * abs(e)

    def _moments(self, p: Values) -> tuple[Value, Value]:
        """E m and E m^2, for m = (alpha + gamma [z < 0]) |z| + beta."""
        news = (p.alpha + p.gamma / 2) * self.errors.mean_size(p)
        square = p.alpha**2 + p.gamma * (2 * p.alpha + p.gamma) * self.errors.downside_variance(p)
        return news + p.beta, square + 2 * news * p.beta + p.beta**2
