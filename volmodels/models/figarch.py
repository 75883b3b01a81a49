"""Fractionally integrated GARCH, with and without an intercept."""

from dataclasses import dataclass

from volmodels.core.sample import Array
from volmodels.core.settings import require_number, require_whole
from volmodels.engine.expression import Value
from volmodels.family.equation import Presample, State
from volmodels.family.forecasting import iterate
from volmodels.family.long_memory import (
    LONGEST_TRUNCATION,
    TRUNCATION,
    FractionalFilter,
    LongMemoryFit,
    refuse_drift,
)
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values

#: Starting values of d. The likelihood has a second maximum near one, beyond a saddle (Zumbach 2004, 8.5).
GUESSES_OF_D = {0.98: 0.4, 0.95: 0.3, 0.995: 0.9, 0.85: 0.2, 0.6: 0.1, 0.9: 0.5, 0.998: 0.6}


@dataclass(frozen=True)
class FigarchFilter:
    """h[t+1] = omega + beta h[t] + (phi - beta) x[t] + gain (1 - phi L) memory - cut x[t - lags], x = e^2."""

    omega: Value
    beta: Value
    phi: Value
    memory: FractionalFilter
    gain: Value
    cut: Value

    @property
    def weight_of_squares(self) -> Value:
        """The sum of the weights that past squares have in the variance."""
        direct = self.gain * (1 - self.phi) * self.memory.total_weight - self.cut
        return (self.phi - self.beta + direct) / (1 - self.beta)

    def start(self, past: Value) -> State:
        due = -self.gain * self.phi * self.memory.total_weight - self.cut
        variance = self.omega / (1 - self.beta) + self.weight_of_squares * past
        return [variance, due * past, *self.memory.start(past)]

    def step(self, state: State, square: Value) -> State:
        variance, due, *rest = state
        total, oldest, rest = self.memory.step(rest, square)
        following = self.omega + self.beta * variance + (self.phi - self.beta) * square + self.gain * total
        return [following + due, -self.gain * self.phi * total - self.cut * oldest, *rest]


@dataclass(kw_only=True)
class Figarch(ArchModel):
    """FIGARCH(p, d, q) (Baillie, Bollerslev and Mikkelsen 1996):

    h[t] = omega / (1 - beta) + [1 - (1 - phi L) (1 - L)^d / (1 - beta L)] e[t]^2,

    with the bracket cut off after `truncation` lags. `p` = 0 leaves out beta, and `q` = 0 phi.
    """

    name = "figarch"
    is_iterated = True
    fit_class = LongMemoryFit
    p: int = 1
    q: int = 1
    truncation: int = TRUNCATION
    max_d: float = 1.0

    def __post_init__(self) -> None:
        self.p, self.q = require_whole("p", self.p, 0, 1), require_whole("q", self.q, 0, 1)
        self.truncation = require_whole("truncation", self.truncation, 10, LONGEST_TRUNCATION)
        self.max_d = 1.0 if self.max_d == 1 else require_number("max_d, unless 1,", self.max_d, 0.01, 1)
        super().__post_init__()

    def parameters(self) -> list[Parameter]:
        return [OMEGA, *self._weights(least_d=0.0)]

    def constraints(self, p: Values) -> list[Value]:
        """No square has a negative weight."""
        phi = p.get("phi", 0.0)
        return [1 - p.d - 2 * phi, p.d + phi - p.get("beta", 0.0)]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        d = self.max_d * GUESSES_OF_D.get(persistence, 0.05 + 0.7 * persistence)
        phi = 0.3 * (1 - d) * self.q
        beta = max(d + phi - shock, 0.0) * self.p
        return {"omega": (1 - beta) * (1 - d) * self.truncation**-d, "phi": phi, "d": d, "beta": beta}

    def filter(self, p: Values) -> FigarchFilter:
        memory, lags = self._memory(p), self.truncation
        beta, phi = p.get("beta", 0.0), p.get("phi", 0.0)
        # The recursion on h would extend the weights past the last lag, and `cut` removes that excess.
        earlier = memory.smoothed_weight(beta, lags - 1)
        last = memory.last_weight + (beta - phi) * (earlier - beta ** (lags - 1))
        return FigarchFilter(p.omega, beta, phi, memory, 1.0, beta * last - phi * memory.last_weight)

    def start(self, p: Values, past: Presample) -> State:
        return self.filter(p).start(past.variance)

    def step(self, p: Values, state: State, e: Value) -> State:
        return self.filter(p).step(state, e**2)

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        step = self.filter(p).step
        return iterate(self, lambda now: step(now, now[0]), state, exog)

    def persistence(self, p: Values) -> float:
        return self.filter(p).weight_of_squares

    def long_run_variance(self, p: Values, state: State, exog_term: float) -> float:
        return (p.omega + exog_term) / (1 - p.get("beta", 0.0)) / (1 - self.persistence(p))

    def _memory(self, p: Values) -> FractionalFilter:
        return FractionalFilter(
            p.d, self.truncation, offset=p.get("mu", 0.0) ** 2
        )  # e^2 - mu^2 is linear in mu

    def _weights(self, least_d: float) -> list[Parameter]:
        phi, beta = [Parameter("phi", 0, 0.5)] * self.q, [Parameter("beta", 0, 0.999)] * self.p
        return [*phi, Parameter("d", least_d, self.max_d), *beta]


@dataclass(kw_only=True)
class LinFigarch(Figarch):
    """Linear FIGARCH (Zumbach 2004): no intercept, and fractional weights that are scaled to sum to one."""

    name = "lin_figarch"
    q: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_drift(self)

    def parameters(self) -> list[Parameter]:
        return self._weights(least_d=1e-3)

    def filter(self, p: Values) -> FigarchFilter:
        memory, phi = self._memory(p), p.get("phi", 0.0)
        gain = (1 - phi) / ((1 - phi) * memory.total_weight + phi * memory.last_weight)
        return FigarchFilter(0.0, p.get("beta", 0.0), phi, memory, gain, -gain * phi * memory.last_weight)

    def persistence(self, p: Values) -> float:
        return 1.0
