"""Merge staged prices and option quotes into those that are stored."""

from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from warehouse.chains import mark_chains_due
from warehouse.database import Database
from warehouse.ledger import record_change
from warehouse.revisions import CHOSEN, archive, same

TIME_COLUMN = {
    "daily_prices": "date",
    "intraday_prices": "ts",
    "implied_volatility": "date",
    "supplied_measures": "date",
}
#: Rows that are compared and written at a time.
ROWS_PER_STEP = 1_000_000

QUOTES_TABLE, STAGED = "option_quotes", "staged_option_quotes"
#: The columns that identify an option quote.
KEY = ["symbol", "date", "root", "expiration_date", "strike", "kind"]
QUOTE_VALUES = [
    *("bid", "ask", "volume", "open_interest", "underlying_price"),
    *("quote_time", "settlement", "exercise"),
]
KEYS = ", ".join(KEY)
SAME_CONTRACT = " AND ".join(f"old.{name} = new.{name}" for name in KEY)
#: A quote without a time is the day's last.
QUOTE_TIME = "coalesce(quote_time, TIME '24:00:00')"


@dataclass(frozen=True)
class Merged:
    new: int
    revised: int
    removed: int
    #: Days or bars for which two files of this run gave different values.
    contested: int
    #: The factor by which a symbol's other rows were put on the basis of the new ones.
    rescaled: dict[str, float] = field(default_factory=dict)


def value_columns(db: Database, table: str) -> list[str]:
    return [name for name in db.columns(table) if name not in ("symbol", TIME_COLUMN[table], "run_id")]


def stored_closes(db: Database, symbol: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.Series:
    """By date; the adjusted close where there is no other."""
    query = """SELECT date, coalesce(close, adj_close) AS close FROM daily_prices
               WHERE symbol = $symbol AND date BETWEEN $first AND $last"""
    return db.frame(query, symbol=symbol, first=first.date(), last=last.date()).set_index("date").close


def merge(
    db: Database,
    table: str,
    spans: pd.DataFrame,
    overlapping: list[str],
    rescaled: dict[str, float],
    run_id: str,
) -> Merged:
    """`spans` describes the staged chunks; only the `overlapping` symbols can have a stamp in two of them."""
    replaced = spans.symbol[spans.replaces].unique().tolist()
    removed = _remove_unlisted(db, table, replaced, run_id) if replaced else 0
    if spans.is_incidental.any():
        _drop_poorer_rows(db, table, replaced)
    contested = _settle_overlaps(db, table, overlapping) if overlapping else 0

    sizes = spans.groupby("chunk_number").rows.sum()
    columns = ", ".join(["symbol", TIME_COLUMN[table], *value_columns(db, table), "$run_id AS run_id"])
    stored = revised = 0
    for _, chunks in sizes.groupby((sizes.cumsum() - sizes) // ROWS_PER_STEP):
        step = f"chunk_number BETWEEN {chunks.index.min()} AND {chunks.index.max()}"
        changes = f"(FROM staged_{table} WHERE {step})"
        if _compare_with_stored(db, table, changes):
            changes = "changes"
            revised += archive(db, table, f"EXISTS (FROM changes AS new WHERE {_same_key(table)})", run_id)
        stored += db.scalar(f"INSERT INTO {table} BY NAME SELECT {columns} FROM {changes}", run_id=run_id)
        _mark_due(db, table, changes)
    db.execute("DROP TABLE IF EXISTS changes")
    return Merged(stored - revised, revised, removed, contested, rescaled)


def _same_key(table: str) -> str:
    return same(["symbol", TIME_COLUMN[table]])


def _merged_columns(values: list[str], *other_conflicts: str) -> tuple[str, str]:
    """SQL for the merged values of `old` and `new`, and for whether they differ from the old ones.

    A row that contradicts the stored one replaces it whole; one that agrees can only fill its gaps.
    """
    conflicts = " OR ".join([*other_conflicts, *(f"coalesce(old.{n} <> new.{n}, false)" for n in values)])
    merged = {name: f"if({conflicts}, new.{name}, coalesce(new.{name}, old.{name}))" for name in values}
    columns = ", ".join(f"{value} AS {name}" for name, value in merged.items())
    return columns, " OR ".join(f"{value} IS DISTINCT FROM old.{name}" for name, value in merged.items())


def _compare_with_stored(db: Database, table: str, staged: str) -> bool:
    """Put the rows that differ into `changes`, unless none is stored for their time and all are new."""
    time, values = TIME_COLUMN[table], value_columns(db, table)
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE spans AS
            SELECT symbol, min({time}) AS first, max({time}) AS last FROM {staged} GROUP BY symbol"""
    )
    stored = f"""(SELECT {table}.* FROM {table} JOIN spans USING (symbol)
                  WHERE {time} BETWEEN first AND last)"""
    if not db.scalar(f"SELECT count(*) FROM {stored}"):
        return False
    columns, differs = _merged_columns(values)
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE changes AS SELECT new.symbol, new.{time}, {columns}
            FROM {staged} AS new LEFT JOIN {stored} AS old ON {_same_key(table)}
            WHERE {differs} ORDER BY 1, 2"""
    )
    return True


def _settle_overlaps(db: Database, table: str, symbols: list[str]) -> int:
    """Leave one staged row per key: all that is known if the files agree, else the later file's row."""
    time, values, staged = TIME_COLUMN[table], value_columns(db, table), f"staged_{table}"
    disagree = " OR ".join(f"coalesce(min({name}) <> max({name}), false)" for name in values)
    settled = ", ".join(
        f"CASE WHEN {disagree} THEN arg_max_null({name}, file_number) ELSE max({name}) END AS {name}"
        for name in values
    )
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE settled AS
            WITH repeated AS (
                SELECT symbol, {time} FROM {staged} WHERE {CHOSEN}
                GROUP BY ALL HAVING count(*) > 1
            )
            SELECT symbol, {time}, {settled}, arg_max_null(line, file_number) AS line,
                   max(file_number) AS file_number, max(chunk_number) AS chunk_number,
                   ({disagree}) AND count(line) = count(*) AS contested
            FROM {staged} SEMI JOIN repeated USING (symbol, {time}) GROUP BY symbol, {time}""",
        symbols=symbols,
    )
    db.execute(
        f"""DELETE FROM {staged} AS old WHERE EXISTS (FROM settled AS new WHERE {_same_key(table)});
            INSERT INTO {staged} BY NAME SELECT * EXCLUDE (contested) FROM settled
            ORDER BY chunk_number, symbol, {time}"""
    )
    return int(db.scalar("SELECT count(*) FROM settled WHERE contested"))


def _drop_poorer_rows(db: Database, table: str, replaced: list[str]) -> None:
    """Drop a price from a file of measures if another row of that date has more columns."""
    is_fuller = " OR ".join(
        f"(old.{name} IS NOT NULL AND new.{name} IS NULL)" for name in value_columns(db, table)
    )
    db.execute(
        f"""DELETE FROM staged_{table} AS new
            WHERE is_incidental AND NOT list_contains(CAST($replaced AS VARCHAR[]), symbol) AND EXISTS (
                FROM (FROM {table} UNION ALL BY NAME FROM staged_{table}) AS old
                WHERE {_same_key(table)} AND ({is_fuller})
            )""",
        replaced=replaced,
    )


def _remove_unlisted(db: Database, table: str, symbols: list[str], run_id: str) -> int:
    """Archive the stored rows of these symbols that no file of this run has."""
    with db.view("replaced", pd.DataFrame({"symbol": symbols})):
        is_unlisted = f"""symbol IN (FROM replaced)
                          AND NOT EXISTS (FROM staged_{table} AS new WHERE {_same_key(table)})"""
        _mark_due(db, table, f"(FROM {table} AS old WHERE {is_unlisted})")
        return archive(db, table, is_unlisted, run_id)


def _mark_due(db: Database, table: str, changed_rows: str) -> None:
    # A bar's trading date can be the day before its date in UTC.
    first_date = "min(date)" if TIME_COLUMN[table] == "date" else "CAST(min(ts) AS DATE) - 1"
    changed = db.frame(f"SELECT symbol, {first_date} AS date FROM {changed_rows} GROUP BY symbol")
    record_change(db, table, changed)


def stage_quotes(db: Database, rows: pd.DataFrame, file_number: int, replaces: bool) -> None:
    db.execute(
        f"""CREATE TEMP TABLE IF NOT EXISTS {STAGED} AS
            SELECT * EXCLUDE (run_id), 0 AS line, 0 AS file_number, false AS replaces
            FROM option_quotes LIMIT 0"""
    )
    given = rows[[*KEY, *QUOTE_VALUES, "line"]].assign(file_number=file_number, replaces=replaces)
    db.append(STAGED, pa.Table.from_pandas(given, preserve_index=False))


def merge_quotes(db: Database, run_id: str) -> Merged | None:
    """Of a contract's quotes on one day, the later file's wins, and in one file the latest."""
    sizes = db.frame(f"SELECT date, count(*) AS quotes FROM {STAGED} GROUP BY date ORDER BY date")
    if sizes.empty:
        return None
    removed = _remove_unlisted_quotes(db, run_id)
    stored = revised = contested = 0
    for _, dates in sizes.date.groupby((sizes.quotes.cumsum() - sizes.quotes) // ROWS_PER_STEP):
        span = f"date BETWEEN DATE '{dates.min():%Y-%m-%d}' AND DATE '{dates.max():%Y-%m-%d}'"
        contested += _find_changed_quotes(db, span)
        is_revised = f"{span} AND EXISTS (FROM changes AS new WHERE {SAME_CONTRACT})"
        revised += archive(db, QUOTES_TABLE, is_revised, run_id)
        stored += db.scalar(
            f"INSERT INTO option_quotes BY NAME SELECT *, $run_id AS run_id FROM changes ORDER BY {KEYS}",
            run_id=run_id,
        )
        mark_chains_due(db, "changes")
    db.execute("DROP TABLE changes; DROP TABLE newest")
    return Merged(stored - revised, revised, removed, contested)


def _find_changed_quotes(db: Database, span: str) -> int:
    """Fill `changes`, and count the contracts on which files disagree."""
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE newest AS
            SELECT {KEYS}, arg_max(rowid, (file_number, {QUOTE_TIME}, line)) AS id,
                   min(file_number) < max(file_number) AND min(hash(bid, ask)) <> max(hash(bid, ask))
                   AS is_contested
            FROM {STAGED} WHERE {span} GROUP BY ALL"""
    )
    columns, differs = _merged_columns(QUOTE_VALUES, f"NOT ({same(['bid', 'ask'])})")
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE changes AS
            SELECT {", ".join(f"new.{name}" for name in KEY)}, {columns}
            FROM (FROM {STAGED} WHERE {span} AND rowid IN (SELECT id FROM newest)) AS new
            LEFT JOIN (FROM option_quotes WHERE {span}) AS old ON {SAME_CONTRACT}
            WHERE old.symbol IS NULL OR {differs}"""
    )
    return int(db.scalar("SELECT count(*) FROM newest WHERE is_contested"))


def _remove_unlisted_quotes(db: Database, run_id: str) -> int:
    if not db.scalar(f"SELECT bool_or(replaces) FROM {STAGED}"):
        return 0
    is_unlisted = f"""symbol IN (SELECT symbol FROM {STAGED} WHERE replaces)
                      AND NOT EXISTS (FROM {STAGED} AS new WHERE {SAME_CONTRACT})"""
    mark_chains_due(db, f"(FROM option_quotes AS old WHERE {is_unlisted})")
    return archive(db, QUOTES_TABLE, is_unlisted, run_id)
