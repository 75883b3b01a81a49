"""The volatility at which Black-Scholes gives a price.

The log of the time value is concave in the deviation, and so is the log of the room left to the upper bound.
The smaller of the two, which has the more digits, is solved by Householder's third-order steps in a bracket.
"""

import math
from typing import Any

import numpy as np

from volmodels.engine.caching import compiled, inner
from volmodels.options.arguments import Arguments
from volmodels.options.european import present_values, room_per_vega, value_per_vega
from volmodels.options.normal import ROOT_TWO_PI
from volmodels.sample import Array

REASONS = ("", "invalid_input", "expired", "below_lower_bound", "above_upper_bound", "indeterminate")
FOUND, INVALID, EXPIRED, BELOW, ABOVE, INDETERMINATE = range(len(REASONS))
EPSILON = float(np.finfo(float).eps)
RESOLUTION = 1e-5  # a volatility is refused if the price's rounding error moves it by more than this share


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
    return explained(given, *_volatilities(given.rows), return_reason)


def quotes(
    price: Any, spot: Any, strike: Any, years: Any, rate: Any, dividend_yield: Any, kind: Any
) -> Arguments:
    """Left unchecked: one bad quote gets its reason and does not stop the rest."""
    return Arguments.of(
        price=price,
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        dividend_yield=dividend_yield,
        kind=kind,
    )


def explained(given: Arguments, volatilities: Array, reasons: np.ndarray, return_reason: bool) -> Any:
    result = given.result(volatilities, "volatility")
    return (result, given.result(np.array(REASONS)[reasons], "reason")) if return_reason else result


@compiled
def _volatilities(rows: Array) -> tuple[Array, np.ndarray]:
    volatilities, reasons = np.empty(rows.shape[1]), np.empty(rows.shape[1], np.int8)
    for i in range(len(reasons)):
        price, spot, strike, years, rate, dividend_yield, sign = rows[:, i]
        volatilities[i], reasons[i] = european_volatility(
            price, spot, strike, years, rate, dividend_yield, sign
        )
    return volatilities, reasons


@inner
def european_volatility(
    price: float, spot: float, strike: float, years: float, rate: float, dividend_yield: float, sign: float
) -> tuple[float, int]:
    if not (math.isfinite(price + spot + strike + years + rate + dividend_yield) and spot > 0 and strike > 0):
        return math.nan, INVALID
    if years <= 0:
        return math.nan, EXPIRED
    share, cash, moneyness, intrinsic = present_values(spot, strike, years, rate, dividend_yield, sign)
    ceiling = share if sign > 0 else cash
    value, room = price - intrinsic, ceiling - price
    rounding = EPSILON * (ceiling if intrinsic > 0 else abs(price))
    if value < -4 * rounding:
        return math.nan, BELOW
    if room < -4 * rounding:
        return math.nan, ABOVE
    unit, gap = math.sqrt(share) * math.sqrt(cash), min(value, room)
    if not gap > max(rounding, 1e-300 * max(unit, 1.0)):
        return math.nan, INDETERMINATE
    deviation, per_vega = _deviation(abs(moneyness), gap / unit, room < value)
    if not rounding * per_vega < RESOLUTION * deviation * gap:
        return math.nan, INDETERMINATE
    return deviation / math.sqrt(years), FOUND


@inner
def _deviation(distance: float, target: float, is_room: bool) -> tuple[float, float]:
    """Where the time value, or the room above it, is `target`; and the target over the vega there."""
    deviation = _start_from_room(distance, target) if is_room else _start_from_value(distance, target)
    low, high, direction = 0.0, math.inf, -1.0 if is_room else 1.0
    for _ in range(100):
        inverse = 1 / deviation
        a, t = distance * inverse, 0.5 * deviation
        per_vega = room_per_vega(a, t) if is_room else value_per_vega(a, t)
        miss = math.log(per_vega / (target * ROOT_TWO_PI)) - 0.5 * (a * a + t * t)
        # Newton's step, and the next two derivatives over the first: all in shares of the deviation.
        newton, slope = -direction * miss * per_vega * inverse, direction * deviation / per_vega
        second = a * a - t * t - slope
        third = second * (second - slope) - 3 * a * a - t * t
        step = newton * (1 + 0.5 * second * newton) / (1 + newton * (second + third * newton / 6))
        if abs(newton) < 1e-4:
            return deviation + deviation * step, per_vega
        low, high = (deviation, high) if newton > 0 else (low, deviation)
        deviation += deviation * step
        if not low < deviation < high:
            deviation = 0.5 * (low + high) if high < math.inf else 2 * low
    return math.nan, math.nan


@inner
def _start_from_value(distance: float, value: float) -> float:
    if value > 0.1 * distance:  # Corrado and Miller (1996)
        straddle = value + 0.5 * distance
        return 0.5 * ROOT_TWO_PI * straddle * (1 + math.sqrt(1 - (distance / straddle) ** 2 / math.pi))
    # In the tail value / distance tends to density(a) exp(-t^2 / 2) / a^3.
    level = -2 * math.log(ROOT_TWO_PI * value / distance)
    squares = max(level - 3 * math.log(level) + 1.3, distance)
    return distance / math.sqrt(0.5 * (squares + math.sqrt(squares * squares - distance * distance)))


@inner
def _start_from_room(distance: float, room: float) -> float:
    d1 = math.sqrt(max(-2 * math.log(room) - distance, 1.0)) - 0.6
    return d1 + math.sqrt(d1 * d1 + 2 * distance)
