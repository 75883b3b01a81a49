"""The rows written since a moment in a transaction, and a way back to it for some symbols.

DuckDB has no savepoints. But it numbers new rows upward, and another cursor sees the transaction's start.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import pandas as pd

from warehouse.database import Database, identifier

ROWS_AT_ONCE = 1_000_000
#: Tables below this size are always copied, since an UPDATE does not show in their extent.
FEW_ROWS = 100_000
#: The columns that date a row, by preference.
DATES = ("origin_date", "date", "ts", "fit_date", "diagnosis_date", "valuation_date")
#: Any write may change these.
BOOKKEEPING = ("ledger", "live_outcomes")
#: The record of what was read, which is corrected and not taken back.
READINGS = ("source_files", "feed_pulls")


class Extent(NamedTuple):
    rows: int = 0
    last_rowid: int = -1


def list_tables(db: Database) -> list[str]:
    query = "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database()"
    return [name for (name,) in db.execute(query).fetchall()]


def extent(db: Database, table: str) -> Extent:
    return Extent(*db.execute(f"SELECT count(*), coalesce(max(rowid), -1) FROM {table}").fetchall()[0])


def date_column(columns: Collection[str]) -> str | None:
    return next((name for name in DATES if name in columns), None)


def _owner(columns: Collection[str]) -> str | None:
    return next((name for name in ("portfolio", "symbol") if name in columns), None)


def rows_after(db: Database, table: str, rowid: int = -1, days: int | None = None) -> Iterator[pd.DataFrame]:
    """In order of time, and some whole symbols at once. Instants are in UTC, without a zone.

    With `days`, each symbol's rows of so many days up to the newest of those.
    """
    columns = db.columns(table)
    owner, day = _owner(columns) or "CAST(NULL AS VARCHAR)", date_column(columns)
    counts = db.frame(
        f"""SELECT {owner} AS owner, max({day or "NULL"}) AS newest,
                   sum(count(*)) OVER (ORDER BY {owner}) // {ROWS_AT_ONCE} AS part
            FROM {table} WHERE rowid > {rowid} GROUP BY 1"""
    )
    chosen = f"{day} > newest - to_days({days}) AND {day} <= newest" if days else f"own.rowid > {rowid}"
    cells = (
        f"CAST(own.{name} AS TIMESTAMP) AS {name}" if "TIME ZONE" in kind else f"own.{identifier(name)}"
        for name, kind in columns.items()
    )
    query = f"""SELECT {", ".join(cells)} FROM {table} AS own JOIN part ON {owner} IS NOT DISTINCT FROM owner
                WHERE {chosen} ORDER BY owner, {"ts" if "ts" in columns else day or "owner"}, own.rowid"""
    for _, part in counts.groupby("part"):
        with db.view("part", part):
            rows = db.frame(query)
        yield rows


class Savepoint:
    """Taken before a step that `writes` these tables. Only those that the run has changed are copied."""

    def __init__(self, db: Database, writes: Collection[str]) -> None:
        self._db, self._extents = db, {table: extent(db, table) for table in list_tables(db)}
        with db.connection.cursor() as cursor:
            start = Database(cursor)
            self._untouched = {
                table for table in list_tables(start) if extent(start, table) == self._extents[table]
            }
        self._copies = {
            table: db.table(f"FROM {table}")
            for table in {*writes, *BOOKKEEPING} & self._extents.keys()
            if table not in self._untouched or self._extents[table].rows < FEW_ROWS or table == "ledger"
        }
        self._writes = set(writes)

    def roll_back(self, symbols: list[str], files: list[str]) -> bool:
        """Put back the rows of these symbols or portfolios, and have their `files` and feeds read again.

        False if their rows cannot be told from the others. The caller must then roll back the transaction.
        """
        db = self._db
        for table in list_tables(db):
            before = self._extents.get(table, Extent())
            is_changed = table in {*self._writes, *BOOKKEEPING} or extent(db, table) != before
            if is_changed and table not in READINGS and not self._restore(table, before, symbols):
                return False
        db.execute("UPDATE source_files SET fingerprint = '' WHERE list_contains($files, path)", files=files)
        # A pull that is under no stored symbol's name may have been for any.
        db.execute(
            """UPDATE feed_pulls SET status = 'failed', complete_date = NULL,
                      message = concat_ws(chr(10), message, 'blocked by an expectation')
               WHERE rowid > $rowid AND (list_contains($symbols, symbol)
                                         OR coalesce(symbol NOT IN (SELECT symbol FROM symbols), true))""",
            rowid=self._extents["feed_pulls"].last_rowid,
            symbols=symbols,
        )
        return True

    def _restore(self, table: str, before: Extent, symbols: list[str]) -> bool:
        db = self._db
        if not (owner := _owner(db.columns(table))):
            return extent(db, table) == before
        # The ledger has a portfolio's returns as a part of each holding's work.
        theirs = f"list_has_any($symbols, [{owner}{', part' if table == 'ledger' else ''}])"
        if table in self._copies:
            db.connection.register("copied", self._copies[table])
            old = db.table(f"FROM copied WHERE {theirs}", symbols=symbols)
            db.connection.unregister("copied")
        elif table in self._untouched:
            with db.connection.cursor() as cursor:
                old = Database(cursor).table(f"FROM {table} WHERE {theirs}", symbols=symbols)
        else:  # without a copy, only additions can be taken back
            db.execute(f"DELETE FROM {table} WHERE {theirs} AND rowid > {before.last_rowid}", symbols=symbols)
            return bool(
                before.rows == db.scalar(f"SELECT count(*) FROM {table} WHERE rowid <= {before.last_rowid}")
            )
        db.execute(f"DELETE FROM {table} WHERE {theirs}", symbols=symbols)
        db.append(table, old)
        return True
