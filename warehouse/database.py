"""Connections to DuckDB, and queries that take and give frames."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from warehouse.errors import WarehouseError

MEMORY_VARIABLE = "VOLCAST_MEMORY_LIMIT"
#: Each thread needs its share of memory, so their number is bounded too.
MOST_THREADS = 4
#: Megabytes per thread with which any stage gets by. A bulk load lowers them, as its own rows need room.
USUAL_SHARE = 224


def connect_to_write(path: Path) -> duckdb.DuckDBPyConnection:
    # The old storage version lets every client from DuckDB 1.0 on open the copy.
    return duckdb.connect(
        path, config={"autoinstall_known_extensions": False, "storage_compatibility_version": "v1.0.0"}
    )


def connect_read_only(path: Path, spill: str = "") -> duckdb.DuckDBPyConnection:
    """Its queries can open no file outside `spill`, a folder for what does not fit into memory."""
    connection = duckdb.connect(path, read_only=True, config={"autoinstall_known_extensions": False})
    # A process's connections to one file share their settings, so only the first sets them.
    if connection.execute("SELECT current_setting('enable_external_access')").fetchall()[0][0]:
        connection.execute("SET temp_directory = ?", [spill])
        connection.execute("SET enable_external_access = false")
    return connection


def identifier(name: str) -> str:
    """A name from outside, quoted for SQL."""
    return '"' + name.replace('"', '""') + '"'


class Database:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")

    def execute(self, sql: str, **values: Any) -> duckdb.DuckDBPyConnection:
        return self.connection.execute(sql, values or None)

    def frame(self, sql: str, **values: Any) -> pd.DataFrame:
        return self.execute(sql, **values).df()

    def table(self, sql: str, **values: Any) -> pa.Table:
        return self.connection.sql(sql, params=values or None).to_arrow_table()

    def scalar(self, sql: str, **values: Any) -> Any:
        return self.execute(sql, **values).fetchall()[0][0]

    def columns(self, table: str) -> dict[str, str]:
        """Type by column name, in the table's order."""
        return {row[0]: row[1] for row in self.execute(f"DESCRIBE {table}").fetchall()}

    @contextmanager
    def view(self, name: str, rows: pd.DataFrame) -> Iterator[None]:
        """Let SQL read a few `rows` under `name`."""
        self.connection.register(name, rows)
        yield
        # Not after an error: a broken transaction would refuse this and hide the cause.
        self.connection.unregister(name)

    def append(self, table: str, rows: pd.DataFrame | pa.Table) -> None:
        """Insert those columns of `rows` that the table has. Its other columns are NULL."""
        if not len(rows):
            return
        # Not through a view, whose rows would stay in memory until the transaction ends.
        columns = self.columns(table)
        if isinstance(rows, pa.Table):
            given = self.connection.from_arrow(rows)
        else:
            given = self.connection.from_df(rows[[name for name in columns if name in rows]])
        cells = (f'"{name}"' if name in given.columns else "NULL" for name in columns)
        given.project(", ".join(cells)).insert_into(table)

    def limit_memory(self, megabytes_per_thread: int = 96) -> None:
        """From now on, what does not fit goes to disk. Left alone, DuckDB takes 80% of all memory."""
        threads = min(self.scalar("SELECT current_setting('threads')"), MOST_THREADS)
        limit = os.environ.get(MEMORY_VARIABLE) or f"{192 + megabytes_per_thread * threads}MB"
        self.execute(f"SET threads = {threads}")
        try:
            self.execute("SET memory_limit = $limit", limit=limit)
        except duckdb.ParserException:
            raise WarehouseError(f"{MEMORY_VARIABLE}: {limit!r} is no size; an example is 4GB") from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.connection.begin()
        try:
            yield
            # If an error of DuckDB's was caught on the way, a commit would roll back silently.
            self.connection.execute("SELECT 1")
        except BaseException:
            with suppress(duckdb.Error):  # after a fatal error it would only hide the cause
                self.connection.rollback()
            raise
        self.connection.commit()
