"""The warehouse's errors, and how those of DuckDB and of the system are told apart.

Messages are meant for the user. DuckDB has one class for all errors of input and output, and gives no errno,
so its text has to be read. That happens only here. DuckDB is imported late, so that this module loads fast.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile, gettempdir

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: Bytes. Prefect's database and its log need about so much for a run.
LEAST_ROOM = 8_000_000

#: DuckDB stops spilling just before the disk is full, and reports that as a lack of memory.
NO_ROOM_TO_SPILL_TEXT = "failed to offload data block"
#: What DuckDB says of a file that is locked, is from a newer DuckDB, or that the system will not open.
UNAVAILABLE_TEXTS = (
    *("Could not set lock", "version number", "storage version"),
    *map(os.strerror, (errno.EACCES, errno.EINTR, errno.EMFILE, errno.ENOMEM)),
)


class WarehouseError(Exception):
    """The warehouse cannot be used, or refused a query."""


class NoWarehouse(WarehouseError):
    """The folder is no home, or nothing has been run in it."""

    def __init__(self, home: Path) -> None:
        super().__init__(f"there is no warehouse in {home}: start with `volcast run FILE`, or pass --home")


class Damaged(WarehouseError):
    """A file is not as it was written."""


class DiskFull(WarehouseError):
    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(folder, cause)

    def __str__(self) -> str:
        return (
            f"the disk of {self.args[0]} is full ({self.args[1]}). What was published is safe: "
            "make room, and run the command again"
        )


def is_interruption(error: BaseException) -> bool:
    """Whether Ctrl-C has stopped a query. DuckDB has no class for it."""
    return type(error) is RuntimeError and error.args == ("Query interrupted",)


def is_unavailable(error: BaseException) -> bool:
    """Whether DuckDB could not open a file here and now, though it may well be intact."""
    from duckdb import ConnectionException, InterruptException, OutOfMemoryException, PermissionException

    kinds = (ConnectionException, InterruptException, OutOfMemoryException, PermissionException)
    return isinstance(error, kinds) or any(text in str(error) for text in UNAVAILABLE_TEXTS)


def may_be_damage(error: BaseException) -> bool:
    """Whether a damaged file could be behind a failed read. A wrong checksum raises the base class."""
    from duckdb import Error, FatalException, InvalidInputException, IOException, SerializationException

    kinds = (FatalException, InvalidInputException, IOException, SerializationException)
    return any(type(cause) is Error or isinstance(cause, kinds) for cause in _list_causes(error))


@contextmanager
def explaining_full_disk(folder: Path, only_below: str = "") -> Iterator[None]:
    """Raise DiskFull for an error that comes from a lack of room in `folder`.

    Where other disks are written too, `only_below` is the path under which the failed file must be.
    """
    try:
        yield
    except DiskFull:
        raise
    except Exception as error:
        # After a failed write, DuckDB's later errors only say that the database is unusable.
        for cause in _list_causes(error):
            if reason := _describe_lack_of_room(cause, only_below):
                raise DiskFull(folder, reason) from error
        raise


def check_room(*folders: Path) -> None:
    """For a failure that names no cause. Only a trial write finds a quota, or a limit on file sizes."""
    for folder in folders:
        with suppress(OSError), explaining_full_disk(folder), TemporaryFile(dir=folder) as trial:
            trial.write(os.urandom(LEAST_ROOM))


def temporary_folder() -> Path:
    """Python skips a temporary folder that is full, and raises if all are. Then this is the usual one."""
    try:
        return Path(gettempdir())
    except FileNotFoundError:
        return Path(os.environ.get("TMPDIR") or "/tmp")


def _describe_lack_of_room(error: BaseException, only_below: str) -> str | None:
    import duckdb

    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return os.strerror(error.errno).lower() if only_below in str(error.filename) else None
    # Arrow passes DuckDB's errors on as an OSError without a number.
    if not (isinstance(error, duckdb.Error) or (isinstance(error, OSError) and error.errno is None)):
        return None
    text = str(error)
    if NO_ROOM_TO_SPILL_TEXT in text:
        return "no room for what does not fit into memory"
    reasons = (reason.lower() for reason in map(os.strerror, NO_ROOM) if reason in text)
    return next(reasons, None) if only_below in text else None


def _list_causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__
