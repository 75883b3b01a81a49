"""What the readers produce: a `Reading` for each chunk, with rows for the warehouse's tables."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import reduce

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers.formats.table import Cells

MEASURES = ("rv", "bv", "rq", "rv_up", "rv_down", "medrv", "rk")
QUOTES = "option_quotes"
#: The value columns of each table.
VALUES: dict[str, tuple[str, ...]] = {
    "daily_prices": ("open", "high", "low", "close", "adj_close", "volume"),
    "intraday_prices": ("open", "high", "low", "close", "volume"),
    "supplied_measures": (*MEASURES, "log_return"),
    "implied_volatility": ("volatility",),
    QUOTES: ("bid", "ask"),
}
#: A row belongs in a daily table if it has one of these.
MAIN_VALUES = {
    "daily_prices": ["close", "adj_close"],
    "supplied_measures": ["rv", "log_return"],
    "implied_volatility": ["volatility"],
}
#: Two columns on every row: why it could not be read, and whether only its volume could not.
FAULTS = ("unreadable", "has_unreadable_volume")
#: `inspect` shows these columns only if the file has them.
OPTIONAL = ("rq", "rv_up", "rv_down", "medrv", "rk", "log_return")


@dataclass(frozen=True)
class Market:
    """A symbol's calendar, time zone and bar stamps. They are stored, so later files need not state them."""

    calendar: str | None = None
    timezone: str | None = None
    bar_stamp: str | None = None


class Convention(StrEnum):
    """What a file may leave to detection. The values are stored in `read_conventions`."""

    CALENDAR = "calendar"
    TIME_ZONE = "time zone"
    STAMP = "time stamp"
    BAR_LENGTH = "bar length"
    DATE_ORDER = "date order"
    VOLATILITY_UNIT = "unit of implied volatility"
    RV_UNIT = "unit of rv"
    RETURN_UNIT = "unit of returns"
    RETURN_KIND = "kind of returns"


#: The time zone of stamps that state their own.
AS_STAMPED = "that of the stamps"
#: The stored symbols.
Markets = Mapping[str, Market]


@dataclass(frozen=True, kw_only=True)
class Converter(ABC):
    """Turns a symbol's parsed rows into table rows, by what was detected in its first rows.

    Symbols with equal converters are converted together.
    """

    market: Market
    conventions: tuple[tuple[Convention, str], ...] = ()
    detected: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Why the rows can be shown by `inspect` but not stored.
    refusal: str | None = None

    @abstractmethod
    def convert(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]: ...


@dataclass
class Reading:
    """One chunk of a file, as rows for each table. They are not yet validated, and are indexed by line."""

    cells: Cells
    is_named_by_file: bool
    #: The notes and warnings of the whole file so far.
    detected: list[str]
    warnings: list[str] = field(default_factory=list)
    #: The sheet or archive member, if there are several. Each counts its own lines.
    part: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    markets: dict[str, Market] = field(default_factory=dict)
    #: By symbol, how its rows were read. The calendar is in `markets`.
    conventions: dict[str, dict[Convention, str]] = field(default_factory=dict)
    #: Symbols that could not be read, each with the reason. The file's other symbols are still read.
    refused: dict[str, InputError] = field(default_factory=dict)

    def preview(self) -> tuple[pd.DataFrame, pd.Series]:
        """The rows that have a date and a value, oldest first, and what is wrong with each other line."""
        if QUOTES in self.tables:
            return _preview_quotes(self.tables[QUOTES])
        keyed = (
            rows.set_index(rows.symbol.fillna("").rename("key"), append=True) for rows in self.tables.values()
        )
        rows = reduce(pd.DataFrame.combine_first, keyed).droplevel("key")
        main = [name for names in MAIN_VALUES.values() for name in names if name in rows]
        has_value = rows[main].notna().any(axis=1)
        faults = rows.unreadable.astype("str").mask(rows.unreadable.isna() & ~has_value, "no value")
        time = "ts" if "ts" in rows else "date"
        values = dict.fromkeys(name for table in self.tables for name in VALUES[table])
        absent = [name for name in OPTIONAL if name in values and rows[name].isna().all()]
        if "log_return" in values and "log_return" not in absent and rows.rv.isna().all():
            absent += ["rv", "bv"]
        shown = [name for name in ("symbol", time, *values) if name not in absent]
        rows = rows.loc[faults.isna(), shown].sort_values(["symbol", time])
        if time == "date":
            rows["date"] = rows.date.dt.date
        return rows, faults.dropna()


def _preview_quotes(quotes: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    rows, faults = quotes[quotes.unreadable.isna()].drop(columns="unreadable"), quotes.unreadable.dropna()
    dates = {name: rows[name].dt.date for name in ("date", "expiration_date")}
    return rows.assign(**dates, quote_time=rows.quote_time.dt.time), faults[~faults.index.duplicated()]
