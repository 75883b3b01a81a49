"""European options under Black and Scholes (1973), with Merton's (1973) dividend yield.

A price is the discounted intrinsic value of the forward plus a time value that a call and a put share. In
units of sqrt(forward x strike), discounted, the time value depends on two numbers alone (Jaeckel 2015):
`distance` = |ln(forward / strike)| and `deviation` = volatility x sqrt(years). With a = distance / deviation,
t = deviation / 2 and M for Mills' ratio it is

    exp(-(a^2 + t^2) / 2) / sqrt(2 pi) x (M(a - t) - M(a + t)),

which keeps its digits in the tails, where the textbook's difference of two probabilities has none.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inlined, inner
from volmodels.options.arguments import Arguments
from volmodels.options.numerics import ROOT_TWO_PI, mills_ratio, normal_cdf, normal_pdf


class Greeks(NamedTuple):
    """Derivatives of the price, per unit: vega per 1.00 of volatility, theta per year that passes."""

    delta: Any
    gamma: Any
    vega: Any
    theta: Any
    rho: Any


def black_scholes(
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    volatility: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
) -> Any:
    """The price of a European call or put. Arguments broadcast; rates are continuously compounded."""
    given = contracts(spot, strike, years, rate, volatility, dividend_yield, kind)
    return given.result(european_prices(given.rows), "price")


def greeks(
    spot: Any,
    strike: Any,
    years: Any,
    rate: Any,
    volatility: Any,
    dividend_yield: Any = 0.0,
    kind: Any = "call",
) -> Greeks:
    """Delta, gamma, vega, theta and rho of `black_scholes`; their limits at zero time or volatility."""
    given = contracts(spot, strike, years, rate, volatility, dividend_yield, kind)
    return Greeks(*map(given.result, _greeks(given.rows), Greeks._fields))


def contracts(
    spot: Any, strike: Any, years: Any, rate: Any, volatility: Any, dividend_yield: Any, kind: Any
) -> Arguments:
    """The checked arguments of a pricing function, in the order that every kernel takes them."""
    return Arguments.of(
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        volatility=volatility,
        dividend_yield=dividend_yield,
        kind=kind,
    ).checked()


@compiled
def european_prices(rows: Array) -> Array:
    prices = np.empty(rows.shape[1])
    for i in range(len(prices)):
        spot, strike, years, rate, volatility, dividend_yield, sign = rows[:, i]
        prices[i] = european_price(spot, strike, years, rate, volatility, dividend_yield, sign)
    return prices


def normalised(given: Arguments) -> tuple[Array, Array, Array]:
    """Each option's unit of time value, its ln(forward / strike), and its lower bound."""
    return _normalised(*map(given.__getitem__, ("spot", "strike", "years", "rate", "dividend_yield", "kind")))


@compiled
def _normalised(
    spot: Array, strike: Array, years: Array, rate: Array, dividend_yield: Array, sign: Array
) -> tuple[Array, Array, Array]:
    units, logs, floors = np.empty(len(spot)), np.empty(len(spot)), np.empty(len(spot))
    for i in range(len(spot)):
        share, cash, logs[i], floors[i] = present_values(
            spot[i], strike[i], years[i], rate[i], dividend_yield[i], sign[i]
        )
        units[i] = math.sqrt(share) * math.sqrt(cash)
    return units, logs, floors


@inner
def european_price(
    spot: float,
    strike: float,
    years: float,
    rate: float,
    volatility: float,
    dividend_yield: float,
    sign: float,
) -> float:
    if math.isnan(spot + strike + years + rate + volatility + dividend_yield):
        return math.nan
    share, cash, moneyness, intrinsic = present_values(spot, strike, years, rate, dividend_yield, sign)
    deviation = volatility * math.sqrt(years)
    if deviation == 0 or share == 0 or cash == 0:
        return intrinsic
    price = intrinsic + math.sqrt(share) * math.sqrt(cash) * time_value(abs(moneyness), deviation)
    return min(price, share if sign > 0 else cash)  # rounding could exceed this bound


@inner
def present_values(
    spot: float, strike: float, years: float, rate: float, dividend_yield: float, sign: float
) -> tuple[float, float, float, float]:
    """The present values of the share and the strike, the log of their ratio, and the lower bound."""
    share, cash = spot * math.exp(-dividend_yield * years), strike * math.exp(-rate * years)
    is_near = abs(spot - strike) < 0.01 * strike  # where rounding the ratio would cost digits
    moneyness = math.log1p((spot - strike) / strike) if is_near else math.log(spot / strike)
    moneyness += (rate - dividend_yield) * years
    gain = cash * math.expm1(moneyness) if abs(moneyness) < 0.01 and years > 0 else share - cash
    return share, cash, moneyness, sign * gain if sign * gain > 0 else 0.0


@inner
def time_value(distance: float, deviation: float) -> float:
    a, t = distance / deviation, 0.5 * deviation
    vega = math.exp(-0.5 * (a * a + t * t)) / ROOT_TWO_PI
    side = -1.0 if t > a + 1 else 1.0
    gap = vega * gap_per_vega(a, t, side) if vega > 0 else 0.0
    return gap if side > 0 else math.exp(-0.5 * distance) - gap


@inlined
def gap_per_vega(a: float, t: float, side: float) -> float:
    """The gap to the lower bound (`side` 1), M(a - t) - M(a + t), or to the upper (-1), over vega."""
    would_cancel = (side > 0) & (t < 0.0625) & (a * t < 1)
    near = mills_ratio(a if would_cancel else side * (a - t))
    # Taylor's series in t, from M' = a M - 1. Both ways are computed, as a branch would not vectorise.
    even, odd, weight = near, 1 - a * near, 2 * t
    series = weight * odd
    for k in range(1, 9, 2):
        even = k * even - a * odd
        odd = (k + 1) * odd - a * even
        weight *= t * t * (1 / ((k + 1) * (k + 2)))
        series += weight * odd
    direct = near - side * mills_ratio(a + t)
    return series if would_cancel else direct


@compiled
def _greeks(rows: Array) -> Array:
    values = np.full((5, rows.shape[1]), np.nan)
    for i in range(rows.shape[1]):
        spot, strike, years, rate, volatility, dividend_yield, sign = rows[:, i]
        if math.isnan(spot + strike + years + rate + volatility + dividend_yield):
            continue
        share, cash, moneyness, _ = present_values(spot, strike, years, rate, dividend_yield, sign)
        root, carry = math.sqrt(years), math.exp(-dividend_yield * years)
        deviation = volatility * root
        d1 = (moneyness / deviation if moneyness else 0.0) + 0.5 * deviation
        held, owed, pdf_d1 = (
            sign * normal_cdf(sign * d1),
            sign * normal_cdf(sign * (d1 - deviation)),
            normal_pdf(d1),
        )
        decay = share * pdf_d1 * volatility / (2 * root) if pdf_d1 * volatility else 0.0
        values[0, i] = carry * held
        values[1, i] = carry * pdf_d1 / (spot * deviation) if pdf_d1 else 0.0
        values[2, i] = share * pdf_d1 * root
        values[3, i] = dividend_yield * share * held - rate * cash * owed - decay
        values[4, i] = years * cash * owed
    return values
