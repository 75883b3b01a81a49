"""GARCH, and its special cases ARCH and IGARCH."""

from dataclasses import dataclass, field
from itertools import zip_longest

from volmodels.engine.expression import Value
from volmodels.family.equation import MAX_LAGS, Presample
from volmodels.family.forecasting import advance, decay, iterate, settle
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values, lag_names
from volmodels.family.state import State
from volmodels.sample import Array
from volmodels.settings import require_whole


@dataclass(kw_only=True)
class Lagged(ArchModel):
    """An equation with `p` lags of itself and `q` lags of the shock, in Bollerslev's order."""

    p: int = 1
    q: int = 1

    def __post_init__(self) -> None:
        self.p, self.q = require_whole("p", self.p, 0, MAX_LAGS), require_whole("q", self.q, 1, MAX_LAGS)
        super().__post_init__()

    def spread(self, name: str, lags: int, total: float, persistence: float) -> dict[str, float]:
        """Share a guess among its lags, in a way that differs from one guess to the next."""
        ratio = 0.1 if persistence >= 0.95 else 1.0 if persistence >= 0.7 else 3.0 ** (1 / max(lags - 1, 1))
        if name == "beta" and persistence > 0.99:  # a second peak often has all its memory on the last lag
            ratio = 30.0 ** (1 / max(lags - 1, 1))
        weights = [ratio**lag for lag in range(lags)]
        return {
            each: total * w / sum(weights) for each, w in zip(lag_names(name, lags), weights, strict=True)
        }

    def with_memory(self, p: Values, news: list[Value], level: Value) -> list[Value]:
        """Today's impact at each lag: that of its shock, plus beta times its level."""
        return [impact + beta * level for impact, beta in zip_longest(news, p.lags("beta"), fillvalue=0.0)]


class Garch(Lagged):
    """GARCH(p, q) (Bollerslev 1986): h[t] = omega + sum alpha_i e[t-i]^2 + sum beta_j h[t-j]."""

    name = "garch"
    is_iterated = True

    def parameters(self) -> list[Parameter]:
        weights = lag_names("alpha", self.q) + lag_names("beta", self.p)
        return [OMEGA, *(Parameter(name, lower=0) for name in weights)]

    def constraints(self, p: Values) -> list[Value]:
        return [1 - self.persistence(p)]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        memory = persistence - shock if self.p else 0.0
        alphas, betas = (
            self.spread("alpha", self.q, shock, persistence),
            self.spread("beta", self.p, memory, persistence),
        )
        return {"omega": 1 - shock - memory, **alphas, **betas}

    def intercept(self, p: Values) -> Value:
        return p.omega

    def news(self, p: Values, e: Value) -> list[Value]:
        """The impact of a residual at each lag."""
        return [alpha * e**2 for alpha in p.lags("alpha")]

    def expected_news(self, p: Values) -> list[Value]:
        """The same per unit of variance, before the residual is known."""
        return p.lags("alpha")

    def start(self, p: Values, past: Presample) -> State:
        return settle(self.intercept(p), self.with_memory(p, self.past_news(p, past), past.variance))

    def past_news(self, p: Values, past: Presample) -> list[Value]:
        return [alpha * past.variance for alpha in p.lags("alpha")]

    def step(self, p: Values, state: State, e: Value) -> State:
        return advance(self.intercept(p), state, self.with_memory(p, self.news(p, e), state[0]))

    def expected_variances(self, p: Values, state: State, drives: Array) -> Array:
        omega, weights = self.intercept(p), self.with_memory(p, self.expected_news(p), 1.0)
        if len(state) == 1 and not self.is_driven:
            return decay(omega, weights[0], state[0], len(drives))
        return iterate(self, lambda now: advance(omega, now, [w * now[0] for w in weights]), state, drives)

    def persistence(self, p: Values) -> float:
        return sum(self.expected_news(p)) + sum(p.lags("beta"))

    def long_run_variance(self, p: Values, state: State, drive: float) -> float:
        return (self.intercept(p) + drive) / (1 - self.persistence(p))


@dataclass(kw_only=True)
class Arch(Garch):
    """ARCH(q) (Engle 1982): h[t] = omega + sum alpha_i e[t-i]^2."""

    name = "arch"
    p: int = field(default=0, init=False)


@dataclass(kw_only=True)
class Igarch(Garch):
    """IGARCH (Engle and Bollerslev 1986): GARCH(1, 1) with beta = 1 - alpha."""

    name = "igarch"
    p: int = field(default=1, init=False)
    q: int = field(default=1, init=False)

    def tied(self, p: Values) -> dict[str, Value]:
        return {"beta": 1 - p.alpha}

    def constraints(self, p: Values) -> list[Value]:
        return [p.beta]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {"omega": shock * (1 - persistence), "alpha": shock if persistence > 0.5 else 1 - shock}
