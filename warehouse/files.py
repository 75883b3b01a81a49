"""The warehouse's two files: a private one for the writer, and the copy that it publishes for everyone else.

DuckDB allows one writer or many readers, so the two never share a file.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from warehouse.database import Database, WarehouseError
from warehouse.migrate import migrate, stored_version

log = logging.getLogger("volcast")

STATE_FOLDER = ".volcast"
PUBLISHED_NAME = "warehouse.duckdb"


@contextmanager
def writing(home: Path) -> Iterator[Database]:
    """Hold the writer lock and the private file. Then publish what was committed, even after an error."""
    private, published = home / STATE_FOLDER / "private.duckdb", home / PUBLISHED_NAME
    private.parent.mkdir(parents=True, exist_ok=True)
    with _writer_lock(private.with_name("writer.lock")):
        if published.exists() and not private.exists():
            _adopt(published, private)
        with _naming(private), ExitStack() as on_error:
            connection = on_error.enter_context(_connect_to_write(private))
            db = Database(connection)
            migrate(db)
            on_error.pop_all()
        try:
            yield db
        finally:
            # Closing folds the log into the file. Copying an open file would also drop DuckDB's lock on it.
            connection.close()
            if _log_of(private).exists():
                raise WarehouseError(
                    f"{private} could not be completed, so nothing was published: is the disk full?"
                )
            _copy_into_place(private, published, mode=0o444)


@contextmanager
def reading(home: Path) -> Iterator[Database]:
    """The published copy. Its queries can change nothing and reach no other file."""
    published = home / PUBLISHED_NAME
    if not published.exists():
        raise WarehouseError(
            f"there is no warehouse in {home}: start with `volcast run FILE`, or pass --home"
        )
    with _naming(published):
        connection = _connect_read_only(published)
    with connection:
        yield Database(connection)


def _connect_to_write(path: Path) -> duckdb.DuckDBPyConnection:
    # The old storage version lets every client from DuckDB 1.0 on open the copy.
    return duckdb.connect(
        path, config={"autoinstall_known_extensions": False, "storage_compatibility_version": "v1.0.0"}
    )


def _connect_read_only(path: Path) -> duckdb.DuckDBPyConnection:
    return duckdb.connect(
        path, read_only=True, config={"autoinstall_known_extensions": False, "enable_external_access": False}
    )


@contextmanager
def _writer_lock(path: Path) -> Iterator[None]:
    lock = FileLock(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info("waiting for another run in this home to finish")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _adopt(published: Path, private: Path) -> None:
    """The published copy holds everything, so a home can be moved or restored as that one file."""
    candidate = private.with_name("adopted.duckdb")
    _copy_into_place(published, candidate, mode=0o644)
    try:
        with _naming(published), _connect_read_only(candidate) as connection:
            stored_version(Database(connection))
        _log_of(private).unlink(missing_ok=True)
        candidate.replace(private)
    finally:
        candidate.unlink(missing_ok=True)


def _copy_into_place(source: Path, target: Path, mode: int) -> None:
    """Readers see the old file or the new one, whole. Those who have the old one open keep it."""
    draft = target.with_name(f"{target.name}.new")
    draft.unlink(missing_ok=True)
    try:
        shutil.copyfile(source, draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.chmod(mode)
        # A client that wrote to the old copy left a log that does not fit the new one.
        _log_of(target).unlink(missing_ok=True)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, WarehouseError) as error:
        raise WarehouseError(f"cannot open {path}: {error}") from None
