"""The outcomes of live forecasts. Their scores are views."""

import pandas as pd

from warehouse.database import Database
from warehouse.forecasts import CHOSEN


def awaited_outcomes(db: Database, symbols: list[str]) -> pd.DataFrame:
    """Each symbol, target, origin and horizon that has a live forecast and no outcome yet."""
    return db.frame(
        f"""FROM (SELECT DISTINCT symbol, target, origin_date, horizon FROM issued_forecasts WHERE {CHOSEN})
            ANTI JOIN live_outcomes USING (symbol, target, origin_date, horizon) ORDER BY ALL""",
        symbols=symbols,
    )


def store_outcomes(db: Database, outcomes: pd.DataFrame) -> None:
    db.append("live_outcomes", outcomes)


def withdraw_outcomes(db: Database, changed: pd.DataFrame) -> None:
    """Those that reach a `symbol`'s first changed `date` are awaited again."""
    if not changed.empty:
        with db.view("changed", changed):
            db.execute(
                """DELETE FROM live_outcomes USING changed
                   WHERE changed.symbol = live_outcomes.symbol
                     AND outcome_date >= CAST(changed.date AS DATE)"""
            )


def drifts(db: Database, symbols: list[str]) -> pd.DataFrame:
    """The worst last, which is the one that a finding names."""
    return db.frame(
        f"""FROM live_drift WHERE {CHOSEN} AND loss_ratio IS NOT NULL
            ORDER BY loss_ratio, symbol, target, model""",
        symbols=symbols,
    )
