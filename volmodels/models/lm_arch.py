"""Variance as a weighted sum of moving averages over several time scales (Zumbach 2004)."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from volmodels.engine.expression import Value, exp, log
from volmodels.family.equation import Presample
from volmodels.family.forecasting import iterate
from volmodels.family.long_memory import LongMemoryFit, refuse_drift
from volmodels.family.model import ArchModel
from volmodels.family.parameters import OMEGA, Parameter, Values
from volmodels.family.state import State, push
from volmodels.sample import Array
from volmodels.settings import require_whole

SHORTEST, LONGEST, MOST_COMPONENTS = 0.05, 100_000.0, 16


def time_scale(name: str) -> Parameter:
    return Parameter(name, SHORTEST, LONGEST, search="log")


@dataclass(frozen=True)
class Mixture:
    """h = sum of weight[k] s[k], where s[k] is the moving average of omega + pull e^2 with decay[k]."""

    omega: Value
    pull: Value
    weights: list[Value]
    decays: list[Value]

    def update(self, averages: list[Value], squares: list[Value]) -> State:
        """The variance, followed by the averages."""
        averages = [
            decay * average + (1 - decay) * (self.omega + self.pull * square)
            for decay, average, square in zip(self.decays, averages, squares, strict=True)
        ]
        return [sum(w * average for w, average in zip(self.weights, averages, strict=True)), *averages]


class Multiscale(ArchModel):
    """A model that states its `scales`, and has omega and w_inf if it is affine."""

    fit_class = LongMemoryFit
    is_iterated = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if OMEGA not in self.parameters():
            refuse_drift(self)

    @abstractmethod
    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        """The time scale of each average, in periods, and its weight before they are made to sum to one."""

    def mixture(self, p: Values) -> Mixture:
        taus, weights = zip(*self.scales(p), strict=True)
        shares, decays = [w / sum(weights) for w in weights], [exp(-1 / tau) for tau in taus]
        return Mixture(p.get("omega", 0.0), self.persistence(p), shares, decays)

    def start(self, p: Values, past: Presample) -> State:
        mixture = self.mixture(p)
        return mixture.update(*[[past.variance] * len(mixture.weights)] * 2)

    def step(self, p: Values, state: State, e: Value) -> State:
        return self.update(self.mixture(p), state, e, 0.0)

    def update(self, mixture: Mixture, state: State, e: Value, unknown: Value) -> State:
        """After a residual with the mean `e` and the variance `unknown`."""
        return mixture.update(state[1:], [e**2 + unknown] * len(mixture.weights))

    def expected_variances(self, p: Values, state: State, drives: Array) -> Array:
        mixture = self.mixture(p)
        return iterate(self, lambda now: self.update(mixture, now, 0.0, now[0]), state, drives)

    def persistence(self, p: Values) -> float:
        return 1 - p.get("w_inf", 0.0)

    def long_run_variance(self, p: Values, state: State, drive: float) -> float:
        return (p.omega + drive) / p.w_inf


@dataclass(kw_only=True)
class LmMicLin(Multiscale):
    """Long-memory ARCH, microscopic and linear (Zumbach 2004): averages of e^2 over the time scales
    tau 2^k, for k from 0 to `components` - 1, weighted in proportion to 2^(-k lambda).
    """

    name = "lm_mic_lin"
    is_affine: ClassVar[bool] = False
    components: int = 8

    def __post_init__(self) -> None:
        self.components = require_whole("components", self.components, 1, MOST_COMPONENTS)
        super().__post_init__()

    def parameters(self) -> list[Parameter]:
        anchor = [OMEGA, Parameter("w_inf", 0, 1)] if self.is_affine else []
        return [*anchor, time_scale("tau"), *[Parameter("lambda", -2, 5)] * (self.components > 1)]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        w_inf = min(3 * (1 - persistence), 0.9)
        tau = 1 / max(shock, 0.002) / min(self.components, 3)
        return {"omega": w_inf, "w_inf": w_inf, "tau": tau, "lambda": 0.2 if shock > 0.03 else 0.7}

    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        fall = -math.log(2) * p.get("lambda", 0.0)
        return [(p.tau * 2**k, exp(k * fall) if k else 1.0) for k in range(self.components)]


class LmMicAff(LmMicLin):
    """Long-memory ARCH, microscopic and affine (Zumbach 2004): omega + (1 - w_inf) times `lm_mic_lin`."""

    name = "lm_mic_aff"
    is_affine = True


@dataclass(kw_only=True)
class LmAggLin(LmMicLin):
    """Long-memory ARCH, aggregated and linear (Zumbach 2004): as `lm_mic_lin`, but average k is of the
    squared sum of the last 2^k residuals, divided by 2^k.

    The expected square of a sum is the square of its known part plus the variance of the rest, which may
    lie in the future or before the window. The state carries both, each with a queue of its terms.
    """

    name = "lm_agg_lin"
    is_linear = False
    #: As in the paper. Inside the sums a mean would act as a leverage term, and be far from the mean return.
    mean: Literal["constant", "zero"] = "zero"

    def start(self, p: Values, past: Presample) -> State:
        state = super().start(p, past)
        for span in self._spans:
            state += [0.0, (0.0,) * span, span * past.variance, (past.variance,) * span]
        return state

    def update(self, mixture: Mixture, state: State, e: Value, unknown: Value) -> State:
        averages, sums = state[1 : self.components + 1], iter(state[self.components + 1 :])
        squares, following = [e**2 + unknown], []
        for span, known, residuals, rest, variances in zip(self._spans, sums, sums, sums, sums, strict=True):
            known, rest = known + e - residuals[0], rest + unknown - variances[0]
            squares.append((known**2 + abs(rest)) / span)  # rounding may leave the rest a hair below zero
            following += [known, push(residuals, e), rest, push(variances, unknown)]
        return [*mixture.update(averages, squares), *following]

    def known_squares(self, state: State, steps: int) -> Array:
        """The part of each component's coming squared sums that no forecast enters: by component, step and
        origin. It does not depend on the parameters of the variance.
        """
        squares, sums = np.zeros((self.components, steps, len(state[0]))), iter(state[self.components + 1 :])
        for row, known, residuals, rest, variances in zip(squares[1:], sums, sums, sums, sums, strict=True):
            known, rest = known - np.cumsum(residuals, axis=0), rest - np.cumsum(variances, axis=0)
            row[: len(known)] = known**2 + abs(rest)
        return squares

    def mean_forecasts(self, p: Values, states: Array, known_squares: Array) -> Array:
        """The mean variance over the steps, by point of `p` and origin, as are the entries of `states`.

        It is linear in the averages and the `known_squares`. Their weights are worked out from the last step
        backwards, once for all origins.
        """
        mixture, (components, steps, _) = self.mixture(p), known_squares.shape
        weights, decays = (
            np.array(np.broadcast_arrays(*x, p.tau)[:-1]) for x in (mixture.weights, mixture.decays)
        )
        spans = 2 ** np.arange(components)[:, None]
        of_averages, of_omega = np.zeros(decays.shape), 0.0
        of_squares = np.zeros((components, steps, len(p.tau)))
        for step in reversed(range(steps)):
            entering = of_averages * (1 - decays)
            of_squares[:, step], of_omega = entering * mixture.pull / spans, of_omega + entering.sum(axis=0)
            of_variance = 1 / steps + of_squares[np.arange(steps) < step + spans].sum(axis=0)
            of_averages = decays * of_averages + weights * of_variance
        from_averages = np.einsum("kp,kpo->po", of_averages, states[1 : components + 1])
        from_squares = np.tensordot(of_squares, known_squares, axes=((0, 1), (0, 1)))
        return from_averages + from_squares + (of_omega * mixture.omega)[:, None]

    @property
    def _spans(self) -> list[int]:
        return [2**k for k in range(1, self.components)]


class LmAggAff(LmAggLin):
    """Long-memory ARCH, aggregated and affine (Zumbach 2004): omega + (1 - w_inf) times `lm_agg_lin`."""

    name = "lm_agg_aff"
    is_affine = True


class Igarch2(Multiscale):
    """I-GARCH(2) (Zumbach 2004): 1 - w times the average of e^2 over tau_1, plus w times that over tau_2."""

    name = "igarch2"

    def parameters(self) -> list[Parameter]:
        return [time_scale("tau_1"), time_scale("tau_2"), Parameter("w", 0, 1)]

    def constraints(self, p: Values) -> list[Value]:
        """The second average is the slower. Both are searched in logarithms, so a fixed one is too."""
        fast, slow = (math.log(p[name]) if name in self.fixed else p[name] for name in ("tau_1", "tau_2"))
        return [slow - fast]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        fast = 0.5 / max(shock, 0.004)
        return {"tau_1": fast, "tau_2": fast * (4 + 30 * persistence**8), "w": 0.5}

    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        return [(p.tau_1, 1 - p.w), (p.tau_2, p.w)]


@dataclass(kw_only=True)
class Riskmetrics2006(Multiscale):
    """RiskMetrics 2006 (Zumbach 2007): averages of e^2 over the time scales s = tau sqrt(2)^k, weighted in
    proportion to 1 - ln s / ln tau_zero. Nothing is estimated: tau is 4 and tau_zero 1,560.
    """

    name = "riskmetrics2006"
    mean: Literal["constant", "zero"] = "zero"
    components: int = 14

    def __post_init__(self) -> None:
        self.components = require_whole("components", self.components, 1, 2 * MOST_COMPONENTS)
        if isinstance(self.fixed, Mapping):
            self.fixed = {"tau": 4.0, "tau_zero": 1560.0, **self.fixed}
        super().__post_init__()
        longest = self.fixed["tau"] * math.sqrt(2) ** (self.components - 1)
        if self.fixed["tau_zero"] <= max(longest, 1):
            raise ValueError(f"tau_zero must be above 1 and above the longest time scale, {longest:g}")

    def parameters(self) -> list[Parameter]:
        return [time_scale("tau"), time_scale("tau_zero")]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {}

    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        taus = [p.tau * math.sqrt(2) ** k for k in range(self.components)]
        return [(tau, 1 - log(tau) / log(p.tau_zero)) for tau in taus]
