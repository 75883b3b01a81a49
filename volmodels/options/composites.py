"""Composite implied volatilities: one figure from many options (Poon 2005, 10.2 and 13.2)."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from volmodels.options.european import black_scholes, greeks
from volmodels.options.maturities import YEAR, Unsupported, constant_maturity
from volmodels.options.smile import Smile

VXO_DAYS, VXO_LEAST_DAYS = 28, 8
#: In standard deviations to expiry: how near the forward one strike must lie, or each of two around it.
NEAR, AROUND = 0.5, 2.0


def at_the_money(smile: Smile) -> float:
    """The mean of call and put at the two strikes around the forward, interpolated; NaN if they are far."""
    strike, volatility = smile.strike, (smile.call_volatility + smile.put_volatility) / 2
    volatility = np.where(np.isnan(volatility), smile.volatility, volatility)
    distance = np.abs(np.log(strike / smile.forward)) / (volatility * math.sqrt(smile.years))
    above = int(np.searchsorted(strike, smile.forward))
    if 0 < above < len(strike) and distance[above - 1 : above + 1].max() <= AROUND:
        return float(np.interp(smile.forward, strike, volatility))
    return float(volatility[distance.argmin()]) if (distance <= NEAR).any() else math.nan


def vega_weighted(smile: Smile) -> float:
    contract = (smile.forward, smile.strike, smile.years, smile.rate)
    return float(np.average(smile.volatility, weights=greeks(*contract, smile.volatility, smile.rate).vega))


def least_squares(smile: Smile) -> float:
    """The volatility with the least sum of squared pricing errors (Whaley 1982)."""
    contract = (smile.forward, smile.strike, smile.years, smile.rate)

    def slope(volatility: float) -> float:
        errors = black_scholes(*contract, volatility, smile.rate, smile.kind) - smile.price
        return float(errors @ greeks(*contract, volatility, smile.rate).vega)

    # Below the whole smile every price is too low, and above it too high.
    return float(scipy.optimize.brentq(slope, 0.99 * smile.volatility.min(), 1.01 * smile.volatility.max()))


def vxo(years: Sequence[float], volatilities: Sequence[float]) -> tuple[float, float, str]:
    """From each expiry's `at_the_money`: the index without and with its conversion, and what is approximate.

    The conversion spreads the variance over the trading days but still annualises by 365 (Whaley 1993),
    which is why VXO is about 1.2 times a volatility.
    """
    days = np.multiply(years, YEAR)
    is_old_enough = np.ceil(days - 1e-9) >= VXO_LEAST_DAYS
    if len(days) and not is_old_enough.any():
        raise Unsupported(f"no expiry has {VXO_LEAST_DAYS} days left")
    days, levels = days[is_old_enough], np.asarray(volatilities)[is_old_enough]
    used, weights, note = constant_maturity(days, VXO_DAYS)
    days, levels = days[used], levels[used]
    trading_days = days - 2 * (np.round(days) // 7)
    plain, converted = weights @ levels, weights @ (levels * np.sqrt(days / trading_days))
    if not min(plain, converted) > 0:
        raise Unsupported("the extrapolated volatility is negative")
    return float(plain), float(converted), note
