"""Remember what has to be recomputed. Each frame has a `symbol` and the first `date` that changed."""

import pandas as pd

from warehouse.database import Database


def mark_screening_due(db: Database, changed: pd.DataFrame) -> None:
    _mark_due(db, "symbols", "screening_due_from", changed)


def mark_measures_due(db: Database, changed: pd.DataFrame) -> None:
    _mark_due(db, "symbols", "measures_due_from", changed)


def mark_results_due(db: Database, changed: pd.DataFrame) -> None:
    """Fits, forecasts and backtests; also of the symbols that take their implied volatility from these."""
    if not changed.empty:
        with db.view("changed", changed):
            changed = db.frame(
                """SELECT symbol, min(date) AS date FROM (
                       SELECT symbol, date FROM changed UNION ALL
                       SELECT s.symbol, date FROM changed
                       JOIN implied_series AS s ON implied_symbol = changed.symbol
                   ) GROUP BY symbol"""
            )
    _mark_due(db, "symbols", "forecasts_due_from", changed)
    _mark_due(db, "backtests", "due_from", changed)


def _mark_due(db: Database, table: str, column: str, changed: pd.DataFrame) -> None:
    if not changed.empty:
        with db.view("changed", changed):
            db.execute(
                f"""UPDATE {table} SET {column} = least({column}, CAST(changed.date AS DATE))
                    FROM changed WHERE changed.symbol = {table}.symbol"""
            )
