"""The variance of each simulated day, from the shocks of the days before it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled
from volmodels.family.equation import State, map_state
from volmodels.family.parameters import Values
from volmodels.models.egarch import CENTRE, Egarch
from volmodels.options.risk_neutral import Process

#: Takes the z of the next few days and gives their variances: a row per day, a column per path.
Walk = Callable[[Array], Array]
#: Days of news that `_add_news` takes in one pass over the paths.
AT_ONCE = 8


class Variances(ABC):
    #: A path that needs no shocks, for the control variate.
    deterministic: Array

    @staticmethod
    def of(process: Process, days: int, mean_size: float, ceiling: float) -> "Variances":
        """The process's next `days`, for shocks whose mean of |z| is `mean_size`."""
        if isinstance(process.model, Egarch):
            return InLogarithms(process, process.model, days, mean_size, ceiling)
        return Stepped(process, days, ceiling)

    @abstractmethod
    def walk(self, paths: int) -> Walk:
        """Start new paths, and return the function that advances them."""


class Stepped(Variances):
    """By the model's own step, on all paths at once."""

    def __init__(self, process: Process, days: int, ceiling: float) -> None:
        self.process, self.ceiling = process, ceiling
        state = map_state(np.atleast_1d, process.state)
        with np.errstate(over="ignore"):
            expected = process.model.expected_variances(process.p.as_arrays(), state, np.zeros((days, 1)))
        self.deterministic = np.minimum(expected[:, 0], ceiling)

    def walk(self, paths: int) -> Walk:
        model, p, state = self.process.model, self.process.p, list(self.process.state)

        def advance(z: Array) -> Array:
            variances = np.empty((len(z), paths))
            for today, shocks in zip(variances, z, strict=True):
                state[0] = np.minimum(state[0], self.ceiling, out=today)
                state[:] = model.step(p, state, np.sqrt(today) * shocks)
            return variances

        return advance


class InLogarithms(Variances):
    """ln h is what the history alone would make it, plus a weighted sum of the news since.

    The first part is the same on every path and the second is a matrix product, whatever the filter's lags.
    Simulated shocks are larger on average than real ones, and the filter would add the difference up. So
    their size is shifted to the history's (Taylor 2000, equation 39).
    """

    def __init__(self, process: Process, model: Egarch, days: int, mean_size: float, ceiling: float) -> None:
        p, self.highest = process.p, math.log(ceiling)
        self.impacts = list(zip(p.lags("alpha"), p.lags("gamma"), strict=True))
        self.offset = mean_size + CENTRE - process.centre
        self.known = _levels(model, p, p.omega, process.state, days)
        # The impulse response of ln h to one day's news, by lag. It is zero at lag 0.
        first = model.after_news(p, [1.0] + [0.0] * (model.q - 1))
        self.response = np.r_[0.0, _levels(model, p, 0.0, first, days - 1)]
        usual = np.convolve(np.full(days, mean_size - self.offset), p.lags("alpha"))
        levels = self.known + np.convolve(usual, self.response)[:days]
        self.deterministic = np.exp(np.minimum(levels, self.highest))

    def walk(self, paths: int) -> Walk:
        news, stop = np.zeros((len(self.known) + len(self.impacts) + AT_ONCE, paths)), 0

        def advance(z: Array) -> Array:
            nonlocal stop
            start, stop, sizes = stop, stop + len(z), np.abs(z) - self.offset
            for lag, (alpha, gamma) in enumerate(self.impacts):
                news[start + lag : stop + lag] += alpha * sizes + gamma * z
            levels = np.repeat(self.known[start:stop, None], paths, axis=1)
            _add_news(levels, start, self.response, news)
            return np.exp(np.minimum(levels, self.highest, out=levels), out=levels)

        return advance


@partial(compiled, fastmath={"contract"})
def _add_news(levels: Array, start: int, response: Array, news: Array) -> None:
    """A matrix product without BLAS, whose threads compete with ours and take five times as long."""
    weights = np.empty(AT_ONCE)
    for first in range(0, start + len(levels), AT_ONCE):
        a, b, c, d = news[first], news[first + 1], news[first + 2], news[first + 3]
        e, f, g, h = news[first + 4], news[first + 5], news[first + 6], news[first + 7]
        for day in range(max(start, first), start + len(levels)):
            for k in range(AT_ONCE):
                weights[k] = response[max(day - first - k, 0)]
            wa, wb, wc, wd, we, wf, wg, wh = weights
            level = levels[day - start]
            for i in range(len(level)):
                older = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
                level[i] += older + we * e[i] + wf * f[i] + wg * g[i] + wh * h[i]


def _levels(model: Egarch, p: Values, omega: float, state: State, days: int) -> Array:
    """ln h on each day, if no shock has an impact."""
    step, levels = model.without_news(p, omega), np.empty(days)
    for day in range(days):
        levels[day], state = state[0], step(state)
    return levels
