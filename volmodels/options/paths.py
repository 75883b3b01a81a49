"""Risk-neutral paths of a price over its forward, and what options on it are worth."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmodels.options.european import black_scholes
from volmodels.options.risk_neutral import CEILING, Process
from volmodels.options.shocks import Draws, NormalShocks
from volmodels.sample import Array, Positions

#: Each block has its own random stream, so no result depends on the number of threads.
FOURS_PER_BLOCK = 125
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
        known = np.column_stack(errors)
        weights = np.linalg.lstsq(known - known.mean(axis=0), payoffs - payoffs.mean(), rcond=1e-9)[0]
        value, std_error = Mean.of(payoffs - known @ weights)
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
    variances = process.variances(days[-1], shocks.mean_size, CEILING / unit**2)
    control_sigma = unit * np.sqrt(variances.deterministic)
    spans = [slice(*span) for span in zip([0, *days[:-1]], days, strict=True)]

    def run_block(first: int) -> Array:
        draws = Draws.of(np.random.default_rng([seed, first]), days[-1], min(FOURS_PER_BLOCK, fours - first))
        z = shocks.take(draws)
        sigma = np.sqrt(variances.after(z - risk_premium))
        sigma *= unit
        returns = sigma * z - shocks.convexity(sigma)
        sums = [
            (returns[span].sum(axis=0), control_sigma[span] @ draws.normal[span], sigma[span].max(axis=0))
            for span in spans
        ]
        return np.reshape(sums, (len(spans), 3, 4, -1))

    fours = math.ceil(paths / 4)
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        blocks = np.concatenate(list(threads.map(run_block, range(0, fours, FOURS_PER_BLOCK))), axis=-1)
    logs, largest = np.cumsum(blocks[:, :2], axis=0), np.maximum.accumulate(blocks[:, 2])
    for (price, control), sigma, variance in zip(
        logs, largest, np.cumsum(control_sigma**2)[days - 1], strict=True
    ):
        exploded = np.mean(sigma**2 > 0.999 * CEILING)
        yield Expiry(np.exp(price), np.exp(control - variance / 2), float(variance), float(exploded))
