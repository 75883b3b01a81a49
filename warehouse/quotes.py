"""Stage a run's option quotes, and merge them into those that are stored."""

import pandas as pd
import pyarrow as pa

from warehouse.chains import mark_chains_due
from warehouse.database import Database
from warehouse.prices import ROWS_PER_STEP, Merged
from warehouse.revisions import archive, same

TABLE, STAGED = "option_quotes", "staged_option_quotes"
KEY = ["symbol", "date", "root", "expiration_date", "strike", "kind"]
VALUES = ["bid", "ask", "volume", "open_interest", "underlying_price", "quote_time", "settlement", "exercise"]
KEYS, SAME_CONTRACT = ", ".join(KEY), " AND ".join(f"old.{name} = new.{name}" for name in KEY)
#: A quote without a time is the day's last.
TIME = "coalesce(quote_time, TIME '24:00:00')"


def add(db: Database, rows: pd.DataFrame, file_number: int, replaces: bool) -> None:
    db.execute(
        f"""CREATE TEMP TABLE IF NOT EXISTS {STAGED} AS
            SELECT * EXCLUDE (run_id), 0 AS line, 0 AS file_number, false AS replaces FROM {TABLE} LIMIT 0"""
    )
    given = rows[[*KEY, *VALUES, "line"]].assign(file_number=file_number, replaces=replaces)
    db.append(STAGED, pa.Table.from_pandas(given, preserve_index=False))


def take_contradictions(db: Database, file_number: int) -> pd.DataFrame:
    """Remove and return the quotes for which this file gives one contract two prices at one time."""
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE contradicted AS SELECT {KEYS}, quote_time FROM {STAGED}
            WHERE file_number = $file GROUP BY ALL HAVING min(hash(bid, ask)) <> max(hash(bid, ask))""",
        file=file_number,
    )
    rows = f"""{STAGED} AS old WHERE file_number = {file_number}
               AND EXISTS (FROM contradicted AS new WHERE {same([*KEY, "quote_time"])})"""
    taken = db.frame(f"SELECT {KEYS}, bid, ask, line FROM {rows} ORDER BY line, kind")
    db.execute(f"DELETE FROM {rows}")
    return taken


def merge(db: Database, run_id: str) -> Merged | None:
    """Of a contract's quotes on one day, the later file's wins, and in one file the latest."""
    sizes = db.frame(f"SELECT date, count(*) AS quotes FROM {STAGED} GROUP BY date ORDER BY date")
    if sizes.empty:
        return None
    removed = _remove_unlisted(db, run_id)
    stored = revised = contested = 0
    for _, dates in sizes.date.groupby((sizes.quotes.cumsum() - sizes.quotes) // ROWS_PER_STEP):
        span = f"date BETWEEN DATE '{dates.min():%Y-%m-%d}' AND DATE '{dates.max():%Y-%m-%d}'"
        contested += _find_changes(db, span)
        is_revised = f"{span} AND EXISTS (FROM changes AS new WHERE {SAME_CONTRACT})"
        revised += archive(db, TABLE, is_revised, run_id)
        stored += db.scalar(
            f"INSERT INTO {TABLE} BY NAME SELECT *, $run_id AS run_id FROM changes ORDER BY {KEYS}",
            run_id=run_id,
        )
        mark_chains_due(db, "changes")
    db.execute("DROP TABLE changes; DROP TABLE newest")
    return Merged(stored - revised, revised, removed, contested)


def _find_changes(db: Database, span: str) -> int:
    """Fill `changes`, and count the contracts on which files disagree.

    As with prices, a row that agrees with the stored one can only fill its gaps.
    """
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE newest AS
            SELECT {KEYS}, arg_max(rowid, (file_number, {TIME}, line)) AS id,
                   min(file_number) < max(file_number) AND min(hash(bid, ask)) <> max(hash(bid, ask))
                   AS is_contested
            FROM {STAGED} WHERE {span} GROUP BY ALL"""
    )
    contradicts = " OR ".join(
        [f"NOT ({same(['bid', 'ask'])})", *(f"coalesce(old.{name} <> new.{name}, false)" for name in VALUES)]
    )
    merged = {name: f"if({contradicts}, new.{name}, coalesce(new.{name}, old.{name}))" for name in VALUES}
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE changes AS
            SELECT {", ".join(f"new.{name}" for name in KEY)},
                   {", ".join(f"{value} AS {name}" for name, value in merged.items())}
            FROM (FROM {STAGED} WHERE {span} AND rowid IN (SELECT id FROM newest)) AS new
            LEFT JOIN (FROM {TABLE} WHERE {span}) AS old ON {SAME_CONTRACT}
            WHERE old.symbol IS NULL
               OR {" OR ".join(f"{value} IS DISTINCT FROM old.{name}" for name, value in merged.items())}"""
    )
    return int(db.scalar("SELECT count(*) FROM newest WHERE is_contested"))


def _remove_unlisted(db: Database, run_id: str) -> int:
    if not db.scalar(f"SELECT bool_or(replaces) FROM {STAGED}"):
        return 0
    is_unlisted = f"""symbol IN (SELECT symbol FROM {STAGED} WHERE replaces)
                      AND NOT EXISTS (FROM {STAGED} AS new WHERE {SAME_CONTRACT})"""
    mark_chains_due(db, f"(FROM {TABLE} AS old WHERE {is_unlisted})")
    return archive(db, TABLE, is_unlisted, run_id)
