"""Long memory in the logarithm of the variance."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from volmodels.core.sample import Array, Sample
from volmodels.core.settings import require_flag, require_number, require_whole
from volmodels.engine.expression import Value, exp, log
from volmodels.family.equation import Presample, State
from volmodels.family.long_memory import LONGEST_TRUNCATION, TRUNCATION, FractionalFilter, LongMemoryFit
from volmodels.family.parameters import Parameter, Values
from volmodels.models.egarch import CENTRE, Egarch

#: Starting values of (d, phi, psi), one for each of the family's first eight guesses, by its persistence.
SHAPES = {
    0.98: (0.4, 0.5, 0.0), 0.95: (0.5, 0.2, 0.0), 0.995: (0.65, 0.0, 0.0), 0.85: (0.3, 0.7, -0.3),
    0.6: (0.3, 0.2, 0.0), 0.9: (0.05, 0.95, 0.0), 0.2: (0.55, -0.2, 0.5), 0.998: (0.3, 0.9, -0.6),
}  # fmt: skip


class FiegarchFit(LongMemoryFit):
    _model: "Fiegarch"

    @cached_property
    def centre(self) -> float:
        """Taylor's C: the mean of |z| that the shocks in the sample are taken to have."""
        return self._model.centre_of(self._p, self._sample) if self.converged else math.nan

    @property
    def location(self) -> float:
        """Taylor's alpha: the mean of ln h, given the `centre`."""
        p = self._p
        return float((p.omega + p.alpha * (1 + p.psi) * (self.centre - CENTRE)) / (1 - self.persistence))

    def _notes(self) -> list[str]:
        return [f"centre of |z| {self.centre:.4f}, location of ln h {self.location:.4f}", *super()._notes()]


@dataclass(kw_only=True)
class Fiegarch(Egarch):
    """FIEGARCH(1, d, 1) (Bollerslev and Mikkelsen 1996) in the ARMA(N, 1) form of Taylor (2000):

    ln h[t] = omega + sum of b[j] ln h[t-j] over j = 1 to N + g(z[t-1]) + psi g(z[t-2]),
    1 - sum of b[j] L^j = (1 - phi L) (1 - L)^d,    g(z) = alpha (|z| - sqrt(2 / pi)) + gamma z.

    In the likelihood omega absorbs Taylor's C. It matters to forecasts: real shocks are smaller than normal
    ones on average, and the long memory would add that difference up. So future shocks are shifted to the
    mean size `centre`.
    """

    name = "fiegarch"
    fit_class = FiegarchFit
    p: int = field(default=1, init=False)
    q: int = field(default=1, init=False)
    truncation: int = TRUNCATION
    centre: float | Literal["estimate", "distribution"] = "estimate"
    declining: bool = False
    monotone: bool = False
    _is_approximation: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        self.truncation = require_whole("truncation", self.truncation, 10, LONGEST_TRUNCATION)
        self.declining = require_flag("declining", self.declining)
        self.monotone = require_flag("monotone", self.monotone)
        if self.centre not in ("estimate", "distribution"):
            self.centre = require_number('centre, unless "estimate" or "distribution",', self.centre, 0, 1)
        super().__post_init__()

    def parameters(self) -> list[Parameter]:
        shape = [Parameter("d", 0, 1), Parameter("phi", -0.999, 1), Parameter("psi", -1, 1)]
        return [Parameter("omega"), Parameter("alpha", lower=0), Parameter("gamma"), *shape]

    def constraints(self, p: Values) -> list[Value]:
        """`declining`: the shock before last weighs no more than the last. `monotone`: of two shocks of one
        sign, the larger never gives the lower variance.
        """
        return [1 - p.d - p.phi - p.psi] * self.declining + [
            p.alpha + p.gamma,
            p.alpha - p.gamma,
        ] * self.monotone

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        if self.fixed.get("d") == 0:
            return {"alpha": min(2 * shock, 0.6), "phi": persistence}
        return dict(
            zip(("alpha", "d", "phi", "psi"), (0.15, *SHAPES.get(persistence, SHAPES[0.98])), strict=True)
        )

    def start(self, p: Values, past: Presample) -> State:
        memory, level = self._memory(p), log(past.variance)
        due = -p.phi * (memory.total_weight - memory.last_weight) * level
        return [p.omega + self.persistence(p) * level, due, *memory.start(level)]

    def step(self, p: Values, state: State, e: Value) -> State:
        news = (p.alpha * abs(e) + p.gamma * e) * exp(-0.5 * state[0]) - p.alpha * CENTRE
        return self._update(p, self._memory(p), p.omega, state, news)

    def total_weight(self, p: Values) -> Value:
        memory = self._memory(p)
        return p.phi + (1 - p.phi) * memory.total_weight + p.phi * memory.last_weight

    def approximation(self) -> "Fiegarch":
        """The model with fewer exponentials, for the Hessian: each costs a derivative per parameter pair."""
        approximation = copy.copy(self)
        approximation._is_approximation = True
        return approximation

    def without_news(self, p: Values, omega: Value) -> Callable[[State], State]:
        memory = self._memory(p)
        return lambda state: self._update(p, memory, omega, state, 0.0)

    def after_news(self, p: Values, impacts: list[Value]) -> State:
        return [impacts[0], p.psi * impacts[0], *self._memory(p).start(0.0)]

    @property
    def has_exogenous(self) -> bool:
        return self.centre != "distribution" or super().has_exogenous

    def exogenous_terms(
        self, p: Values, sample: Sample, fitted: int, steps: int, calendar: Mapping[str, Array]
    ) -> Array:
        shift = p.alpha * (self.centre_of(p, sample.cut(0, fitted)) - self.errors.mean_size(p))
        shifted_shocks = np.minimum(np.arange(steps), 1) + p.psi * (np.arange(steps) > 1)
        return super().exogenous_terms(p, sample, fitted, steps, calendar) + (shift * shifted_shocks)[:, None]

    def centre_of(self, p: Values, window: Sample) -> float:
        if self.centre != "estimate":
            return float(self.errors.mean_size(p) if self.centre == "distribution" else self.centre)
        table, skipped = self.table(window, len(window)), np.array([self.burn_in])
        residual, variance, _ = self.likelihood.filter(table, p.as_arrays(), skipped, table.length - skipped)
        return float(np.mean(np.abs(residual) / np.sqrt(variance)))

    def _memory(self, p: Values) -> FractionalFilter:
        return FractionalFilter(p.d, self.truncation, rough=self._is_approximation)

    def _update(self, p: Values, memory: FractionalFilter, omega: Value, state: State, news: Value) -> State:
        level, due, *rest = state
        total, oldest, rest = memory.step(rest, level)
        following = omega + p.phi * level + total + due + news
        return [following, p.psi * news - p.phi * (total - memory.last_weight * oldest), *rest]
