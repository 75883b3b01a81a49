"""Risk-neutral paths of a price over its forward, and what options on it are worth."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array, Positions
from volmodels.engine.cores import spare_cores
from volmodels.options.european import black_scholes
from volmodels.options.risk_neutral import CEILING, Process
from volmodels.options.shocks import Draws, NormalShocks
from volmodels.options.variances import Variances

#: Each block has its own random stream, so no result depends on the number of threads.
FOURS_PER_BLOCK = 500
#: Days taken at once: few enough to stay in the cache.
STRIDE = 21
#: With fewer fours in the money, a mean has no reliable standard error, and a control no reliable weight.
FEWEST_IN_THE_MONEY = 20


class Mean(NamedTuple):
    value: float
    std_error: float

    @classmethod
    def of(cls, fours: Array) -> "Mean":
        """Of a value for each four, which unlike the paths are independent."""
        return cls(float(fours.mean()), float(fours.std(ddof=1)) / math.sqrt(len(fours)))


@dataclass(frozen=True)
class Expiry:
    """Where the paths stand on one day, as multiples of the forward: four rows, and a column per four."""

    prices: Array
    #: From the same draws, with normal shocks and a deterministic variance that sums to `control_variance`.
    controls: Array
    control_variance: float
    #: The share of the paths whose variance has reached the ceiling.
    exploded: float

    @property
    def forward(self) -> Mean:
        """One, but for sampling error."""
        return Mean.of(self.prices.mean(axis=0))

    def value(self, strike: float, kind: str) -> tuple[Mean, bool]:
        """The mean payoff, and whether enough paths have one.

        It is corrected for the sampling error of what has a known mean: Taylor's control, which is the
        same option under a deterministic variance, and the two prices themselves. Those make a call and a
        put agree with parity, and keep a few huge prices from deciding a call's value.
        """
        payoffs, twins = (_payoffs(prices, strike, kind) for prices in (self.prices, self.controls))
        errors = [self.prices.mean(axis=0) - 1, self.controls.mean(axis=0) - 1]
        deviation = math.sqrt(self.control_variance)
        if np.count_nonzero(twins) >= FEWEST_IN_THE_MONEY:
            errors.append(twins - black_scholes(1.0, strike, 1.0, 0.0, deviation, kind=kind))
        deviations = np.array([each - each.mean() for each in (payoffs, *errors)])
        moments = np.einsum("ap,bp->ab", deviations, deviations)  # not BLAS, whose threads would fight ours
        weights = np.linalg.lstsq(moments[1:, 1:], moments[1:, 0], rcond=1e-12)[0]
        value, std_error = Mean.of(payoffs - np.einsum("c,cp->p", weights, errors))
        # What one more path in the money would add. Without it, a payoff that no path has looks certain.
        one_path = min(strike, 1.0) * deviation / self.prices.size
        is_reached = np.count_nonzero(payoffs) >= FEWEST_IN_THE_MONEY
        return Mean(max(value, 0.0), max(std_error, one_path)), bool(is_reached)


def _payoffs(prices: Array, strike: float, kind: str) -> Array:
    return np.maximum(prices - strike if kind == "call" else strike - prices, 0.0).mean(axis=0)


def simulate(
    process: Process,
    shocks: NormalShocks,
    days: Positions,
    *,
    risk_premium: float,
    unit: float,
    paths: int,
    seed: int,
) -> Iterator[Expiry]:
    """One set of paths, seen on each of the ascending `days`."""
    variances = Variances.of(process, days[-1], shocks.mean_size, CEILING / unit**2)
    control_sigma = unit * np.sqrt(variances.deterministic)

    def run_block(first: int) -> Array:
        """On each of the days: the log price, the control's, and the largest volatility so far."""
        random, size = np.random.default_rng([seed, first]), min(FOURS_PER_BLOCK, fours - first)
        advance, so_far, seen = variances.walk(4 * size), np.zeros((3, 4 * size)), []
        for start, stop in pairwise(np.union1d(np.arange(0, days[-1], STRIDE), days)):
            draws = Draws.of(random, stop - start, size)
            z = shocks.take(draws)
            sigma = unit * np.sqrt(advance(z - risk_premium))
            so_far[0] += (sigma * z - shocks.convexity(sigma)).sum(axis=0)
            so_far[1] += np.einsum("t,tp->p", control_sigma[start:stop], draws.normal)
            so_far[2] = np.maximum(so_far[2], sigma.max(axis=0))
            if stop in days:
                seen.append(so_far.reshape(3, 4, size).copy())
        return np.array(seen)

    fours = math.ceil(paths / 4)
    with ThreadPoolExecutor(spare_cores()) as threads:
        blocks = np.concatenate(list(threads.map(run_block, range(0, fours, FOURS_PER_BLOCK))), axis=-1)
    for (price, control, sigma), variance in zip(blocks, np.cumsum(control_sigma**2)[days - 1], strict=True):
        exploded = np.mean(sigma**2 > 0.999 * CEILING)
        yield Expiry(np.exp(price), np.exp(control - variance / 2), float(variance), float(exploded))
