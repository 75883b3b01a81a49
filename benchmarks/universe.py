"""A simulated universe of stocks. None of it is market data."""

from collections.abc import Iterator

import exchange_calendars
import numpy as np
import pandas as pd

LAST_DAY = "2025-12-17"
SYMBOLS_PER_PART = 250


def trading_days(count: int) -> pd.DatetimeIndex:
    return exchange_calendars.get_calendar("XNYS", start="1950-01-01", end=LAST_DAY).sessions[-count:]


def universe(symbols: int, days: int) -> Iterator[pd.DataFrame]:
    """Daily bars of GJR-GARCH processes with Student's t shocks, in parts that fit into memory."""
    dates = trading_days(days)
    for first in range(0, symbols, SYMBOLS_PER_PART):
        names = [f"S{number:04d}" for number in range(first, min(first + SYMBOLS_PER_PART, symbols))]
        bars = _bars(np.random.default_rng(first), days, len(names))
        columns = {name: values.T.ravel().round(4) for name, values in bars.items()}
        yield pd.DataFrame({"symbol": np.repeat(names, days), "date": np.tile(dates, len(names)), **columns})


def _bars(rng: np.random.Generator, days: int, symbols: int) -> dict[str, np.ndarray]:
    usual = rng.uniform(0.01, 0.025, symbols) ** 2
    alpha, gamma = rng.uniform(0.01, 0.05, symbols), rng.uniform(0.03, 0.1, symbols)
    persistence = rng.uniform(0.95, 0.99, symbols)
    beta = persistence - alpha - gamma / 2
    night, day = rng.standard_t(6, (2, days, symbols)) * np.sqrt(4 / 6 * np.array([0.2, 0.8]))[:, None, None]
    variance = np.tile(usual, (days, 1))
    for t, shock in enumerate((night + day)[:-1]):
        news = (alpha + gamma * (shock < 0)) * shock**2
        variance[t + 1] = usual * (1 - persistence) + (news + beta) * variance[t]
    night, day = night * np.sqrt(variance), day * np.sqrt(variance)
    close = 200 * np.exp((night + day + 2e-4).cumsum(axis=0))
    open_ = close * np.exp(-day)
    # The extremes of a Brownian bridge from the open to the close.
    up, down = np.sqrt(day**2 + 1.6 * variance * rng.exponential(size=(2, days, symbols)))
    return {
        "open": open_,
        "high": open_ * np.exp((day + up) / 2),
        "low": open_ * np.exp((day - down) / 2),
        "close": close,
        "volume": rng.integers(10**5, 10**7, (days, symbols)).astype(float),
    }
