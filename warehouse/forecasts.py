"""What the estimate and forecast stages read and write."""

from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd

from warehouse.database import Database
from warehouse.revisions import supersede

Dates = Mapping[str, Sequence[pd.Timestamp]]

JOB = ["symbol", "model", "target"]
CHOSEN = "symbol IN (SELECT unnest($symbols))"


def histories(
    db: Database, symbols: list[str], measures: Sequence[str], since: date = date.min
) -> pd.DataFrame:
    """All that models see of these symbols, a row per date. `implied` is a variance per trading day."""
    return db.frame(
        f"""WITH implied AS (
                SELECT chosen.symbol, date, volatility
                FROM (SELECT symbol FROM symbols WHERE {CHOSEN}) AS chosen
                LEFT JOIN implied_series USING (symbol)
                JOIN implied_volatility AS i ON i.symbol = coalesce(implied_symbol, chosen.symbol)
                WHERE date >= $since
            )
            SELECT symbol, date, log_return, {", ".join(measures)},
                   volatility * volatility / days_per_year AS implied,
                   m.date IS NOT NULL AS is_measured, days_per_year, forecasts_due_from
            FROM (FROM daily_measures WHERE {CHOSEN} AND date >= $since) AS m
            FULL JOIN implied USING (symbol, date)
            JOIN symbols USING (symbol)
            ORDER BY symbol, date""",
        symbols=symbols,
        since=since,
    )


def stored_fits(db: Database, symbols: list[str]) -> pd.DataFrame:
    return db.frame(
        f"""SELECT symbol, model, target, fit_date, params, settings FROM model_fits
            WHERE {CHOSEN} ORDER BY fit_date""",
        symbols=symbols,
    )


def stored_origins(db: Database, symbols: list[str]) -> pd.DataFrame:
    return db.frame(
        f"SELECT DISTINCT symbol, model, target, origin_date FROM forecasts WHERE {CHOSEN}", symbols=symbols
    )


def store_fits(db: Database, symbols: list[str], fits: pd.DataFrame, run_id: str) -> None:
    store_results(db, "model_fits", [*JOB, "fit_date"], symbols, fits, run_id, {})


def store_forecasts(
    db: Database, symbols: list[str], forecasts: pd.DataFrame, run_id: str, kept: Dates
) -> None:
    """Forecasts from a symbol's `kept` origins stay, whatever was revised."""
    store_results(db, "forecasts", [*JOB, "origin_date"], symbols, forecasts, run_id, kept)
    db.execute(f"UPDATE symbols SET forecasts_due_from = NULL WHERE {CHOSEN}", symbols=symbols)


def store_results(
    db: Database, table: str, key: list[str], symbols: list[str], rows: pd.DataFrame, run_id: str, kept: Dates
) -> None:
    """Supersede what `rows` replace, and whatever else rests on data that has since been revised.

    The last column of `key` is the date.
    """
    day = key[-1]
    scope = db.frame(
        f"""SELECT DISTINCT {", ".join(key)} FROM {table} JOIN symbols USING (symbol)
            WHERE {CHOSEN} AND {day} >= forecasts_due_from""",
        symbols=symbols,
    )
    for symbol in kept.keys() & set(symbols):
        scope = scope[(scope.symbol != symbol) | ~scope[day].isin(kept[symbol])]
    if not rows.empty:
        scope = pd.concat([scope, rows[key].drop_duplicates()])
    supersede(db, table, rows, scope, run_id)
