"""American options by the quadratic approximation of Barone-Adesi and Whaley (1987).

Short of the critical spot S*, the price is the European one plus A (spot / S*)^power. Beyond it, the option
is exercised. S* is where the two meet with the same slope.
"""

import math
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_number
from volmodels.engine.caching import compiled, inner
from volmodels.options import implied
from volmodels.options.european import contracts, european_price
from volmodels.options.numerics import normal_cdf, normal_pdf, root_between
from volmodels.options.tree import tree_centre, tree_price

TOLERANCE = 1e-6
#: The range of volatility x sqrt(years) in which an implied volatility is searched.
LEAST_DEVIATION, GREATEST_DEVIATION = 1e-7, 1e3
TREE_STEPS = 500
Contract = tuple[float, float, float, float, float, float]  # spot, strike, years, rate, yield, sign


def barone_adesi_whaley(
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    volatility: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
    *,
    tolerance: float = TOLERANCE,
) -> Any:
    """The approximate price of an American call or put.

    The search for the critical spot stops within `tolerance` x strike, and the price may jump by as much from
    one volatility to the next: lower it before taking small differences.
    """
    tolerance = require_number("tolerance", tolerance, above=0, below=1)
    given = contracts(spot, strike, years, rate, volatility, dividend_yield, kind)
    return given.result(_prices(given.rows, tolerance), "price")


@compiled
def _prices(rows: Array, tolerance: float) -> Array:
    prices = np.empty(rows.shape[1])
    for i in range(len(prices)):
        spot, strike, years, rate, volatility, dividend_yield, sign = rows[:, i]
        prices[i], _ = american_price(
            (spot, strike, years, rate, dividend_yield, sign), volatility, tolerance
        )
    return prices


@compiled
def american_price(contract: Contract, volatility: float, tolerance: float) -> tuple[float, float]:
    """The price, and how far the tolerance may have moved it."""
    spot, strike, years, rate, dividend_yield, sign = contract
    european = european_price(spot, strike, years, rate, volatility, dividend_yield, sign)
    if math.isnan(european) or not may_be_exercised(contract):
        return european, 0.0
    if volatility * math.sqrt(years) < 1e-8 or spot == 0 or strike == 0:
        return max(european, lower_bound(contract)), 0.0
    if max(rate, dividend_yield) < 0:
        # Exercise then pays between two critical spots, which the approximation does not provide for.
        step = years / TREE_STEPS
        spread = volatility * math.sqrt(step)
        centre = tree_centre((rate - dividend_yield) * step, spread)
        return max(european, tree_price(contract, centre, spread, TREE_STEPS, True, np.empty((0, 2)))), 0.0
    critical, premium, power = _critical_spot(contract, volatility, tolerance)
    weight = (spot / critical) ** power if sign * (critical - spot) > 0 else 1.0
    held = european + premium * weight if weight < 1 else european
    return max(held, european, sign * (spot - strike)), tolerance * strike * weight


@inner
def may_be_exercised(contract: Contract) -> bool:
    """Whether early exercise can pay: what it receives must earn something, or more than what it gives up."""
    _, _, _, rate, dividend_yield, sign = contract
    earned, given_up = (dividend_yield, rate) if sign > 0 else (rate, dividend_yield)
    return earned > min(given_up, 0.0)


@inner
def lower_bound(contract: Contract) -> float:
    """The value without volatility: of exercise now, at expiry, or when the interest equals the dividends."""
    spot, strike, years, rate, dividend_yield, sign = contract
    turn = math.log(rate * strike / (dividend_yield * spot)) / (rate - dividend_yield)
    best = 0.0
    for time in (0.0, years, turn if 0 < turn < years else 0.0):
        best = max(best, sign * (spot * math.exp(-dividend_yield * time) - strike * math.exp(-rate * time)))
    return best


@inner
def _critical_spot(contract: Contract, volatility: float, tolerance: float) -> tuple[float, float, float]:
    """S*, A and the power, by the authors' start and Newton's steps, kept inside a bracket."""
    _, strike, years, rate, dividend_yield, sign = contract
    drift, deviation = (rate - dividend_yield) * years, volatility * math.sqrt(years)
    interest, carry = rate * years, math.exp(-dividend_yield * years)
    power = _power(drift, -interest / math.expm1(-interest) if interest else 1.0, deviation, sign)
    # The starting value is `reach` from the strike, damped as it nears a perpetual option's critical spot.
    reach = drift + 2 * sign * deviation
    nearness = reach * (_power(drift, interest, deviation, sign) - 1)
    critical = strike * (1 + reach * (-math.expm1(-nearness) / nearness if nearness else 1.0))
    low, high = (strike, math.inf) if sign > 0 else (0.0, strike)
    for _ in range(200):
        if not low < critical < high:
            critical = 0.5 * (low + high) if high < math.inf else 2 * low
        d1 = (math.log(critical / strike) + drift) / deviation + 0.5 * deviation
        unhedged = carry * normal_cdf(-sign * d1) - math.expm1(-dividend_yield * years)  # 1 - |delta|
        unpaid = math.exp(-interest) * normal_cdf(sign * (deviation - d1)) - math.expm1(-interest)
        premium = sign * unhedged * critical / power
        residual = sign * (critical * unhedged - strike * unpaid) - premium
        if abs(residual) <= tolerance * strike:
            break
        low, high = (low, critical) if sign * residual > 0 else (critical, high)
        critical -= residual / (
            sign * unhedged * (1 - 1 / power) + carry * normal_pdf(d1) / (deviation * power)
        )
    return critical, premium, power


@inner
def _power(drift: float, discounting: float, deviation: float, sign: float) -> float:
    """The root of deviation^2 / 2 x p (p - 1) + drift x p = discounting: the greater one for a call."""
    linear = drift - 0.5 * deviation**2
    root = sign * math.sqrt(linear**2 + 2 * deviation**2 * discounting)
    return 2 * discounting / (linear + root) if sign * linear > 0 else (root - linear) / deviation**2


def american_implied_volatility(
    price: Any,
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
    *,
    return_reason: bool = False,
    tolerance: float = TOLERANCE,
) -> Any:
    """The volatility at which `barone_adesi_whaley` gives the price; otherwise as `implied_volatility`.

    A price equal to the gain from exercise fits every volatility up to some level, and is "indeterminate".
    So is one for which the `tolerance` could move the volatility by a hundredth of itself.
    """
    tolerance = require_number("tolerance", tolerance, above=0, below=1)
    given = implied.quotes(price, spot, strike, years, rate, dividend_yield, kind)
    volatilities, reasons = implied.european_volatilities(given.rows)
    _correct_for_exercise(given.rows, tolerance, volatilities, reasons)
    return implied.with_reasons(given, volatilities, reasons, return_reason)


@compiled
def _correct_for_exercise(rows: Array, tolerance: float, volatilities: Array, reasons: np.ndarray) -> None:
    for i in range(len(reasons)):
        price, spot, strike, years, rate, dividend_yield, sign = rows[:, i]
        contract = (spot, strike, years, rate, dividend_yield, sign)
        if reasons[i] != implied.INVALID and reasons[i] != implied.EXPIRED and may_be_exercised(contract):
            volatilities[i], reasons[i] = _volatility(price, contract, tolerance, volatilities[i])


@compiled
def _volatility(price: float, contract: Contract, tolerance: float, european: float) -> tuple[float, int]:
    spot, strike, years, rate, dividend_yield, sign = contract
    received, earned = (spot, dividend_yield) if sign > 0 else (strike, rate)
    floor, ceiling = lower_bound(contract), received * max(1.0, math.exp(-earned * years))
    rounding = implied.EPSILON * (max(spot, strike) if floor > 0 else abs(price))
    if price < floor - 4 * rounding:
        return math.nan, implied.BELOW
    if price > ceiling + 4 * rounding:
        return math.nan, implied.ABOVE
    if not floor + max(4 * rounding, 1e-300) < price < ceiling:
        return math.nan, implied.INDETERMINATE
    quote, root = (price, contract, tolerance), math.sqrt(years)
    low = high = european if european > 0 else 1 / root
    while _pricing_error(high, quote) <= 0:
        low, high = high, 2 * high
        if high * root > GREATEST_DEVIATION:
            return math.nan, implied.INDETERMINATE
    while _pricing_error(low, quote) >= 0:
        low, high = 0.7 * low, low
        if low * root < LEAST_DEVIATION:
            return math.nan, implied.INDETERMINATE
    volatility = root_between(_pricing_error, quote, low, 1.001 * high)
    slope = -100 * _pricing_error(0.99 * volatility, quote)
    _, price_error = american_price(contract, volatility, tolerance)
    if slope > 100 * price_error and slope * implied.RESOLUTION > rounding:
        return volatility, implied.FOUND
    return math.nan, implied.INDETERMINATE


@compiled
def _pricing_error(volatility: float, quote: tuple[float, Contract, float]) -> float:
    price, contract, tolerance = quote
    return american_price(contract, volatility, tolerance)[0] - price
