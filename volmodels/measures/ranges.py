"""Variance from a day's open, high, low and close."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from volmodels.core.sample import Array
from volmodels.core.units import size_ratio, warn_of_units

#: The largest credible mean ratio of two of a day's prices. Cents against dollars give 100.
PRICES_APART = 5.0


def parkinson(high: ArrayLike, low: ArrayLike) -> Array:
    """ln(high/low)^2 / (4 ln 2) (Parkinson 1980)."""
    _check_units(low, high=high)
    return np.log(np.divide(high, low)) ** 2 / (4 * np.log(2))


def garman_klass(open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike) -> Array:
    """ln(high/low)^2 / 2 - (2 ln 2 - 1) ln(close/open)^2 (Garman and Klass 1980)."""
    _check_units(low, open=open, high=high, close=close)
    return 0.5 * np.log(np.divide(high, low)) ** 2 - (2 * np.log(2) - 1) * np.log(np.divide(close, open)) ** 2


def rogers_satchell(open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike) -> Array:
    """ln(high/open) ln(high/close) + ln(low/open) ln(low/close), for any drift (Rogers and Satchell 1991)."""
    _check_units(low, open=open, high=high, close=close)
    above, below = (np.log(np.divide(edge, open)) * np.log(np.divide(edge, close)) for edge in (high, low))
    return above + below


def yang_zhang(open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike, window: int = 22) -> Array:
    """Daily variance, nights included, over the `window` days up to each day (Yang and Zhang 2000).

    var(overnight) + k var(open to close) + (1 - k) mean(Rogers-Satchell), k = 0.34 / (1.34 + (n+1)/(n-1)).
    The prices are one series each, adjusted for splits. The first `window` days are NaN.
    """
    o, h, lo, c = (np.asarray(prices, dtype=float) for prices in (open, high, low, close))
    if any(prices.ndim != 1 or prices.shape != c.shape for prices in (o, h, lo, c)):
        raise ValueError("open, high, low and close must be one series each, of one length")
    overnight = np.log(o / np.append(np.nan, c)[:-1])
    return yang_zhang_of_returns(overnight, np.log(c / o), rogers_satchell(o, h, lo, c), window)


def yang_zhang_of_returns(overnight: Array, open_to_close: Array, in_range: Array, window: int) -> Array:
    """`yang_zhang` from its parts; `in_range` is each day's Rogers-Satchell variance."""
    if window < 2:
        raise ValueError(f"the window needs at least 2 days, got {window}")
    variance = np.full(len(overnight), np.nan)
    if len(overnight) >= window:
        nights, days, ranges = (sliding_window_view(x, window) for x in (overnight, open_to_close, in_range))
        k = 0.34 / (1.34 + (window + 1) / (window - 1))
        variance[window - 1 :] = nights.var(1, ddof=1) + k * days.var(1, ddof=1) + (1 - k) * ranges.mean(1)
    return variance


def _check_units(low: ArrayLike, **prices: ArrayLike) -> None:
    for name, values in prices.items():
        remedy = "Pass all prices in one currency unit, and adjusted alike"
        if np.shape(values) == np.shape(low):
            warn_of_units(name, "low", size_ratio(values, low), remedy, PRICES_APART)
