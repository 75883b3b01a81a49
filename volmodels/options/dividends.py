"""Options on a share that pays known cash dividends.

The volatility is that of the escrowed spot: the share less the present value of the dividends that go ex
during the option's life. `dividends` lists pairs of the years to the ex-date and the amount.
"""

import math
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inner
from volmodels.options.arguments import Arguments
from volmodels.options.european import contracts, european_price
from volmodels.options.numerics import bivariate_normal_cdf, normal_cdf, root_between


def escrowed_spot(spot: Any, years: Any, rate: Any, dividends: Any) -> Any:
    """The spot to give `black_scholes` and `implied_volatility` for a European option."""
    given = Arguments.of(spot=spot, years=years, rate=rate).checked()
    return given.result(given["spot"] - _escrows(given, schedule(dividends, given)), "spot")


def black_approximation(
    spot: Any, strike: Any, years: Any, rate: Any, volatility: Any, dividends: Any
) -> Any:
    """An American call as the dearest of the European calls to each ex-date and to expiry (Black 1975)."""
    given = contracts(spot, strike, years, rate, volatility, 0.0, "call")
    return given.result(_black_prices(given.rows, schedule(dividends, given)), "price")


def roll_geske_whaley(spot: Any, strike: Any, years: Any, rate: Any, volatility: Any, dividends: Any) -> Any:
    """An American call with one dividend in its life (Roll 1977, Geske 1979, Whaley 1981)."""
    given = contracts(spot, strike, years, rate, volatility, 0.0, "call")
    due = schedule(dividends, given)
    if len(due) > 1:
        raise ValueError(
            f"the formula holds for one dividend before expiry, got {len(due)}: use binomial(american=True)"
        )
    ex_date, amount = due[0] if len(due) else (math.inf, 0.0)
    return given.result(_roll_prices(given.rows, ex_date, amount), "price")


def schedule(dividends: Any, given: Arguments) -> Array:
    """A row per dividend between now and the last expiry, in order of time."""
    try:
        pairs = np.array(
            list(dividends.items()) if isinstance(dividends, dict) else dividends, float, ndmin=2
        )
    except (TypeError, ValueError):
        pairs = np.full((1, 2), np.nan)
    pairs = pairs if pairs.size else np.empty((0, 2))
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all() or (pairs[:, 1] < 0).any():
        raise ValueError(f"dividends must be pairs of years and an amount of at least 0, got {dividends!r}")
    last_expiry = np.fmax.reduce(given["years"], initial=0.0)
    pairs = pairs[(pairs[:, 0] > 0) & (pairs[:, 0] <= last_expiry) & (pairs[:, 1] > 0)]
    ex_dates, positions = np.unique(pairs[:, 0], return_inverse=True)
    due = np.column_stack([ex_dates, np.bincount(positions, pairs[:, 1])])
    if len(due) and (_escrows(given, due) > given["spot"]).any():
        raise ValueError("the dividends are worth more than the spot")
    return due


def _escrows(given: Arguments, due: Array) -> Array:
    return _present_values(due, given["years"], given["rate"])


@compiled
def _present_values(due: Array, years: Array, rates: Array) -> Array:
    values = np.full(len(years), np.nan)
    for i in range(len(years)):
        if not math.isnan(years[i] + rates[i]):
            values[i] = escrow(due, 0.0, years[i], rates[i])
    return values


@inner
def escrow(due: Array, now: float, until: float, rate: float) -> float:
    """The value at `now` of the dividends from then to `until`, both included."""
    total = 0.0
    for k in range(len(due)):
        if now <= due[k, 0] <= until:
            total += due[k, 1] * math.exp(-rate * (due[k, 0] - now))
    return total


@compiled
def _black_prices(rows: Array, due: Array) -> Array:
    prices = np.empty(rows.shape[1])
    for i in range(len(prices)):
        spot, strike, years, rate, volatility, _, _ = rows[:, i]
        best = spot - strike
        for k in range(len(due)):
            ex_date, amount = due[k, 0], due[k, 1]
            if ex_date <= years:
                best = max(best, european_price(spot, strike, ex_date, rate, volatility, 0.0, 1.0))
                spot -= amount * math.exp(-rate * ex_date)
        prices[i] = np.maximum(european_price(spot, strike, years, rate, volatility, 0.0, 1.0), best)
    return prices


@compiled
def _roll_prices(rows: Array, ex_date: float, amount: float) -> Array:
    prices = np.empty(rows.shape[1])
    for i in range(len(prices)):
        spot, strike, years, rate, volatility, _, _ = rows[:, i]
        held = _roll_price(spot, strike, years, rate, volatility, ex_date, amount)
        prices[i] = np.maximum(held, spot - strike)
    return prices


@inner
def _roll_price(
    spot: float, strike: float, years: float, rate: float, volatility: float, ex_date: float, amount: float
) -> float:
    if not ex_date <= years:
        return european_price(spot, strike, years, rate, volatility, 0.0, 1.0)
    early_discount, left = math.exp(-rate * ex_date), years - ex_date
    share = spot - amount * early_discount
    european = european_price(share, strike, years, rate, volatility, 0.0, 1.0)
    # Exercise wins the dividend, and gives up the interest on the strike and a put.
    gain = amount + strike * math.expm1(-rate * left)
    if gain <= 0 or math.isnan(european):
        return european
    if amount >= strike or volatility == 0 or share == 0:
        return max(european, spot - strike * early_discount)
    terms = (strike, left, rate, volatility, gain)
    low, high = 0.5 * (strike - amount), strike
    while _put_less_gain(high, terms) > 0 and high < 1e100 * strike:
        low, high = high, 2 * high
    critical = root_between(_put_less_gain, terms, low, high)
    whole, early = volatility * math.sqrt(years), volatility * math.sqrt(ex_date)
    a = (math.log(share / strike) + rate * years) / whole + 0.5 * whole
    b = (math.log(share / critical) + rate * ex_date) / early + 0.5 * early
    correlation = -math.sqrt(ex_date / years)
    exercised = share * normal_cdf(b) - (strike - amount) * early_discount * normal_cdf(b - early)
    kept = share * bivariate_normal_cdf(a, -b, correlation)
    kept -= strike * math.exp(-rate * years) * bivariate_normal_cdf(a - whole, early - b, correlation)
    return max(exercised + kept, european)


@inner
def _put_less_gain(spot: float, terms: tuple[float, float, float, float, float]) -> float:
    strike, years, rate, volatility, gain = terms
    return european_price(spot, strike, years, rate, volatility, 0.0, -1.0) - gain
