"""The two ways in which a file is opened."""

from pathlib import Path

import duckdb


def connect_to_write(path: Path) -> duckdb.DuckDBPyConnection:
    # The old storage version lets every client from DuckDB 1.0 on open the copy.
    return duckdb.connect(
        path, config={"autoinstall_known_extensions": False, "storage_compatibility_version": "v1.0.0"}
    )


def connect_read_only(path: Path) -> duckdb.DuckDBPyConnection:
    """Its queries can change nothing, and open no other file."""
    connection = duckdb.connect(
        path, read_only=True, config={"autoinstall_known_extensions": False, "enable_external_access": False}
    )
    # Without external access, EXPORT DATABASE could still write to the spill folder. This cannot be undone.
    return connection.execute("SET disabled_filesystems = 'LocalFileSystem'")
