"""The volatility at which Black-Scholes gives a price.

The log of the gap from a price to either of its bounds is concave in the deviation. The smaller gap, which
has the more digits, is solved by Householder's third-order steps. Two nearly always suffice, and a block of
quotes takes them together, in loops that vectorise. The few that need more go on alone, inside a bracket.
"""

import math
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inlined, inner
from volmodels.options.arguments import Arguments
from volmodels.options.european import gap_per_vega, present_values
from volmodels.options.numerics import ROOT_TWO_PI

REASONS = ("", "invalid_input", "expired", "below_lower_bound", "above_upper_bound", "indeterminate")
FOUND, INVALID, EXPIRED, BELOW, ABOVE, INDETERMINATE = range(len(REASONS))
EPSILON = float(np.finfo(float).eps)
RESOLUTION = 1e-5  # a volatility is refused if the price's rounding error moves it by more than this share
LAST_STEP = 1e-4  # leaves an error of about its fourth power
BLOCK = 256


def implied_volatility(
    price: Any,
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
    *,
    return_reason: bool = False,
) -> Any:
    """The Black-Scholes volatility of a European option's price, or NaN where there is none.

    With `return_reason`, a pair: the volatility, and "" or why it is NaN: "invalid_input", "expired",
    "below_lower_bound", "above_upper_bound", or "indeterminate" for a price on a bound, or so close to it
    that its last digit would move the volatility's fifth.
    """
    given = quotes(price, spot, strike, years, rate, dividend_yield, kind)
    volatilities, reasons = european_volatilities(given.rows)
    return with_reasons(given, volatilities, reasons, return_reason)


def quotes(
    price: Any, spot: Any, strike: Any, years: Any, rate: Any, dividend_yield: Any, kind: Any
) -> Arguments:
    """The quotes as rows, unchecked: a bad quote gets its reason and does not stop the rest."""
    return Arguments.of(
        price=price,
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        dividend_yield=dividend_yield,
        kind=kind,
    )


def with_reasons(given: Arguments, volatilities: Array, reasons: np.ndarray, return_reason: bool) -> Any:
    result = given.result(volatilities, "volatility")
    return (result, given.result(np.array(REASONS)[reasons], "reason")) if return_reason else result


@compiled
def european_volatilities(rows: Array) -> tuple[Array, np.ndarray]:
    count = rows.shape[1]
    volatilities, reasons = np.empty(count), np.empty(count, np.int8)
    distances, gaps, sides, noises = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    deviations, ratios, errors = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        for j in range(size):
            reasons[first + j], distances[j], gaps[j], sides[j], noises[j] = _normalised(rows, first + j)
        for j in range(size):
            deviations[j] = _start(distances[j], gaps[j], sides[j])
        for _ in range(2):
            _step(size, distances, gaps, sides, deviations, ratios, errors)
        for j in range(size):
            i, deviation = first + j, deviations[j]
            if reasons[i] == FOUND:
                if not abs(errors[j]) < LAST_STEP:
                    deviation, ratios[j] = _bracketed(distances[j], gaps[j], sides[j], deviation)
                if not noises[j] * ratios[j] < RESOLUTION * deviation:
                    reasons[i] = INDETERMINATE
            volatilities[i] = deviation / math.sqrt(rows[3, i]) if reasons[i] == FOUND else math.nan
    return volatilities, reasons


@inlined
def _normalised(rows: Array, i: int) -> tuple[int, float, float, float, float]:
    """A quote's reason; its distance; its gap to the nearer bound, that bound's side and the gap's noise."""
    price, spot, strike, years = rows[0, i], rows[1, i], rows[2, i], rows[3, i]
    rate, dividend_yield, sign = rows[4, i], rows[5, i], rows[6, i]
    share, cash, moneyness, floor = present_values(spot, strike, years, rate, dividend_yield, sign)
    ceiling, unit = share if sign > 0 else cash, math.sqrt(share) * math.sqrt(cash)
    gap = min(price - floor, ceiling - price)
    rounding = EPSILON * (ceiling if floor > 0 else abs(price))
    if not (math.isfinite(price + moneyness + unit) and unit > 0):
        reason = INVALID
    elif years <= 0:
        reason = EXPIRED
    elif gap < -4 * rounding:
        reason = BELOW if price < floor else ABOVE
    else:
        reason = FOUND if gap > max(rounding, 1e-300 * max(unit, 1.0)) else INDETERMINATE
    return reason, abs(moneyness), gap / unit, 1.0 if gap == price - floor else -1.0, rounding / gap


@inner
def _step(
    size: int, distances: Array, gaps: Array, sides: Array, deviations: Array, ratios: Array, errors: Array
) -> None:
    for j in range(size):
        ratios[j] = gap_per_vega(distances[j] / deviations[j], 0.5 * deviations[j], sides[j])
    for j in range(size):
        errors[j] = _log_error(distances[j], gaps[j], deviations[j], ratios[j])
    for j in range(size):
        deviations[j], errors[j] = _householder(distances[j], sides[j], deviations[j], ratios[j], errors[j])


@inner
def _bracketed(distance: float, gap: float, side: float, deviation: float) -> tuple[float, float]:
    """The root, and the gap per vega there. The gaps are equal where t - a is between 0 and 1."""
    low, high = (0.0, 1 + math.sqrt(1 + 2 * distance)) if side > 0 else (math.sqrt(2 * distance), 200.0)
    for _ in range(200):
        if not low < deviation < high:
            deviation = 0.5 * (low + high)
        ratio = gap_per_vega(distance / deviation, 0.5 * deviation, side)
        log_error = _log_error(distance, gap, deviation, ratio)
        low, high = (low, deviation) if side * log_error > 0 else (deviation, high)
        deviation, error = _householder(distance, side, deviation, ratio, log_error)
        if abs(error) < LAST_STEP:
            return deviation, ratio
    return math.nan, math.nan


@inner
def _log_error(distance: float, gap: float, deviation: float, ratio: float) -> float:
    """The log of the gap at this deviation over the quote's."""
    return math.log(ratio / (gap * ROOT_TWO_PI)) - 0.5 * (distance / deviation) ** 2 - 0.125 * deviation**2


@inner
def _householder(
    distance: float, side: float, deviation: float, ratio: float, log_error: float
) -> tuple[float, float]:
    """A better deviation, and about the relative error of this one."""
    # Newton's step, and the next two derivatives over the first: all in shares of the deviation.
    a, t, slope = distance / deviation, 0.5 * deviation, side * deviation / ratio
    newton, second = -log_error / slope, a * a - t * t - slope
    third = second * (second - slope) - 3 * a * a - t * t
    step = newton * (1 + 0.5 * second * newton) / (1 + newton * (second + third * newton / 6))
    return deviation + deviation * step, newton


@inner
def _start(distance: float, gap: float, side: float) -> float:
    if side < 0:
        d1 = math.sqrt(max(-2 * math.log(gap) - distance, 1.0)) - 0.6
        return d1 + math.sqrt(d1 * d1 + 2 * distance)
    if gap > 0.1 * distance:  # Corrado and Miller (1996)
        straddle = gap + 0.5 * distance
        return 0.5 * ROOT_TWO_PI * straddle * (1 + math.sqrt(1 - (distance / straddle) ** 2 / math.pi))
    # In the tail gap / distance tends to density(a) exp(-t^2 / 2) / a^3.
    level = -2 * math.log(ROOT_TWO_PI * gap / distance)
    squares = max(level - 3 * math.log(level) + 1.3, distance)
    return distance / math.sqrt(0.5 * (squares + math.sqrt(squares * squares - distance * distance)))
