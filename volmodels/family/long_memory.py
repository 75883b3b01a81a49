"""A truncated fractional filter as part of a model's state, and the fit of a long-memory model."""

import math
from functools import cached_property

import numpy as np

from volmodels.engine.expression import Value
from volmodels.family.equation import Equation, State, map_state, push
from volmodels.family.fit import ArchFit
from volmodels.stats.fractional import exponentials

TRUNCATION, LONGEST_TRUNCATION = 1000, 10_000
#: The half-life is looked for over this many periods.
LONGEST_HALF_LIFE = 2000


class FractionalFilter:
    """The sum of weight[j] x[t + 1 - j] over j = 1 to `lags`, with the weights of (1 - L)^d.

    From lag 2 on the weights are a sum of exponentials, each of which is updated in one step. The state is a
    queue of the values still to drop out, a running sum per exponential, and last their weighted total. A
    kernel updates its states in reverse order, so it can then overwrite each sum in place.
    """

    def __init__(self, d: Value, lags: int, offset: Value = 0.0, rough: bool = False) -> None:
        """The sums run over x - `offset`. That changes no result, but can save a derivative."""
        self.d, self.lags, self.offset = d, lags, offset
        terms = exponentials(lags, rough)
        self.decays, self.amplitudes = terms.decays.tolist(), terms.amplitudes(d)

    @cached_property
    def last_weight(self) -> Value:
        return self._mix([decay ** (self.lags - 2) for decay in self.decays])

    @cached_property
    def total_weight(self) -> Value:
        return self.d + self._mix(self._totals)

    def smoothed_weight(self, beta: Value, lag: int) -> Value:
        """The sum of beta^(lag - j) weight[j] over j = 1 to `lag`."""
        n = lag - 1
        return self.d * beta**n + self._mix([(decay**n - beta**n) / (decay - beta) for decay in self.decays])

    def start(self, past: Value) -> State:
        """The state after a history in which every value was `past`."""
        past = past - self.offset
        sums = [total * past for total in self._totals]
        return [(past,) * (self.lags - 1), *sums, self._mix(self._totals) * past]

    def step(self, state: State, x: Value) -> tuple[Value, Value, State]:
        """The filter's value with today's `x`, the oldest value in it, and tomorrow's state."""
        queue, *sums, older = state
        x, oldest = x - self.offset, queue[0]
        following = [a * s + x - b * oldest for a, s, b in zip(self.decays, sums, self._left, strict=True)]
        # Their weighted total. With the weights multiplied out first, a derivative costs one product per sum.
        kept, entering, leaving = self._gathered
        mixed = (
            sum(weight * s for weight, s in zip(kept, sums, strict=True)) + entering * x - leaving * oldest
        )
        total = self.d * x + older + self.total_weight * self.offset
        return total, oldest + self.offset, [push(queue, x), *following, mixed]

    @cached_property
    def _left(self) -> list[float]:
        """The weight that a value has left in each sum when it drops out."""
        return [share * (share > 1e-12) for share in (decay ** (self.lags - 1) for decay in self.decays)]

    @cached_property
    def _gathered(self) -> tuple[list[Value], Value, Value]:
        kept = [amplitude * decay for amplitude, decay in zip(self.amplitudes, self.decays, strict=True)]
        return kept, sum(self.amplitudes), self._mix(self._left)

    @property
    def _totals(self) -> list[float]:
        return [(1 - decay ** (self.lags - 1)) / (1 - decay) for decay in self.decays]

    def _mix(self, values: list[Value]) -> Value:
        return sum(amplitude * value for amplitude, value in zip(self.amplitudes, values, strict=True))


def refuse_drift(equation: Equation) -> None:
    """Refuse exogenous terms in a model whose weights sum to one, where they would accumulate."""
    if equation.has_exogenous:
        raise ValueError(
            f"in {equation.name} a regressor or an event would add up without limit: "
            "use figarch, lm_mic_aff or lm_agg_aff"
        )


class LongMemoryFit(ArchFit):
    @property
    def half_life(self) -> float:
        """Measured on the impulse response of the forecasts, as the decay is not geometric."""
        model, p = self._model, self._p
        if not self.converged:
            return math.nan
        shocks = -np.sqrt(model.variance(p, self._state)) * np.array([2.0, 1.0])
        state = map_state(lambda x: x + np.zeros(2), model.step(p, self._state, shocks))
        with np.errstate(all="ignore"):
            paths = model.expected_variances(
                p.as_arrays().take([0, 0]), state, np.zeros((LONGEST_HALF_LIFE, 2))
            )
            response = np.subtract(*model.level(p, paths).T)
        halved = np.flatnonzero(np.abs(response) <= np.abs(response[0]) / 2)
        return float(halved[0]) if len(halved) else math.inf
