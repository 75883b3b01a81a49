"""GARCH that reverts quickly to a trend, which itself reverts slowly."""

from volmodels.core.sample import Array
from volmodels.engine.expression import Value
from volmodels.family.equation import Presample, State
from volmodels.family.forecasting import iterate
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values


class Cgarch(ArchModel):
    """Component GARCH (Engle and Lee 1999), with the trend m:

    m[t] = omega + rho m[t-1] + phi (e[t-1]^2 - h[t-1])
    h[t] = m[t] + alpha (e[t-1]^2 - m[t-1]) + beta (h[t-1] - m[t-1]).
    """

    name = "cgarch"
    is_iterated = True

    def parameters(self) -> list[Parameter]:
        return [OMEGA, *(Parameter(name, 0, 1) for name in ("alpha", "beta", "rho", "phi"))]

    def constraints(self, p: Values) -> list[Value]:
        """The trend is the slower component, and the variance stays positive."""
        return [p.rho - p.alpha - p.beta, p.beta - p.phi]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        rho, fast = 1 - (1 - persistence) / 5, persistence**6
        alpha = min(shock, fast / 2)
        return {"omega": 1 - rho, "alpha": alpha, "beta": fast - alpha, "rho": rho, "phi": shock / 3}

    def start(self, p: Values, past: Presample) -> State:
        return self._update(p, [past.variance, past.variance], past.variance)

    def step(self, p: Values, state: State, e: Value) -> State:
        return self._update(p, state, e**2)

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        return iterate(self, lambda now: self._update(p, now, now[0]), state, exog)

    def persistence(self, p: Values) -> float:
        return p.rho

    def _update(self, p: Values, state: State, square: Value) -> State:
        variance, trend = state
        following = p.omega + p.rho * trend + p.phi * (square - variance)
        return [following + p.alpha * (square - trend) + p.beta * (variance - trend), following]
