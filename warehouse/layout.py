"""A home's files: where they are, and how one is replaced whole or not at all.

A new file is written as a draft beside its target, synced, and then renamed.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

STATE_FOLDER = ".volcast"
PUBLISHED_NAME = "warehouse.duckdb"
DRAFT = ".volcast-draft"
#: Linux's request that two files share their blocks, as on Btrfs and XFS.
FICLONE = 0x40049409


@dataclass(frozen=True)
class Layout:
    home: Path

    @property
    def published(self) -> Path:
        return self.home / PUBLISHED_NAME

    @property
    def backups(self) -> Path:
        """Also holds every file that was set aside. Volcast deletes none of them."""
        return self.home / "backups"

    @property
    def state(self) -> Path:
        return self.home / STATE_FOLDER

    @property
    def private(self) -> Path:
        return self.state / "private.duckdb"

    @property
    def last_published(self) -> Path:
        """The fingerprint of the published copy, for as long as the private file may be ahead of it."""
        return self.state / "last-published.txt"

    @property
    def writer_lock(self) -> Path:
        return self.state / "writer.lock"

    @property
    def last_writer(self) -> Path:
        """Says who has the lock, or had it last."""
        return self.state / "writer.txt"


def list_logs(path: Path) -> list[Path]:
    """DuckDB's write-ahead logs, which hold what was committed to a file but is not yet in it."""
    logs = (path.with_name(path.name + ending) for ending in (".wal", ".wal.checkpoint", ".wal.recovery"))
    return [log for log in logs if log.exists()]


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A temporary name beside `target`. Whatever still has that name afterwards is removed."""
    draft = target.with_name(f"{target.name}.{os.getpid()}{DRAFT}")
    try:
        yield draft
    finally:
        remove(draft)


def remove(path: Path) -> None:
    """The file first, so that it is never found without its logs."""
    for file in (path, *list_logs(path)):
        file.unlink(missing_ok=True)


def copy(source: Path, target: Path) -> None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), source.open("rb") as old, target.open("wb") as new:
            fcntl.ioctl(new, FICLONE, old.fileno())
            return
    shutil.copyfile(source, target)


def put_in_place(draft: Path, target: Path, mode: int | None = None) -> None:
    """Readers see the old file or the new one, whole. Those who have the old one open keep it."""
    sync(draft)
    if mode is not None:
        draft.chmod(mode)
    for log in list_logs(target):  # they do not fit the new file
        log.unlink()
    draft.replace(target)
    with suppress(OSError):  # not every file system syncs folders
        sync(target.parent)


def set_aside(path: Path, folder: Path, label: str) -> Path:
    """Link or copy into `folder` a file that is about to be replaced, with its logs."""
    kept = unused_name(folder, label)
    for file in (*list_logs(path), path):
        target = kept.with_name(kept.name + file.name.removeprefix(path.name))
        try:
            target.hardlink_to(file.resolve())
        except OSError:
            with drafting(target) as draft:
                copy(file, draft)
                sync(draft)
                draft.replace(target)
    return kept


def unused_name(folder: Path, label: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"{label}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (folder / f"{stem}{f'_{number}' if number else ''}.duckdb" for number in count())
    return next(name for name in names if not name.exists() and not list_logs(name))


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
