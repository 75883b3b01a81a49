"""What reading gives."""

from dataclasses import dataclass, field
from functools import reduce

import pandas as pd

from tasks.data.readers.cells import Cells
from tasks.data.readers.series import QUOTES, VALUES, Market

ESSENTIAL = ("close", "adj_close", "rv", "log_return", "volatility")
#: These are shown only where the file has them.
OPTIONAL = ("rq", "rv_up", "rv_down", "medrv", "rk", "log_return")


@dataclass
class Reading:
    """A chunk of a file. Its rows are unchecked, and indexed by their line, which a wide file repeats."""

    cells: Cells
    is_named_by_file: bool
    #: These two cover the file so far.
    detected: list[str]
    warnings: list[str] = field(default_factory=list)
    #: The sheet or archive member, if there are several. Each counts its own lines.
    part: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    markets: dict[str, Market] = field(default_factory=dict)
    #: Symbols that could not be read, with the cause. The file's other symbols could.
    refused: dict[str, str] = field(default_factory=dict)

    def preview(self) -> tuple[pd.DataFrame, pd.Series]:
        """The rows that have a date and a value, oldest first, and what is wrong with each other line."""
        if QUOTES in self.tables:
            return _quotes_shown(self.tables[QUOTES])
        keyed = (
            rows.set_index(rows.symbol.fillna("").rename("key"), append=True) for rows in self.tables.values()
        )
        rows = reduce(pd.DataFrame.combine_first, keyed).droplevel("key")
        has_value = rows[rows.columns.intersection(ESSENTIAL)].notna().any(axis=1)
        faults = rows.unreadable.astype("str").mask(rows.unreadable.isna() & ~has_value, "no value")
        time = "ts" if "ts" in rows else "date"
        values = dict.fromkeys(name for table in self.tables for name in VALUES[table])
        absent = [name for name in OPTIONAL if name in values and rows[name].isna().all()]
        if "log_return" in values and "log_return" not in absent and rows.rv.isna().all():
            absent += ["rv", "bv"]
        rows = (
            rows.loc[faults.isna(), ["symbol", time, *values]]
            .drop(columns=absent)
            .sort_values(["symbol", time])
        )
        if time == "date":
            rows["date"] = rows.date.dt.date
        return rows, faults.dropna()


def _quotes_shown(quotes: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    rows, faults = quotes[quotes.unreadable.isna()].drop(columns="unreadable"), quotes.unreadable.dropna()
    dates = {name: rows[name].dt.date for name in ("date", "expiration_date")}
    return rows.assign(**dates, quote_time=rows.quote_time.dt.time), faults[~faults.index.duplicated()]
