"""Keep `AAPL/prices.csv` and `KO/prices.csv` from becoming one symbol, in one run or in two."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from warehouse.database import Database
from warehouse.prices import stored_closes

#: Of a chunk, so many rows are compared. Two sources for one instrument differ by less than this share.
ROWS_COMPARED, MOST_APART = 1000, 0.02
#: The returns of two instruments differ by this share of a usual one or more, even if both are stock indices.
LEAST_RETURNS, LEAST_DISAGREEMENT = 20, 0.2


class Namesakes:
    """The files of one run whose symbol is their name."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._seen: dict[tuple[str, str], tuple[Path, pd.Series]] = {}

    def check(self, path: Path, tables: Mapping[str, pd.DataFrame], replaces: bool) -> None:
        """Raise InputError if an earlier file of this name, or what is stored, is another instrument's."""
        for table, rows in tables.items():
            rows = rows.tail(ROWS_COMPARED)
            if rows.empty:
                continue
            symbol, names = rows.symbol.iloc[0], ("close", "adj_close", "rv", "log_return", "volatility")
            value = next(name for name in names if name in rows and rows[name].count())
            values = rows.set_index("ts" if "ts" in rows else "date")[value]
            if table == "daily_prices" and not replaces and self._contradicts_stored(symbol, values):
                raise InputError(
                    f"{symbol} is stored with unrelated prices, so these seem to be two instruments; "
                    "give this one its own --symbol, or let it take the other's place with --replace"
                )
            other, earlier = self._seen.setdefault((table, symbol), (path, values))
            if _lie_apart(values, earlier):
                raise InputError(
                    f"{other} has the same name and other values, so they seem to be two instruments; "
                    "ingest each with its own --symbol"
                )

    def _contradicts_stored(self, symbol: str, closes: pd.Series) -> bool:
        """Between runs a vendor may adjust the level anew, which leaves the returns as they were."""
        if len(closes) <= LEAST_RETURNS:
            return False
        stored = stored_closes(self._db, symbol, closes.index.min(), closes.index.max())
        if not _lie_apart(closes, stored):
            return False
        returns = np.log(pd.DataFrame({"old": stored, "new": closes}).dropna().sort_index()).diff()
        returns = returns[returns.old.abs() > 0]  # a price that stood still may now be corrected
        disagreement = (returns.new - returns.old).abs().median() / returns.old.abs().median()
        return len(returns) >= LEAST_RETURNS and disagreement > LEAST_DISAGREEMENT


def _lie_apart(values: pd.Series, others: pd.Series) -> bool:
    differences = np.abs(values / others - 1).dropna()
    return len(differences) > 2 and differences.median() > MOST_APART
