"""Remember what has to be recomputed. Each frame has a `symbol` and the first `date` that changed."""

from datetime import date

import pandas as pd

from warehouse.database import Database
from warehouse.live_scores import withdraw_outcomes

#: Before all data: what is due from here on is due as a whole.
EVER = pd.Timestamp("1700-01-01")


def mark_screening_due(db: Database, changed: pd.DataFrame) -> None:
    _mark_due(db, "symbols", "screening_due_from", changed)


def mark_measures_due(db: Database, changed: pd.DataFrame) -> None:
    _mark_due(db, "symbols", "measures_due_from", changed)
    # These read the bars themselves, also those that change no daily measure.
    _mark_due(db, "backtests", "due_from", changed, "frequency LIKE '%min'")


def mark_forecasts_due(db: Database, changed: pd.DataFrame) -> None:
    _mark_due(db, "symbols", "forecasts_due_from", changed)


def mark_results_due(db: Database, changed: pd.DataFrame) -> None:
    """Fits, forecasts and backtests."""
    changed = changed.groupby("symbol", as_index=False).date.min()
    mark_forecasts_due(db, changed)
    _mark_due(db, "backtests", "due_from", changed)
    _mark_due(db, "risk_backtests", "due_from", changed)
    _mark_due(db, "portfolio_holdings", "due_from", changed)
    withdraw_outcomes(db, changed)


def mark_implied_due(db: Database, changed: pd.DataFrame) -> None:
    """The results of the symbols that use these implied series: not its own, if that is linked to another."""
    if not changed.empty:
        with db.view("changed", changed):
            users = db.frame(
                """SELECT s.symbol, date FROM symbols AS s LEFT JOIN implied_series USING (symbol)
                   JOIN changed ON changed.symbol = coalesce(implied_symbol, s.symbol)"""
            )
        mark_results_due(db, users)


def first_origins_due(db: Database, as_of: date | None) -> pd.DataFrame:
    """By `symbol`, `since` when a live run may forecast or replace a forecast; NaT if only the newest day."""
    return db.frame(
        """WITH made AS (
               SELECT symbol,
                      greatest(min(first_origin_date), least(max(last_origin_date), min(forecasts_due_from)))
                      AS due
               FROM forecast_origins JOIN symbols USING (symbol) GROUP BY symbol
           )
           SELECT symbol, least(CAST($as_of AS DATE), due) AS since
           FROM symbols LEFT JOIN made USING (symbol)""",
        as_of=as_of,
    )


def _mark_due(db: Database, table: str, column: str, changed: pd.DataFrame, only: str = "true") -> None:
    if not changed.empty:
        with db.view("changed", changed):
            db.execute(
                f"""UPDATE {table} SET {column} = least({column}, CAST(changed.date AS DATE))
                    FROM changed WHERE changed.symbol = {table}.symbol AND {only}"""
            )
