"""One symbol's part of a file, before and after it is interpreted."""

from dataclasses import dataclass, field

import pandas as pd

from tasks.readers.options import Role

VALUES: dict[str, tuple[Role, ...]] = {
    "daily_prices": ("open", "high", "low", "close", "adj_close", "volume"),
    "intraday_prices": ("open", "high", "low", "close", "volume"),
    "supplied_measures": ("rv", "bv"),
    "implied_volatility": ("volatility",),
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


@dataclass
class Series:
    market: Market
    #: Rows by table, indexed by their line in the file.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    detected: list[str] = field(default_factory=list)


def gaps_between(times: pd.Series) -> pd.Series:
    return times.dropna().drop_duplicates().sort_values().diff().dropna()
