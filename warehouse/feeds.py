"""How far each feed has come, and whether a reply still agrees with what is stored."""

from datetime import date
from typing import Any

import pandas as pd

from warehouse.database import Database

#: The time column and the closes of the tables whose history a source may adjust anew.
PRICE_COLUMNS = {"daily_prices": ("date", "close", "adj_close"), "intraday_prices": ("ts", "close")}
#: Above the noise of single-precision prices, and below the smallest dividends.
SAME_PRICE = 1e-5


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
    time, *closes = PRICE_COLUMNS[table]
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
