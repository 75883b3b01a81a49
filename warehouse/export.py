"""Whole tables and views as streams of rows, so that memory does not follow their size."""

import pyarrow as pa

from warehouse.database import Database, identifier

ROWS_AT_ONCE = 122_880
#: Column types that a CSV cell holds as they are. Any other is written as DuckDB's text for it.
PLAIN = ("BOOLEAN", "INTEGER", "BIGINT", "DOUBLE", "DATE", "TIMESTAMP WITH TIME ZONE", "VARCHAR")


def relation_names(db: Database) -> list[str]:
    """The tables and views."""
    query = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'main' ORDER BY 1"
    return list(db.frame(query).table_name)


def stream_rows(db: Database, name: str, plain: bool) -> pa.RecordBatchReader:
    """With `plain`, in the types that CSV takes."""
    cells = [
        column if not plain or kind in PLAIN else f"CAST({column} AS VARCHAR) AS {column}"
        for column, kind in ((identifier(key), kind) for key, kind in db.columns(identifier(name)).items())
    ]
    return db.connection.sql(f"SELECT {', '.join(cells)} FROM {identifier(name)}").to_arrow_reader(
        ROWS_AT_ONCE
    )


def column_comments(db: Database, name: str) -> dict[str, str]:
    """The meaning and unit of each column."""
    query = "SELECT column_name, comment FROM duckdb_columns() WHERE table_name = $name AND comment NOT NULL"
    return dict(db.execute(query, name=name).fetchall())
