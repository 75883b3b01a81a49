"""What the screening of prices means for their measures."""

from typing import Any

import pandas as pd

from warehouse.database import Database

PRICE_COLUMNS = ["open", "high", "low", "close", "adj_close"]
#: SQL conditions on `suspect_prices`, with the user's decision taken into account.
IS_UPHELD = "decision IS DISTINCT FROM 'released'"
IS_WITHHELD = f"treatment = 'withheld' AND {IS_UPHELD}"
IS_SPLIT = "split_factor IS NOT NULL AND coalesce(decision = 'rejected', treatment = 'split')"


def undo_splits(db: Database, table: str, rows: pd.DataFrame) -> pd.DataFrame:
    splits = db.frame(
        f"""SELECT symbol, date, ts, split_factor FROM suspect_prices
            WHERE table_name = $table AND {IS_SPLIT} ORDER BY date, ts""",
        table=table,
    )
    return divide_splits(rows, splits[splits.symbol.isin(rows.symbol.unique())].to_dict("records"))


def divide_splits(rows: pd.DataFrame, splits: list[dict[str, Any]]) -> pd.DataFrame:
    """Put the prices after each split on the basis before it, so that no earlier price changes."""
    if not splits:
        return rows
    time, prices = "ts" if "ts" in rows else "date", rows.columns.intersection(PRICE_COLUMNS)
    factors = pd.Series(1.0, rows.index)
    for split in splits:
        factors[(rows.symbol == split["symbol"]) & (rows[time] >= split[time])] *= split["split_factor"]
    return rows.assign(**{name: rows[name] / factors for name in prices})


def screened_days(db: Database, symbols: list[str]) -> pd.DataFrame:
    """The days whose prices are used in spite of a finding: symbol, date, flag and has_no_return."""
    return db.frame(
        f"""SELECT symbol, date, min(reason) AS flag, bool_or(treatment = 'no_return') AS has_no_return
            FROM suspect_prices
            WHERE treatment IN ('split', 'no_return', 'flagged') AND {IS_UPHELD}
              AND table_name <> 'implied_volatility' AND symbol IN (SELECT unnest($symbols))
            GROUP BY symbol, date ORDER BY symbol, date""",
        symbols=symbols,
    )
