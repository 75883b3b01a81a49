"""What is settled about one symbol of a file, and the tables that its rows go to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

MEASURES = ("rv", "bv", "rq", "rv_up", "rv_down", "medrv", "rk")
QUOTES = "option_quotes"
VALUES: dict[str, tuple[str, ...]] = {
    "daily_prices": ("open", "high", "low", "close", "adj_close", "volume"),
    "intraday_prices": ("open", "high", "low", "close", "volume"),
    "supplied_measures": (*MEASURES, "log_return"),
    "implied_volatility": ("volatility",),
    QUOTES: ("bid", "ask"),
}
#: Why a row could not be read (else missing), and whether only its volume could not.
FAULTS = ("unreadable", "has_unreadable_volume")
LONGEST_BAR = pd.Timedelta(hours=12)


@dataclass(frozen=True)
class Market:
    """What is known of a symbol's clock. It is stored, so that later files need not repeat it."""

    calendar: str | None = None
    timezone: str | None = None
    bar_stamp: str | None = None


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    """Settled on a symbol's first rows and kept for the rest. Symbols with equal plans are read together."""

    market: Market
    detected: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Why the rows can be shown but not stored.
    objection: str | None = None

    @abstractmethod
    def tables(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]: ...


def gaps_between(times: pd.Series) -> pd.Series:
    gaps = times.dropna().sort_values().diff()
    return gaps[gaps > pd.Timedelta(0)]
