"""Simulated prices for tests. None of this is market data."""

import numpy as np
import pandas as pd


def daily_prices(days=400, seed=0, start="2015-01-01"):
    """GARCH(1,1) closes with an open, a high and a low around them."""
    rng = np.random.default_rng(seed)
    returns, variance = np.empty(days), 1e-4
    for t, shock in enumerate(rng.standard_normal(days)):
        returns[t] = np.sqrt(variance) * shock
        variance = 4e-6 + 0.1 * returns[t] ** 2 + 0.86 * variance
    close = 100 * np.exp(returns.cumsum())
    open_ = close * np.exp(-0.7 * returns + rng.normal(0, 0.002, days))
    reach = np.exp(rng.uniform(0.001, 0.005, (2, days)))
    return pd.DataFrame(
        {
            "date": pd.bdate_range(start, periods=days).strftime("%Y-%m-%d"),
            "open": open_,
            "high": np.maximum(open_, close) * reach[0],
            "low": np.minimum(open_, close) / reach[1],
            "close": close,
            "volume": rng.integers(1000, 9999, days).astype(float),
        }
    ).round(4)


def with_measures(prices, seed=0):
    """The prices with a persistent realized variance and implied volatility (in percent)."""
    rng = np.random.default_rng(seed)
    level = pd.Series(rng.standard_normal(len(prices))).ewm(alpha=0.1).mean().to_numpy()
    noise = rng.standard_normal((2, len(prices)))
    return prices.assign(
        rv=7e-5 * np.exp(2 * level + 0.3 * noise[0]), iv=16 * np.exp(level + 0.02 * noise[1])
    )


def bars(day, first="09:30", last="16:00", minutes=5, zone="America/New_York", seed=0):
    """One day of bars as the warehouse holds them, stamped at their end."""
    edges = pd.date_range(f"{day} {first}", f"{day} {last}", freq=f"{minutes}min", tz=zone)
    prices = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.001, len(edges)).cumsum())
    frame = pd.DataFrame({"ts": edges[1:].tz_convert("UTC"), "open": prices[:-1], "close": prices[1:]})
    ends = frame[["open", "close"]]
    return frame.assign(high=ends.max(axis=1), low=ends.min(axis=1), volume=100.0, bar_seconds=60 * minutes)


def sessions_of_bars(days, minutes=1, seed=0, start="2023-01-03"):
    """New York's full sessions as a vendor's file, stamped at their end: a random walk with nightly gaps."""
    from tasks.core.calendars import sessions

    schedule = sessions(
        "XNYS", pd.Series([pd.Timestamp(start), pd.Timestamp(start) + pd.Timedelta(days=2 * days)])
    )
    opens = schedule.open[schedule.close - schedule.open == pd.Timedelta(minutes=390)][start:][:days]
    rng, per_day = np.random.default_rng(seed), 390 // minutes
    steps = rng.normal(0, 0.01 / np.sqrt(per_day), (days, per_day + 1))
    steps[:, 0] = rng.normal(0, 0.004, days)
    prices = 100 * np.exp(steps.cumsum().reshape(steps.shape))
    ends = pd.to_timedelta(np.tile(np.arange(1, per_day + 1) * minutes, days), "min")
    frame = pd.DataFrame(
        {
            "ts": opens.array.repeat(per_day) + ends,
            "open": prices[:, :-1].ravel(),
            "close": prices[:, 1:].ravel(),
        }
    ).round({"open": 6, "close": 6})
    return frame.assign(high=np.maximum(frame.open, frame.close), low=np.minimum(frame.open, frame.close))
