"""Forwards and interest rates from put-call parity: call - put = exp(-rT) (F - K)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volmodels.core.sample import Array

#: A forward is the median over this many strikes next to it, so that no one quote decides.
STRIKES_FOR_FORWARD = 5
LEAST_PAIRS = 5
#: Standard errors: within the first an expiry uses its own rate, and within the second the rate is usable.
PRECISE, USABLE = 0.003, 0.015
LOWEST_RATE, HIGHEST_RATE = -0.02, 0.6
#: Errors at neighbouring strikes are correlated, so more pairs than this add no precision.
INDEPENDENT_PAIRS = 10
#: A floor on the slope's error: asymmetric spreads deep in the money bias it by about this much.
LEAST_SLOPE_ERROR = 5e-4
#: Low and high strikes whose rates differ by less than this are taken to agree.
LEAST_BEND = 0.01


class Pairs(NamedTuple):
    """The strikes of one expiry, ascending, that have both a call and a put."""

    years: float
    strike: Array
    #: Call less put.
    difference: Array

    def part(self, which: slice) -> "Pairs":
        return Pairs(self.years, self.strike[which], self.difference[which])


class RateEstimate(NamedTuple):
    rate: float
    error: float


NO_ESTIMATE = RateEstimate(math.nan, math.inf)


def parity_forward(pairs: Pairs, rate: float) -> float:
    """The forward from strikes near the money, where rate and early exercise matter little; or NaN."""
    if not len(pairs.strike):
        return math.nan
    forwards = pairs.strike + math.exp(rate * pairs.years) * pairs.difference
    nearest = np.argsort(np.abs(pairs.strike - np.median(forwards)), kind="stable")[:STRIKES_FOR_FORWARD]
    forward = float(np.median(forwards[nearest]))
    return forward if forward > 0 else math.nan


def parity_rate(pairs: Pairs) -> RateEstimate:
    """The rate from the slope of call less put on the strike. Its error grows as 1 / years."""
    if len(pairs.strike) < LEAST_PAIRS:
        return NO_ESTIMATE
    strike, difference, half = pairs.strike, pairs.difference, len(pairs.strike) // 2
    rough = np.median((difference[-half:] - difference[:half]) / (strike[-half:] - strike[:half]))
    misses = np.abs(difference - rough * strike - np.median(difference - rough * strike))
    is_typical = misses <= 5 * np.median(misses) + 1e-12 * strike[-1]
    if is_typical.sum() < LEAST_PAIRS:
        return NO_ESTIMATE
    x, y = (values[is_typical] - values[is_typical].mean() for values in (strike, difference))
    discount = -(x @ y) / (x @ x)
    if not discount > 0:
        return NO_ESTIMATE
    noise = math.sqrt(np.sum((y + discount * x) ** 2) / (len(x) - 2))
    error = max(noise / (x.std() * math.sqrt(min(len(x), INDEPENDENT_PAIRS))), LEAST_SLOPE_ERROR)
    return RateEstimate(-math.log(discount) / pairs.years, error / (discount * pairs.years))


def shows_early_exercise(chain: Sequence[Pairs]) -> bool:
    """Whether most informative expiries give clearly lower rates at high strikes than at low ones.

    An American put deep in the money is worth its undiscounted intrinsic value, which bends the line.
    """
    votes = []
    for pairs in chain:
        half = len(pairs.strike) // 2
        low, high = parity_rate(pairs.part(slice(half))), parity_rate(pairs.part(slice(half, None)))
        error = math.hypot(low.error, high.error)
        is_bent = low.rate - high.rate > max(LEAST_BEND, 3 * error)
        if is_bent or error < USABLE:
            votes.append(is_bent)
    return 2 * sum(votes) > len(votes)


def parity_rates(chain: Sequence[Pairs]) -> list[tuple[float, str]] | None:
    """Each expiry's rate and its source, or None. Short expiries take their rate from longer ones."""
    years = np.array([pairs.years for pairs in chain])
    rates, errors = np.array([parity_rate(pairs) for pairs in chain]).reshape(-1, 2).T
    errors = np.where((rates >= LOWEST_RATE) & (rates <= HIGHEST_RATE), errors, np.inf)
    if not (errors <= USABLE).any():
        return None
    is_own = errors <= max(PRECISE, errors.min())
    order = np.argsort(years[is_own], kind="stable")
    curve = np.interp(years, years[is_own][order], rates[is_own][order])
    return [
        (float(own), "parity") if has_own else (float(other), "other_expiries")
        for own, other, has_own in zip(rates, curve, is_own, strict=True)
    ]
