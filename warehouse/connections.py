"""The two ways in which a file is opened."""

from pathlib import Path

import duckdb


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
