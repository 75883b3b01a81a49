"""Risk-neutral paths of a price over its forward, and option values on them.

Shocks come in Taylor's (2000) antithetic quadruples. A uniform u gives z; 1 - u gives its opposite; and u +
u' = 1/2 or 3/2 gives a shock of the same sign that is large where z is small, with its opposite. Arrays have
a row per day, and hold the four side by side.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from volmodels.core.sample import Array, Positions
from volmodels.engine.cores import spare_cores
from volmodels.models.egarch import CENTRE
from volmodels.options.european import black_scholes
from volmodels.options.risk_neutral import CEILING, Process
from volmodels.options.variances import Variances

#: Each block has its own random stream, so no result depends on the number of threads.
QUADRUPLES_PER_BLOCK = 500
#: Days taken at once: few enough to stay in the cache.
STRIDE = 21
#: With fewer quadruples in the money, neither a standard error nor a control variate's weight is reliable.
FEWEST_IN_THE_MONEY = 20
#: The nodes in the table of ln E exp(sigma z). They are dense near zero, where the volatilities are.
NODES = 400


@dataclass(frozen=True)
class Draws:
    #: The first two of each quadruple; the others are one less these.
    uniform: Array
    normal: Array

    @classmethod
    def of(cls, random: np.random.Generator, days: int, quadruples: int) -> "Draws":
        """Filled day by day, so that a longer run begins with the draws of a shorter one."""
        u = (random.integers(0, 2**51, (days, quadruples)) + 0.5) * 2.0**-51  # never 0, 1/2 or 1
        uniform = np.hstack([u, np.where(u < 0.5, 0.5, 1.5) - u])
        normal = scipy.special.ndtri(uniform)
        return cls(uniform, np.hstack([normal, -normal]))


class NormalShocks:
    mean_size = CENTRE

    def take(self, draws: Draws) -> Array:
        return draws.normal

    def convexity(self, sigma: Array) -> Array:
        """ln E exp(sigma z). Taken off each return, it makes the price a martingale."""
        return 0.5 * sigma * sigma


class ResampledShocks(NormalShocks):
    """The history's own residuals, scaled to mean 0 and variance 1 (Bollerslev and Mikkelsen 1999).

    Opposites are opposite ranks and not signs, which would lose the skew.
    """

    def __init__(self, residuals: Array, largest_sigma: float) -> None:
        self.ranked = np.sort((residuals - residuals.mean()) / residuals.std())
        self.mean_size = float(np.abs(self.ranked).mean())
        sigma = largest_sigma * np.linspace(0, 1, NODES) ** 3
        growth = np.exp(np.outer(sigma, self.ranked))
        self._convexity: Callable[[Array], Array] = scipy.interpolate.CubicHermiteSpline(
            sigma, np.log(growth.mean(axis=1)), growth @ self.ranked / growth.sum(axis=1)
        )

    def take(self, draws: Draws) -> Array:
        ranks = (draws.uniform * len(self.ranked)).astype(np.intp)
        return np.hstack([self.ranked.take(ranks, mode="clip"), self.ranked[::-1].take(ranks, mode="clip")])

    def convexity(self, sigma: Array) -> Array:
        return self._convexity(sigma)


class MonteCarloMean(NamedTuple):
    value: float
    std_error: float

    @classmethod
    def of(cls, quadruples: Array) -> "MonteCarloMean":
        """The mean of a value per quadruple. Quadruples are independent, unlike paths."""
        return cls(float(quadruples.mean()), float(quadruples.std(ddof=1)) / math.sqrt(len(quadruples)))


@dataclass(frozen=True)
class SimulatedPrices:
    """The simulated prices on one day, as multiples of the forward: four rows, a column per quadruple."""

    prices: Array
    #: From the same draws, with normal shocks and a deterministic variance that sums to `control_variance`.
    controls: Array
    control_variance: float
    #: The share of the paths whose variance has reached the ceiling.
    exploded: float

    @property
    def forward(self) -> MonteCarloMean:
        """The mean price, which is one up to sampling error."""
        return MonteCarloMean.of(self.prices.mean(axis=0))

    def value(self, strike: float, kind: str) -> tuple[MonteCarloMean, bool]:
        """The mean payoff, and whether enough paths have one.

        It uses three control variates: Taylor's, which is the same option under a deterministic variance, and
        the two underlying prices. Those enforce put-call parity, and keep a few huge prices from deciding a
        call's value.
        """
        payoffs, control_payoffs = (_payoffs(prices, strike, kind) for prices in (self.prices, self.controls))
        errors = [self.prices.mean(axis=0) - 1, self.controls.mean(axis=0) - 1]
        deviation = math.sqrt(self.control_variance)
        if np.count_nonzero(control_payoffs) >= FEWEST_IN_THE_MONEY:
            errors.append(control_payoffs - black_scholes(1.0, strike, 1.0, 0.0, deviation, kind=kind))
        deviations = np.array([each - each.mean() for each in (payoffs, *errors)])
        moments = np.einsum("ap,bp->ab", deviations, deviations)  # not BLAS, whose threads compete with ours
        weights = np.linalg.lstsq(moments[1:, 1:], moments[1:, 0], rcond=1e-12)[0]
        value, std_error = MonteCarloMean.of(payoffs - np.einsum("c,cp->p", weights, errors))
        # Floor the error at one more path in the money, or a payoff that no path reaches would look exact.
        one_path = min(strike, 1.0) * deviation / self.prices.size
        is_reached = np.count_nonzero(payoffs) >= FEWEST_IN_THE_MONEY
        return MonteCarloMean(max(value, 0.0), max(std_error, one_path)), bool(is_reached)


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
) -> Iterator[SimulatedPrices]:
    """One set of paths, seen on each of the ascending `days`."""
    variances = Variances.of(process, days[-1], shocks.mean_size, CEILING / unit**2)
    control_sigma = unit * np.sqrt(variances.deterministic)

    def run_block(first: int) -> Array:
        """On each of the days: the log price, the control's, and the largest volatility so far."""
        random, size = np.random.default_rng([seed, first]), min(QUADRUPLES_PER_BLOCK, quadruples - first)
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

    quadruples = math.ceil(paths / 4)
    with ThreadPoolExecutor(spare_cores()) as threads:
        blocks = np.concatenate(
            list(threads.map(run_block, range(0, quadruples, QUADRUPLES_PER_BLOCK))), axis=-1
        )
    for (price, control, sigma), variance in zip(blocks, np.cumsum(control_sigma**2)[days - 1], strict=True):
        exploded = np.mean(sigma**2 > 0.999 * CEILING)
        yield SimulatedPrices(np.exp(price), np.exp(control - variance / 2), float(variance), float(exploded))
