"""The variance that a strip of options replicates, and the VIX (Cboe 2019; Poon 2005, 13.1)."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from volmodels.core.sample import Array
from volmodels.options.european import black_scholes
from volmodels.options.implied import implied_volatility
from volmodels.options.maturities import YEAR, Unsupported, constant_maturity

VIX_DAYS = 30
#: The largest accepted relative error of the variance. That of the volatility is half as large.
LARGEST_ERROR = 0.05
#: Above this discretisation error, the strikes are too sparse to correct for it.
LARGEST_CORRECTION = 0.25
COLUMNS = ("years", "rate", "strike", "call_bid", "call_ask", "put_bid", "put_ask")


class Strip(NamedTuple):
    #: Annualised.
    variance: float
    #: Why the strikes are too thin to trust it; empty if they are not.
    doubt: str
    #: The variance itself if there is no doubt; else without the error, or NaN if that is not known.
    corrected: float


def vix(quotes: pd.DataFrame) -> float:
    """The 30-day volatility index by Cboe's method, in percent.

    `quotes` has a row per expiry and strike, with years (of 365 days), rate, strike, call_bid, call_ask,
    put_bid and put_ask. The two expiries around 30 days are used. Warns if their strikes are too thin to
    replicate the variance, and raises ValueError if there is no index at all.
    """
    strips, failures = {}, []
    for years, rows in _checked(quotes).groupby("years"):
        try:
            strips[float(years)] = _cboe_strip(rows, float(years))
        except Unsupported as error:
            failures.append(f"; at {years * YEAR:.1f} days {error}")
    try:
        variance, used, _ = thirty_day_variance(list(strips), [each.variance for each in strips.values()])
    except Unsupported as error:
        raise ValueError(f"no VIX: {error}{''.join(failures[:3])}") from None
    for years in np.array(list(strips))[used]:
        if doubt := strips[years].doubt:
            warnings.warn(f"at {years * YEAR:.1f} days {doubt}", stacklevel=2)
    return 100 * math.sqrt(variance)


def thirty_day_variance(years: Sequence[float], variances: Sequence[float]) -> tuple[float, list[int], str]:
    """Interpolate total variance to 30 days. Also returns the expiries used, and a note if approximate."""
    used, weights, note = constant_maturity(np.multiply(years, YEAR), VIX_DAYS)
    times = np.asarray(years)[used]
    variance = float(weights @ (times * np.asarray(variances)[used]) / (weights @ times))
    if not variance > 0:
        raise Unsupported("the extrapolated variance is negative")
    return variance, used, note


def strip_variance(
    strike: Array, call: Array, put: Array, forward: float, years: float, rate: float
) -> Strip:
    """Strikes ascend. A price is zero where nobody bids, and NaN where the quote is to be passed over."""
    central = np.flatnonzero((strike <= forward) & (call > 0) & (put > 0))
    if not len(central):
        raise Unsupported("no strike at or below the forward has both a call and a put")
    centre = central[-1]
    puts, calls = _wing(np.arange(centre - 1, -1, -1), put), _wing(np.arange(centre + 1, len(strike)), call)
    if not len(puts) or not len(calls):
        raise Unsupported(f"no {'call' if len(puts) else 'put'} out of the money has a bid")
    strikes = strike[[*puts[::-1], centre, *calls]]
    prices = np.concatenate([put[puts[::-1]], [(call[centre] + put[centre]) / 2], call[calls]])
    total = _summed(strikes, math.exp(rate * years) * prices, forward, strike[centre])
    if not total > 0:
        raise Unsupported("the variance is not positive")

    edges = strikes[[0, -1]]
    at_edges = implied_volatility(prices[[0, -1]], forward, edges, years, rate, rate, ["put", "call"])
    missing = _beyond(np.log(edges / forward) * [-1, 1], at_edges * math.sqrt(years)) / total
    coarse = _error_of_spacing(strikes, forward, strike[centre], total) / total
    doubt, share = "", 1.0
    if missing > LARGEST_ERROR:
        doubt = f"the strikes end too soon, and miss {missing / (1 + missing):.0%} of the variance or more"
        share = math.nan
    elif abs(coarse) > LARGEST_ERROR:
        doubt = f"the strikes lie too far apart, which moves the variance by about {coarse:+.0%}"
        share = 1 - coarse + missing if abs(coarse) <= LARGEST_CORRECTION else math.nan
    return Strip(total / years, doubt, share * total / years)


def _summed(strikes: Array, undiscounted: Array, forward: float, centre: float) -> float:
    return float(2 * np.sum(np.gradient(strikes) / strikes**2 * undiscounted) - (forward / centre - 1) ** 2)


def _error_of_spacing(strikes: Array, forward: float, centre: float, total: float) -> float:
    """The discretisation error of these strikes, measured on a flat smile, whose variance is known."""
    deviation = math.sqrt(total)
    calls = black_scholes(forward, strikes, 1.0, 0.0, deviation)
    prices = calls - (forward - strikes) * np.heaviside(centre - strikes, 0.5)
    beyond = _beyond(np.log(strikes[[0, -1]] / forward) * [-1, 1], np.full(2, deviation))
    return _summed(strikes, prices, forward, centre) + beyond - total


def _wing(outward: np.ndarray, price: Array) -> np.ndarray:
    """The positions with a bid, up to the first two in a row without."""
    outward = outward[~np.isnan(price[outward])]
    has_bid = price[outward] > 0
    end = next(iter(np.flatnonzero(~has_bid[:-1] & ~has_bid[1:])), len(outward))
    return outward[:end][has_bid[:end]]


def _beyond(distances: Array, deviations: Array) -> float:
    """The total variance past the last strikes if the smile is flat from there, to first order."""
    z = distances / deviations
    share = (1 + z * z) * scipy.special.ndtr(-z) - z * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return float(np.nansum(deviations**2 * share))


def _cboe_strip(rows: pd.DataFrame, years: float) -> Strip:
    strike, rate = rows.strike.to_numpy(), float(rows.rate.median())
    call, put = (_mids(rows[f"{kind}_bid"], rows[f"{kind}_ask"]) for kind in ("call", "put"))
    gaps = np.where((call > 0) & (put > 0), np.abs(call - put), np.inf)
    if np.isinf(gaps.min()):
        raise Unsupported("no strike has both a call and a put")
    nearest = gaps.argmin()
    forward = strike[nearest] + math.exp(rate * years) * (call[nearest] - put[nearest])
    discount = math.exp(-rate * years)
    # A price at its upper bound is impossible, and one such quote would outweigh all the rest.
    call, put = (
        np.where(call < discount * forward, call, np.nan),
        np.where(put < discount * strike, put, np.nan),
    )
    return strip_variance(strike, call, put, forward, years, rate)


def _mids(bid: pd.Series, ask: pd.Series) -> Array:
    return ((bid + ask) / 2).where((ask >= bid) & np.isfinite(ask)).mask(bid <= 0, 0.0).to_numpy()


def _checked(quotes: pd.DataFrame) -> pd.DataFrame:
    quotes = pd.DataFrame(quotes)
    if missing := [name for name in COLUMNS if name not in quotes]:
        raise ValueError(f"quotes need the columns {', '.join(COLUMNS)}; missing: {', '.join(missing)}")
    rows = quotes[list(COLUMNS)].astype(float).drop_duplicates()
    if not np.isfinite(rows[["years", "rate", "strike"]]).all(axis=None) or (rows.strike <= 0).any():
        raise ValueError("every quote needs finite years and rate, and a positive strike")
    if (rows.rate.abs() >= 1).any():
        raise ValueError(f"rate must be decimal (0.02 for 2%), got {rows.rate.abs().max():g}")
    if rows.duplicated(["years", "strike"]).any():
        raise ValueError("two quotes have the same years and strike; keep one root and one day")
    return rows[rows.years > 0].sort_values("strike")
