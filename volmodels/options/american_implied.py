"""The volatility of an American option's price, searched from the European one, which is never below it."""

import math
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_number
from volmodels.engine.caching import compiled
from volmodels.options import implied
from volmodels.options.american import TOLERANCE, Contract, american_price, lower_bound, may_be_exercised
from volmodels.options.roots import root_between

LEAST_DEVIATION, GREATEST_DEVIATION = 1e-7, 1e3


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
    return implied.explained(given, volatilities, reasons, return_reason)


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
    while _excess(high, quote) <= 0:
        low, high = high, 2 * high
        if high * root > GREATEST_DEVIATION:
            return math.nan, implied.INDETERMINATE
    while _excess(low, quote) >= 0:
        low, high = 0.7 * low, low
        if low * root < LEAST_DEVIATION:
            return math.nan, implied.INDETERMINATE
    volatility = root_between(_excess, quote, low, 1.001 * high)
    slope = -100 * _excess(0.99 * volatility, quote)
    _, doubt = american_price(contract, volatility, tolerance)
    if slope > 100 * doubt and slope * implied.RESOLUTION > rounding:
        return volatility, implied.FOUND
    return math.nan, implied.INDETERMINATE


@compiled
def _excess(volatility: float, quote: tuple[float, Contract, float]) -> float:
    price, contract, tolerance = quote
    return american_price(contract, volatility, tolerance)[0] - price
