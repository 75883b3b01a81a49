"""The two ways in which a file is opened."""

from pathlib import Path

import duckdb


def connect_to_write(path: Path) -> duckdb.DuckDBPyConnection:
    # The old storage version lets every client from DuckDB 1.0 on open the copy.
    return duckdb.connect(
        path, config={"autoinstall_known_extensions": False, "storage_compatibility_version": "v1.0.0"}
    )


def connect_read_only(path: Path, spill: str = "") -> duckdb.DuckDBPyConnection:
    """Its queries can change nothing. Without a `spill` folder, they can open no other file either."""
    access = {"temp_directory": spill} if spill else {"enable_external_access": "false"}
    connection = duckdb.connect(
        path, read_only=True, config={"autoinstall_known_extensions": False, **access}
    )
    if not spill:
        # Without external access, EXPORT DATABASE could still write beside the file. This cannot be undone.
        connection.execute("SET disabled_filesystems = 'LocalFileSystem'")
    return connection
