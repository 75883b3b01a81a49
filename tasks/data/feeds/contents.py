"""A first reading of a download: is it data at all, and for which dates?"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.feeds.download import gist, head_of
from tasks.data.feeds.keys import Keys
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.readers.series import VALUES, Market
from warehouse.feeds import PRICE_COLUMNS

#: Of each symbol. More than one, as the very first may never have been stored.
OLDEST_ROWS = 20


@dataclass(frozen=True)
class Contents:
    rows: int
    first: date
    last: date
    #: The prices that the download begins with, by table.
    oldest: dict[str, pd.DataFrame]


def contents_of(path: Path, options: ReadOptions, known: Mapping[str, Market], keys: Keys) -> Contents:
    """Raises InputError unless a row has a date and a value."""
    try:
        return _read(path, options, known)
    except InputError as error:
        # The readers name flags of the command line. A feed has them as settings.
        cause = re.sub(r"(?<![\w-])--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        head = head_of(path)
        shown = f"it begins {gist(head, keys)!r} and " if path.suffix in (".csv", ".json") else "it "
        raise InputError(f"the reply cannot be read: {cause}; {shown}is kept as {path}") from None


def _read(path: Path, options: ReadOptions, known: Mapping[str, Market]) -> Contents:
    received, dates = 0, set()
    oldest: dict[str, pd.DataFrame] = {}
    for chunk in read_chunks(path, options, known):
        sizes = [0]
        for table, rows in chunk.tables.items():
            time = "ts" if "ts" in rows else "date"
            values = rows[rows.columns.intersection(VALUES[table])]
            rows = rows[rows.unreadable.isna() & rows[time].notna() & values.notna().any(axis=1)]
            if rows.empty:
                continue
            sizes.append(len(rows))
            starts = (
                rows.ts - pd.Timedelta(seconds=1) if time == "ts" else rows.date
            )  # a bar may end at 24:00
            dates |= {starts.min().date(), starts.max().date()}
            if table in PRICE_COLUMNS:
                candidates = pd.concat([oldest.get(table), rows], ignore_index=True)
                oldest[table] = candidates.sort_values(time).groupby("symbol").head(OLDEST_ROWS)
        received += max(sizes)  # a line can go to several tables
    if not dates:
        raise InputError("no row has a date and a value")
    return Contents(received, min(dates), max(dates), oldest)
