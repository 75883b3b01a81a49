"""Keep `AAPL/prices.csv` and `KO/prices.csv` from becoming one symbol."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.errors import InputError


class Namesakes:
    """The files of one run whose symbol is their name."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], tuple[Path, pd.Series]] = {}

    def check(self, path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
        """Raise InputError if an earlier file of this name has other values on most of their shared dates."""
        for table, rows in tables.items():
            rows = rows.tail(1000)
            if rows.empty:
                continue
            names = ("close", "adj_close", "rv", "log_return", "volatility")
            value = next(name for name in names if name in rows and rows[name].count())
            values = rows.set_index("ts" if "ts" in rows else "date")[value]
            other, earlier = self._seen.setdefault((table, rows.symbol.iloc[0]), (path, values))
            differences = np.abs(values / earlier - 1).dropna()
            if len(differences) > 2 and differences.median() > 0.02:
                raise InputError(
                    f"{other} has the same name and other values, so they seem to be two instruments; "
                    "ingest each with its own --symbol"
                )
