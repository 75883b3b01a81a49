"""GARCH, and its special cases ARCH and IGARCH."""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import ClassVar, Literal

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice, require_whole
from volmodels.engine.expression import Value, is_negative
from volmodels.family.equation import GUESSES, MAX_LAGS, Presample, State
from volmodels.family.fit import ArchFit
from volmodels.family.forecasting import advance, decay, iterate, steady_state
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values, lag_names
from volmodels.stats.autoregression import largest_root

#: Starting points under Nelson and Cao's conditions: the larger root of the betas, the other as a share of
#: it, and the sums of the weights that decay with each.
COMPONENTS = (
    (0.9, 0.0, 0.9, 0.08), (0.97, 0.85, 0.5, 0.48), (0.99, 0.9, 0.4, 0.58), (0.95, 0.5, 0.75, 0.2),
    (0.8, -0.5, 0.8, 0.1), (0.96, 0.0, 0.8, 0.15), (0.985, 0.7, 0.6, 0.35), (0.9, -0.9, 0.85, 0.05),
)  # fmt: skip


@dataclass(kw_only=True)
class Lagged(ArchModel):
    """An equation with `p` lags of itself and `q` lags of the shock, in Bollerslev's order."""

    p: int = 1
    q: int = 1

    def __post_init__(self) -> None:
        self.p, self.q = require_whole("p", self.p, 0, MAX_LAGS), require_whole("q", self.q, 1, MAX_LAGS)
        super().__post_init__()

    def spread(self, name: str, lags: int, total: float, persistence: float) -> dict[str, float]:
        """Split a starting value among its lags, in a shape that differs from one guess to the next."""
        ratio = 0.1 if persistence >= 0.95 else 1.0 if persistence >= 0.7 else 3.0 ** (1 / max(lags - 1, 1))
        if name == "beta" and persistence > 0.99:  # a second maximum often has all its weight on the last lag
            ratio = 30.0 ** (1 / max(lags - 1, 1))
        weights = [ratio**lag for lag in range(lags)]
        return {
            each: total * w / sum(weights) for each, w in zip(lag_names(name, lags), weights, strict=True)
        }

    def with_memory(self, p: Values, news: list[Value], level: Value) -> list[Value]:
        """Today's impact at each lag: that of its shock, plus beta times its level."""
        return [impact + beta * level for impact, beta in zip_longest(news, p.lags("beta"), fillvalue=0.0)]

    def moved_to(self, p: Values, state: State, variance: float) -> State:
        """The state with another variance for the next period."""
        return [float(self.level(p, variance)), *state[1:]]


class GarchFit(ArchFit):
    _model: "Garch"

    def _notes(self) -> list[str]:
        """Suggest nelson_cao: a higher maximum with negative weights may exist though no bound binds."""
        model, notes = self._model, super()._notes()
        if model.positivity == "bollerslev" and model.p in (1, 2) and model.p + model.q > 2:
            notes.append('No lag may have a negative weight; positivity="nelson_cao" often fits far better.')
        return notes


@dataclass(kw_only=True)
class Garch(Lagged):
    """GARCH(p, q) (Bollerslev 1986): h[t] = omega + sum alpha_i e[t-i]^2 + sum beta_j h[t-j].

    No alpha or beta is negative. With `positivity` = "nelson_cao" they may be, so long as no past square has
    a negative weight in h (Nelson and Cao 1992).
    """

    name = "garch"
    fit_class: ClassVar[type[ArchFit]] = GarchFit
    is_iterated = True
    positivity: Literal["bollerslev", "nelson_cao"] = "bollerslev"

    def __post_init__(self) -> None:
        require_choice("positivity", self.positivity, ("bollerslev", "nelson_cao"))
        if self.positivity == "nelson_cao" and require_whole("p", self.p, 0, MAX_LAGS) > 2:
            raise ValueError(f'positivity = "nelson_cao" needs p of at most 2, got {self.p}')
        super().__post_init__()

    @property
    def allows_negative(self) -> bool:
        """Whether negative weights are allowed. Without betas, or in GARCH(1, 1), they never are."""
        return self.positivity == "nelson_cao" and self.p > 0 and self.p + self.q > 2

    def parameters(self) -> list[Parameter]:
        weights = lag_names("alpha", self.q) + lag_names("beta", self.p)
        limits = (
            {"beta": (0, 0.9999), "beta_1": (0, 0.9999), "beta_2": (-1, 1)} if self.allows_negative else {}
        )
        return [OMEGA, *(Parameter(name, *limits.get(name, (0, math.inf))) for name in weights)]

    def constraints(self, p: Values) -> list[Value]:
        return [self.stationarity_slack(p, self.expected_news(p))]

    def stationarity_slack(self, p: Values, news: list[Value]) -> Value:
        """The slack of the stationarity constraint, in the coordinates of the search."""
        return 1 - sum(news) if self.allows_negative else 1 - (sum(news) + sum(p.lags("beta")))

    def from_search(self, p: Values) -> dict[str, Value]:
        """Nelson and Cao's conditions are not linear in the parameters, but are in these coordinates.

        For the betas: their larger root, and the other as a share of it. For the alphas: parts of the sum of
        the weights psi that past squares have in h. Each of the first q - 2 is one weight; the last two share
        the rest, which the betas carry on.
        """
        if not self.allows_negative:
            return {}
        slow, share = [*p.lags("beta"), 0.0][:2]
        fast = slow * share
        beta_1, beta_2, gain = slow + fast, -slow * fast, (1 - slow) * (1 - fast)
        least = fast * (1 - is_negative(fast))  # of psi[q] / psi[q - 1]; below it a later weight is negative
        found = dict(zip(lag_names("beta", self.p), (beta_1, beta_2), strict=False))
        for name in ("alpha", "gamma"):
            if parts := p.lags(name):
                *psi, before, last = [0.0, 0.0, *parts]
                before = before * gain / (gain + least + beta_2)
                psi += [before, least * before + last * gain]
                for lag, each in enumerate(lag_names(name, self.q), 2):
                    found[each] = psi[lag] - beta_1 * psi[lag - 1] - beta_2 * psi[lag - 2]
        return found

    def guesses(self) -> list[dict[str, float]]:
        if not self.allows_negative:
            return super().guesses()
        usual = [(total - shock, 0.0, shock / (1 - total + shock), 0.0) for shock, total in GUESSES[:8]]
        return [self._components(*shape) for shape in (*COMPONENTS, *usual)]

    def _components(self, slow: float, share: float, in_slow: float, in_fast: float) -> dict[str, float]:
        share *= self.p - 1
        parts = [in_slow + in_fast] if self.q == 1 else [in_fast, in_slow]
        guess = {"omega": (1 - slow) * (1 - slow * share) * (1 - in_slow - in_fast)}
        guess |= zip(lag_names("alpha", self.q)[-2:], parts, strict=True)
        return guess | dict(zip(lag_names("beta", self.p), (slow, share), strict=False))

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
        """The expected impact at each lag, per unit of variance."""
        return p.lags("alpha")

    def start(self, p: Values, past: Presample) -> State:
        return steady_state(self.intercept(p), self.with_memory(p, self.past_news(p, past), past.variance))

    def past_news(self, p: Values, past: Presample) -> list[Value]:
        return [alpha * past.variance for alpha in p.lags("alpha")]

    def step(self, p: Values, state: State, e: Value) -> State:
        return advance(self.intercept(p), state, self.with_memory(p, self.news(p, e), state[0]))

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        omega, weights = self.intercept(p), self.with_memory(p, self.expected_news(p), 1.0)
        if len(state) == 1 and not self.has_exogenous:
            return decay(omega, weights[0], state[0], len(exog))
        return iterate(self, lambda now: advance(omega, now, [w * now[0] for w in weights]), state, exog)

    def moved_to(self, p: Values, state: State, variance: float) -> State:
        """If negative weights are allowed, rescale the lagged terms too."""
        if self.allows_negative:
            return [variance, *(due * variance / state[0] for due in state[1:])]
        return super().moved_to(p, state, variance)

    def persistence(self, p: Values) -> float:
        if self.allows_negative:  # weights of both signs add up to nearly one, however fast a shock decays
            return largest_root(self.with_memory(p, self.expected_news(p), 1.0))
        return self.total_weight(p)

    def total_weight(self, p: Values) -> float:
        return sum(self.expected_news(p)) + sum(p.lags("beta"))

    def long_run_variance(self, p: Values, state: State, exog_term: float) -> float:
        return (self.intercept(p) + exog_term) / (1 - self.total_weight(p))


@dataclass(kw_only=True)
class Arch(Garch):
    """ARCH(q) (Engle 1982): h[t] = omega + sum alpha_i e[t-i]^2."""

    name = "arch"
    p: int = field(default=0, init=False)
    positivity: Literal["bollerslev"] = field(default="bollerslev", init=False)


@dataclass(kw_only=True)
class Igarch(Garch):
    """IGARCH (Engle and Bollerslev 1986): GARCH(1, 1) with beta = 1 - alpha."""

    name = "igarch"
    p: int = field(default=1, init=False)
    q: int = field(default=1, init=False)
    positivity: Literal["bollerslev"] = field(default="bollerslev", init=False)

    def tied(self, p: Values) -> dict[str, Value]:
        return {"beta": 1 - p.alpha}

    def constraints(self, p: Values) -> list[Value]:
        return [p.beta]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {"omega": shock * (1 - persistence), "alpha": shock if persistence > 0.5 else 1 - shock}
