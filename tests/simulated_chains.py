"""Simulated option chains, priced by a Black formula of the tests' own."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

RATE, DIVIDEND_YIELD = 0.04, 0.015


def black(forward, strike, years, rate, volatility, kind):
    sign, deviation = np.where(np.asarray(kind) == "call", 1, -1), volatility * np.sqrt(years)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return np.exp(-rate * years) * sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))


def chain(date="2024-03-04", days=(11, 25, 39, 102), volatility=0.2, strikes=range(60, 141), skew=0.0):
    """Of ABC at 100, unrounded. `volatility` is one for all expiries, or one for each."""
    index = pd.MultiIndex.from_product([days, strikes, ["call", "put"]], names=["days", "strike", "type"])
    rows = index.to_frame(index=False).astype({"strike": float})
    years = rows.days / 365
    forward = 100 * np.exp((RATE - DIVIDEND_YIELD) * years)
    level = rows.days.map(dict(zip(days, np.broadcast_to(volatility, len(days)), strict=True)))
    price = black(forward, rows.strike, years, RATE, level + skew * np.log(rows.strike / forward), rows.type)
    return pd.DataFrame(
        {
            "date": pd.Timestamp(date),
            "symbol": "ABC",
            "expiration": pd.Timestamp(date) + pd.to_timedelta(rows.days, unit="D"),
            "type": rows.type,
            "strike": rows.strike,
            "bid": (0.99 * price).where(price > 1e-4, 0.0),
            "ask": np.maximum(1.01 * price, 1e-4),
            "spot": 100.0,
        }
    )
