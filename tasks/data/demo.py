"""The demo's files: the real daily series that the arch package ships, and one simulated intraday symbol."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import UsageError

REAL_SERIES = ("sp500", "nasdaq", "wti", "vix")
#: Two of them go on for three more days, and the others would look out of date.
LAST_DAY = "2018-12-31"
BAR = pd.Timedelta(minutes=5)


def require_real_prices() -> None:
    if find_spec("arch") is None:
        raise UsageError(
            "the demo's prices come with the arch package: install Volcast with its `demo` extra"
        )


def write_demo_files(folder: Path) -> None:
    (folder / "real").mkdir(parents=True, exist_ok=True)
    for name in REAL_SERIES:
        prices = import_module(f"arch.data.{name}").load().dropna()  # holidays are empty rows
        prices.loc[:LAST_DAY].to_csv(folder / "real" / f"{name.upper()}.csv")
    simulate_bars("2014-01-01", LAST_DAY, seed=1).to_parquet(folder / "SIMULATED.parquet")


def simulate_bars(first_date: str, last_date: str, seed: int) -> pd.DataFrame:
    """Simulated 5-minute bars in New York hours, stamped at their end.

    Log volatility has a fast and a slow component; days are busiest at both ends, and a few have a jump.
    """
    rng = np.random.default_rng(seed)
    span = pd.Series(pd.to_datetime([first_date, last_date], utc=True))
    schedule = calendars.sessions("XNYS", span).loc[first_date:last_date]
    days, log_price, components = [], np.log(100.0), np.zeros(2)
    for opens, closes in zip(schedule.open, schedule.close, strict=True):
        components = np.array([0.99, 0.6]) * components + np.array([0.045, 0.15]) * rng.standard_normal(2)
        volatility = 0.008 * np.exp(components.sum())
        ends = pd.date_range(opens + BAR, closes, freq=BAR)
        activity = 1 + 2 * np.linspace(-1, 1, len(ends)) ** 2
        returns = volatility * np.sqrt(activity / activity.sum()) * rng.standard_normal(len(ends))
        returns[rng.integers(len(ends))] += (rng.random() < 0.05) * rng.normal(0, volatility)
        path = log_price + rng.normal(0, volatility / 2) + np.append(0, returns.cumsum())
        log_price, prices = path[-1], np.exp(path).round(4)
        days.append(pd.DataFrame({"ts": ends, "open": prices[:-1], "close": prices[1:]}))
    return pd.concat(days, ignore_index=True)
