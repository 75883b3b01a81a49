"""Which symbol's implied volatility belongs to which."""

from collections.abc import Mapping

import pandas as pd

from warehouse.database import Database
from warehouse.due import mark_implied_due, mark_results_due, mark_screening_due
from warehouse.revisions import archive


def store_implied_series(db: Database, series: Mapping[str, str]) -> None:
    """Results are due again from the first date of a series that a symbol gains or loses."""
    stored = dict(db.execute("SELECT symbol, implied_symbol FROM implied_series").fetchall())
    if stored == series:
        return
    begins = dict(db.execute("SELECT symbol, min(date) FROM implied_volatility GROUP BY symbol").fetchall())
    changes = [
        (symbol, begins[name])
        for symbol in {*stored, *series}
        if stored.get(symbol) != series.get(symbol)
        for name in (stored.get(symbol, symbol), series.get(symbol, symbol))
        if name in begins
    ]
    db.execute("DELETE FROM implied_series")
    db.append("implied_series", pd.DataFrame(sorted(series.items()), columns=["symbol", "implied_symbol"]))
    mark_results_due(db, pd.DataFrame(changes, columns=["symbol", "date"]))


def withdraw_fed_series(db: Database, symbols: list[str], run_id: str) -> list[str]:
    """Archive what option chains gave these symbols, and return those that had any.

    The withheld rows must be in their table.
    """
    fed = db.frame(
        """SELECT symbol FROM option_series
           WHERE feeds_implied AND symbol IN (SELECT unnest($symbols)) ORDER BY symbol""",
        symbols=symbols,
    )
    if len(fed):
        with db.view("fed", fed):
            is_fed = "symbol IN (SELECT symbol FROM fed)"
            begins = db.frame(
                f"SELECT symbol, min(date) AS date FROM implied_volatility WHERE {is_fed} GROUP BY 1"
            )
            archive(db, "implied_volatility", is_fed, run_id)
            db.execute(f"UPDATE option_series SET feeds_implied = false WHERE {is_fed}")
        mark_implied_due(db, begins)
        mark_screening_due(db, begins)
    return list(fed.symbol)


def symbols_with_implied(db: Database) -> list[str]:
    return list(db.frame("SELECT DISTINCT symbol FROM implied_volatility ORDER BY symbol").symbol)
