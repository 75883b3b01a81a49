"""The symbols, and the files that they came from."""

import pandas as pd

from warehouse.database import Database
from warehouse.due import mark_measures_due, mark_results_due


def known_markets(db: Database) -> dict[str, tuple[str | None, ...]]:
    """Calendar, time zone and bar stamp of every symbol."""
    rows = db.execute("SELECT symbol, calendar, timezone, bar_stamp FROM symbols ORDER BY symbol").fetchall()
    return {row[0]: row[1:] for row in rows}


def symbols_with_forecasts(db: Database, symbols: list[str]) -> list[str]:
    query = "SELECT DISTINCT symbol FROM forecasts WHERE symbol IN (SELECT unnest($symbols)) ORDER BY symbol"
    return db.frame(query, symbols=symbols).symbol.tolist()


def store_symbols(db: Database, symbols: pd.DataFrame) -> None:
    """Add or update symbols. Another calendar changes sessions and annualisation, so all is due again."""
    with db.view("given", symbols):
        recalendared = db.frame(
            """SELECT symbol, DATE '1700-01-01' AS date FROM symbols AS old JOIN given AS new USING (symbol)
               WHERE CAST(new.calendar AS VARCHAR) IS DISTINCT FROM old.calendar"""
        )
        db.execute(
            """UPDATE symbols AS old
               SET calendar = new.calendar, timezone = new.timezone, bar_stamp = new.bar_stamp,
                   days_per_year = new.days_per_year,
                   description = coalesce(CAST(new.description AS VARCHAR), old.description)
               FROM given AS new WHERE new.symbol = old.symbol;
               INSERT INTO symbols BY NAME FROM given ANTI JOIN symbols USING (symbol)"""
        )
    mark_measures_due(db, recalendared)
    mark_results_due(db, recalendared)


def file_fingerprints(db: Database) -> dict[str, str]:
    return dict(db.execute("SELECT path, fingerprint FROM source_files").fetchall())


def store_source_file(db: Database, run_id: str, path: str, fingerprint: str, detected: str) -> None:
    db.execute("DELETE FROM source_files WHERE path = $path", path=path)
    db.execute(
        "INSERT INTO source_files VALUES ($run_id, $path, $fingerprint, $detected)",
        run_id=run_id,
        path=path,
        fingerprint=fingerprint,
        detected=detected,
    )
