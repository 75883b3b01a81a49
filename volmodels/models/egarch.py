"""GARCH for the logarithm of the variance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice
from volmodels.engine.expression import Value, exp, log
from volmodels.family.distributions import FAR_TAIL
from volmodels.family.equation import Presample, State
from volmodels.family.exogenous import event_jumps
from volmodels.family.forecasting import advance, decay, iterate, steady_state
from volmodels.family.parameters import Parameter, Values, lag_names
from volmodels.models.garch import Lagged
from volmodels.stats.autoregression import largest_root

#: E|z| under the normal. It centres the size of a shock under every distribution; omega absorbs the rest.
CENTRE = math.sqrt(2 / math.pi)
#: Starting points with a slow and a fast component of ln h: their two roots, and the weight of a shock in
#: each. The global maximum is often of this kind, and far from any point whose betas are all positive.
COMPONENTS = (
    (0.99, 0.9, 0.08, 0.05), (0.995, 0.6, 0.05, 0.15), (0.97, 0.8, 0.15, -0.05), (0.98, -0.9, 0.12, 0.0),
    (0.998, 0.96, 0.03, 0.1), (0.98, 0.3, 0.1, 0.1), (0.95, -0.5, 0.15, 0.0), (0.98, -0.99, 0.12, 0.0),
)  # fmt: skip


@dataclass(kw_only=True)
class Egarch(Lagged):
    """EGARCH(p, q) (Nelson 1991):

    ln h[t] = omega + sum (alpha_i (|z[t-i]| - sqrt(2 / pi)) + gamma_i z[t-i]) + sum beta_j ln h[t-j].

    The betas may have either sign, so long as no root of their polynomial lies outside the unit circle.
    Only in EGARCH(1, 1) is beta not negative.

    The forecast is E h. With `average` = "geometric" it is exp(E ln h), which is lower. Under t errors E h
    is infinite, through shocks far larger than any on record, so with errors other than normal future
    shocks are capped at `FAR_TAIL`.
    """

    name = "egarch"
    in_logarithms = True
    is_for_variance = False
    average: Literal["arithmetic", "geometric"] = "arithmetic"

    def __post_init__(self) -> None:
        require_choice("average", self.average, ("arithmetic", "geometric"))
        super().__post_init__()

    def parameters(self) -> list[Parameter]:
        free = ["omega", *lag_names("alpha", self.q), *lag_names("gamma", self.q)]
        least = -math.inf if self.stable_weights() else 0
        return [*map(Parameter, free), *(Parameter(name, least) for name in lag_names("beta", self.p))]

    def stable_weights(self) -> list[str]:
        return [] if self.p == self.q == 1 else lag_names("beta", self.p)

    def constraints(self, p: Values) -> list[Value]:
        # If large shocks lowered the variance, the next would look larger still and lower it further. Such a
        # filter is not invertible, and its likelihood is too rough to have a meaningful maximum.
        size = sum(p.lags("alpha"))
        return [size] if self.stable_weights() else [1 - self.total_weight(p), size]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        alphas = self.spread("alpha", self.q, min(2 * shock, 0.6), persistence)
        return alphas | self.spread("beta", self.p, persistence, persistence)

    def guesses(self) -> list[dict[str, float]]:
        usual = super().guesses()
        if self.p < 2:
            return usual
        mixed = [self._two_components(*shape) for shape in COMPONENTS]
        return [*usual[:4], *mixed[:4], *usual[4:8], *mixed[4:], *usual[8:]]

    def _two_components(self, slow: float, fast: float, in_slow: float, in_fast: float) -> dict[str, float]:
        alphas = [in_slow + in_fast, -in_slow * fast - in_fast * slow]
        guess = {"beta_1": slow + fast, "beta_2": -slow * fast}
        return guess | (
            {"alpha": sum(alphas)} if self.q == 1 else {"alpha_1": alphas[0], "alpha_2": alphas[1]}
        )

    def variance(self, p: Values, state: State) -> Value:
        return exp(-0.5 * state[0]) ** -2  # written so that it shares its exponential with `step`

    def level(self, p: Values, variance: Value) -> Value:
        return log(variance)

    def rescale(self, p: Values, scale: Value, regressor_scales: Sequence[Value]) -> Values:
        shift = (1 - self.total_weight(p)) * 2 * log(scale) - self.regressor_term(p, regressor_scales)
        return Values(super().rescale(p, scale, [math.e] * len(regressor_scales)), omega=p.omega + shift)

    def start(self, p: Values, past: Presample) -> State:
        return steady_state(p.omega, self.with_memory(p, [0.0] * self.q, log(past.variance)))

    def step(self, p: Values, state: State, e: Value) -> State:
        shrink = exp(-0.5 * state[0])
        news = [
            (a * abs(e) + g * e) * shrink - a * CENTRE
            for a, g in zip(p.lags("alpha"), p.lags("gamma"), strict=True)
        ]
        return advance(p.omega, state, self.with_memory(p, news, state[0]))

    def moved_to(self, p: Values, state: State, variance: float) -> State:
        """Shift the lagged levels too. Moving only the newest is a shock, which beta_1 > 1 amplifies."""
        moved, betas = super().moved_to(p, state, variance), p.lags("beta")
        for lag in range(1, len(betas)):
            moved[lag] = state[lag] + sum(betas[lag:]) * (moved[0] - state[0])
        return moved

    def draw(self, p: Values, state: State, z: Array, uniform: Array) -> Array:
        return super().draw(p, state, np.clip(z, -FAR_TAIL, FAR_TAIL), uniform)

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        """ln h is what is known today plus a sum of independent shocks, so E h is a product over them."""
        if len(state) == 1 and not self.has_exogenous:
            known = decay(p.omega, self.total_weight(p), state[0], len(exog))
        else:
            known = iterate(self, self.without_news(p, p.omega), state, exog)
        shared, run = p.distinct()
        size, sign = (self._response(shared, name, len(exog) - 1) for name in ("alpha", "gamma"))
        if self.average == "geometric":
            known[1:] += np.cumsum(size * (self.errors.mean_size(shared) - CENTRE), axis=0)[:, run]
            return np.exp(known)
        known[1:] += np.cumsum(self._log_mean_exp(shared, size, sign) - size * CENTRE, axis=0)[:, run]
        for chance, jump in event_jumps(self, shared):
            response = self._propagate(
                shared, self.add_exogenous(self.after_news(shared, [0.0] * self.q), jump), len(exog)
            )
            known += np.cumsum(np.log1p(chance * np.expm1(response)) - chance * response, axis=0)[:, run]
        return np.exp(known)

    def persistence(self, p: Values) -> float:
        """The largest root. The sum of the betas misleads: it is 0.999 for the roots 0.99 and 0.9."""
        return largest_root(p.lags("beta")) if self.stable_weights() else self.total_weight(p)

    def total_weight(self, p: Values) -> Value:
        """The sum of the coefficients on lagged ln h."""
        return sum(p.lags("beta"))

    def without_news(self, p: Values, omega: Value) -> Callable[[State], State]:
        """A step in which the shock has no impact."""
        return lambda state: advance(omega, state, self.with_memory(p, [0.0] * self.q, state[0]))

    def after_news(self, p: Values, impacts: list[Value]) -> State:
        """The state that a shock with these impacts leaves, if nothing came before it."""
        return self.with_memory(p, impacts, 0.0)

    def _response(self, p: Values, name: str, steps: int) -> Array:
        """The weight of a shock's size or sign in ln h, one to `steps` periods later."""
        return self._propagate(p, self.after_news(p, p.lags(name)), steps)

    def _propagate(self, p: Values, state: State, steps: int) -> Array:
        if len(state) == 1:
            return decay(0 * p.omega, self.total_weight(p), state[0], steps)
        response, fade = np.empty((steps, len(p.omega))), self.without_news(p, 0.0)
        for step in range(steps):
            response[step], state = state[0], fade(state)
        return response

    def _log_mean_exp(self, p: Values, size: Array, sign: Array) -> Array:
        """ln E exp(size |z| + sign z)."""
        rise, fall = size + sign, size - sign
        if self.dist == "normal":
            return np.log(np.exp(rise**2 / 2) * special.ndtr(rise) + np.exp(fall**2 / 2) * special.ndtr(fall))
        nodes, weights = self.errors.quadrature(p)
        capped, position = np.unique(np.clip(nodes, -FAR_TAIL, FAR_TAIL), return_index=True)
        total = np.ones_like(size)
        for z, weight in zip(capped, np.add.reduceat(weights, position, axis=1).T, strict=True):
            total += weight * (np.exp(rise * z if z > 0 else fall * -z) - 1)
        return np.log(total)
