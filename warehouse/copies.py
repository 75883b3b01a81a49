"""Files that appear whole or not at all: written as a draft, checked, synced, and then renamed."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile, gettempdir

import duckdb

from warehouse.damage import checked_version, logs_of
from warehouse.errors import WarehouseError

DRAFT = ".volcast-draft"
#: Linux's request that two files share their blocks, as on Btrfs and XFS.
FICLONE = 0x40049409
#: DuckDB passes these on as text only.
NO_ROOM = [os.strerror(number) for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]
#: DuckDB stops spilling just before the disk is full, and reports that as a lack of memory.
NO_ROOM_TO_SPILL = "failed to offload data block"
#: Bytes. Prefect's database and its log need about so much for a run.
LEAST_ROOM = 8_000_000


class DiskFull(WarehouseError):
    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(folder, cause)

    def __str__(self) -> str:
        return (
            f"the disk of {self.args[0]} is full ({self.args[1]}). What was published is safe: "
            "make room, and run the command again"
        )


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A name beside `target`, under which nothing is left afterwards."""
    draft = target.with_name(f"{target.name}.{os.getpid()}{DRAFT}")
    try:
        yield draft
    finally:
        remove(draft)


def remove(path: Path) -> None:
    """A file and then its logs, so that it is never found without them."""
    for file in (path, *logs_of(path)):
        file.unlink(missing_ok=True)


def checked_copy(source: Path, draft: Path) -> int:
    """Returns the format. The copy is checked, not the source, so that a fault on the way shows too."""
    copy(source, draft)
    with ThreadPoolExecutor(1) as pool:
        synced = pool.submit(_sync, draft)
        version = checked_version(draft, shown=source)
        synced.result()
    return version


def copy(source: Path, target: Path) -> None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), source.open("rb") as old, target.open("wb") as new:
            fcntl.ioctl(new, FICLONE, old.fileno())
            return
    shutil.copyfile(source, target)


def put_in_place(draft: Path, target: Path, mode: int | None = None) -> None:
    """Readers see the old file or the new one, whole. Those who have the old one open keep it."""
    _sync(draft)
    if mode is not None:
        draft.chmod(mode)
    for log in logs_of(target):  # they do not fit the new file
        log.unlink()
    draft.replace(target)
    with suppress(OSError):  # not every file system syncs folders
        _sync(target.parent)


def set_aside(path: Path, folder: Path, label: str) -> Path:
    """Give a file that is about to be replaced, and its logs, a second name in `folder`."""
    kept = unused_name(folder, label)
    for file in (*logs_of(path), path):
        target = kept.with_name(kept.name + file.name.removeprefix(path.name))
        try:
            target.hardlink_to(file.resolve())
        except OSError:
            with drafting(target) as draft:
                copy(file, draft)
                _sync(draft)
                draft.replace(target)
    return kept


def unused_name(folder: Path, label: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"{label}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (folder / f"{stem}{f'_{number}' if number else ''}.duckdb" for number in count())
    return next(name for name in names if not name.exists() and not logs_of(name))


@contextmanager
def explaining_full_disk(folder: Path, sign: str = "") -> Iterator[None]:
    """The first error names the cause. Those that follow from it only say that the database is unusable.

    Where other folders are written too, `sign` is what an error must mention to be about this one.
    """
    try:
        yield
    except DiskFull:
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause:
            if isinstance(cause, OSError | duckdb.Error):
                if NO_ROOM_TO_SPILL in str(cause):
                    raise DiskFull(folder, "no room for what does not fit into memory") from error
                said = next((words for words in NO_ROOM if words in str(cause)), None)
                if said and sign in str(cause):
                    raise DiskFull(folder, said.lower()) from error
            cause = cause.__context__
        raise


def temporary_folder() -> Path:
    """Python passes over one that is full, and raises if all are."""
    try:
        return Path(gettempdir())
    except FileNotFoundError:
        return Path(os.environ.get("TMPDIR") or "/tmp")


def check_room(*folders: Path) -> None:
    """After a failure that names no cause. Only a write tells of a quota, or of a limit on file sizes."""
    for folder in folders:
        with suppress(OSError), explaining_full_disk(folder), TemporaryFile(dir=folder) as trial:
            trial.write(os.urandom(LEAST_ROOM))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
