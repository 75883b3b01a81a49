"""The symbols, the files and feeds that they came from, and whose implied volatility each is given."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import pandas as pd

from warehouse.database import Database
from warehouse.ledger import record_change
from warehouse.revisions import CHOSEN, archive

#: The time column and the closes of the tables whose history a source may adjust anew.
ADJUSTABLE_COLUMNS = {"daily_prices": ("date", "close", "adj_close"), "intraday_prices": ("ts", "close")}
#: Above the noise of single-precision prices, and below the smallest dividends.
SAME_PRICE = 1e-5


def known_markets(db: Database) -> dict[str, tuple[str | None, ...]]:
    """Calendar, time zone and bar stamp of every symbol."""
    rows = db.execute("SELECT symbol, calendar, timezone, bar_stamp FROM symbols ORDER BY symbol").fetchall()
    return {row[0]: row[1:] for row in rows}


def symbols_with_forecasts(db: Database, symbols: list[str]) -> list[str]:
    query = f"SELECT DISTINCT symbol FROM forecasts WHERE {CHOSEN} ORDER BY symbol"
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
    record_change(db, "symbols", recalendared)


def file_fingerprints(db: Database) -> dict[str, str]:
    return dict(db.execute("SELECT path, fingerprint FROM source_files").fetchall())


def store_source_file(db: Database, run_id: str, path: str, fingerprint: str, detected: str) -> None:
    db.execute("DELETE FROM source_files WHERE path = $path", path=path)
    row = {"run_id": run_id, "path": path, "fingerprint": fingerprint, "detected": detected}
    db.execute("INSERT INTO source_files VALUES ($run_id, $path, $fingerprint, $detected)", **row)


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
    record_change(db, "implied_series", pd.DataFrame(changes, columns=["symbol", "date"]))


def withdraw_fed_series(db: Database, symbols: list[str], run_id: str) -> list[str]:
    """Archive what option chains gave these symbols, and return those that had any.

    The withheld rows must be in their table.
    """
    query = f"SELECT symbol FROM option_series WHERE feeds_implied AND {CHOSEN} ORDER BY symbol"
    if fed := db.frame(query, symbols=symbols).symbol.tolist():
        is_fed = "symbol IN (SELECT symbol FROM fed)"
        with db.view("fed", pd.DataFrame({"symbol": fed})):
            record_change(db, "implied_volatility", db.frame(f"FROM implied_volatility WHERE {is_fed}"))
            archive(db, "implied_volatility", is_fed, run_id)
            db.execute(f"UPDATE option_series SET feeds_implied = false WHERE {is_fed}")
    return list(fed)


def symbols_with_implied(db: Database) -> list[str]:
    return list(db.frame("SELECT DISTINCT symbol FROM implied_volatility ORDER BY symbol").symbol)


def complete_dates(db: Database) -> dict[str, date]:
    """By fingerprint, where the last pull that was stored left off."""
    # A date in the future is from a wrong clock, and would stop the feed until that day.
    query = """SELECT fingerprint, arg_max(complete_date, run_number) FROM feed_pulls JOIN runs USING (run_id)
               WHERE complete_date <= current_date GROUP BY fingerprint"""
    return dict(db.execute(query).fetchall())


def store_pull(db: Database, **pull: Any) -> None:
    db.execute(f"INSERT INTO feed_pulls ({', '.join(pull)}) VALUES (${', $'.join(pull)})", **pull)


def paths_stored_whole(db: Database, run_id: str) -> set[str]:
    query = "SELECT path FROM source_files WHERE run_id = $run_id AND fingerprint <> ''"
    return {path for (path,) in db.execute(query, run_id=run_id).fetchall()}


def start_of_outdated_history(db: Database, table: str, oldest_rows: pd.DataFrame) -> date | None:
    """The first stored date of the symbols whose oldest row in a reply contradicts the stored one.

    Such a change reaches the reply's edge, so the stored rows before it are likely to have changed too.
    """
    time, *closes = ADJUSTABLE_COLUMNS[table]
    differs = " OR ".join(f"abs(new.{name} - old.{name}) > {SAME_PRICE} * abs(old.{name})" for name in closes)
    with db.view("offered", oldest_rows[["symbol", time, *closes]]):
        first: date | None = db.scalar(
            f"""WITH changed AS (
                    SELECT symbol, min({time}) AS edge
                    FROM offered AS new JOIN {table} AS old USING (symbol, {time})
                    GROUP BY symbol HAVING arg_min(coalesce({differs}, false), {time})
                )
                SELECT CAST(min({time}) AS DATE)
                FROM {table} JOIN changed USING (symbol) WHERE {time} < edge"""
        )
    return first
