"""Long-memory ARCH (Zumbach 2004): microscopic or aggregated, linear or affine."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.engine.expression import Value, exp
from volmodels.family.equation import Presample, State, push
from volmodels.family.multiscale import MOST_COMPONENTS, Mixture, Multiscale, time_scale
from volmodels.family.parameters import OMEGA, Parameter, Values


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
            squares.append((known**2 + abs(rest)) / span)  # rounding may make `rest` negative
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
