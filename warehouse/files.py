"""Open a home's warehouse: to write, to read, to back it up or to restore it.

DuckDB allows one writer or many readers, so the two never share a file. The writer has a private one, and
publishes a copy of it for everyone else.
"""

import filecmp
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
from filelock import FileLock, Timeout

from warehouse.damage import check_file, copy_and_check, save_copy
from warehouse.database import MEMORY_VARIABLE, USUAL_SHARE, Database, connect_read_only, connect_to_write
from warehouse.errors import (
    Damaged,
    NoWarehouse,
    WarehouseError,
    explaining_full_disk,
    may_be_damage,
    temporary_folder,
)
from warehouse.layout import (
    PUBLISHED_NAME,
    Layout,
    copy,
    drafting,
    list_logs,
    put_in_place,
    remove,
    set_aside,
)
from warehouse.migrate import current_version, stored_version, upgrade
from warehouse.recovery import READ_ONLY, prepare_private, publish, remove_leftovers

log = logging.getLogger("volcast")

#: Between attempts at the lock. Long enough for a new holder to write its name.
WAIT_SECONDS = 0.25
HOW_TO_REPAIR = "`volcast backup` or any run publishes it anew from the private file"


@contextmanager
def writing(home: Path, purpose: str = "a run") -> Iterator[Database]:
    """Hold the writer lock and the private file. Then publish what was committed, even after an error."""
    with _holding_lock(home, purpose) as files:
        prepare_private(files)
        with _naming_file(files.private):
            connection = connect_to_write(files.private)
        try:
            # Closed before it is copied: copying an open file would drop DuckDB's lock on it.
            with connection, _explaining_lack_of_memory():
                db = Database(connection)
                db.limit_memory(USUAL_SHARE)
                yield db
                db.execute("CHECKPOINT")  # closing would do it too, but would not say if it failed
        finally:
            publish(files)


@contextmanager
def reading(home: Path) -> Iterator[Database]:
    """The published copy, in today's format. Its queries can change nothing and reach no other file.

    What does not fit into memory is spilled to the temporary folder.
    """
    files = Layout(home)
    if not files.published.exists():
        if files.private.exists():
            raise WarehouseError(
                f"{files.published} is missing, or its first run is under way; {HOW_TO_REPAIR}"
            )
        raise NoWarehouse(home)
    with ExitStack() as stack:
        spill = ""
        with suppress(OSError):  # `status` must work when the disks are full
            spill = stack.enter_context(TemporaryDirectory(prefix="volcast-", dir=temporary_folder()))
            stack.enter_context(explaining_full_disk(Path(spill).parent, only_below=spill))
        with _explaining_damage(files), _naming_file(files.published):
            db = Database(stack.enter_context(connect_read_only(files.published, spill)))
            if not (version := stored_version(db)):
                raise WarehouseError("it has no tables, so it is not a Volcast warehouse")
        with _explaining_damage(files), _explaining_lack_of_memory():
            if version != current_version():
                db = _open_upgraded_copy(files, spill, stack)
            if os.environ.get(MEMORY_VARIABLE):
                db.limit_memory()
            yield db


def back_up(home: Path, target: Path) -> None:
    """Copy what was last published. Waits for no run, unless the published copy has to be repaired first."""
    files = Layout(home)
    with suppress(Damaged), explaining_full_disk(target.parent):
        if files.published.exists():
            save_copy(files.published, target)
            return
    log.warning("%s is missing or damaged: repairing it first", files.published)
    with writing(home, "backup"):
        pass
    with explaining_full_disk(target.parent):
        save_copy(files.published, target)


def restore_backup(home: Path, backup: Path) -> list[Path]:
    """Make `backup` the home's warehouse, and return where the files that it replaces are kept.

    It takes effect with the last rename. Until then the home has its old published copy.
    """
    with _holding_lock(home, "restore") as files, drafting(files.published) as draft:
        remove_leftovers(files)
        for file in list_logs(backup):
            copy(file, draft.with_name(draft.name + file.name.removeprefix(backup.name)))
        if copy_and_check(backup, draft) == 0:
            raise WarehouseError(f"cannot open {backup}: it has no tables, so it is not a Volcast warehouse")
        try:
            upgrade(draft)
        except duckdb.Error as error:
            raise WarehouseError(f"{backup} cannot be upgraded, so nothing was restored: {error}") from error
        replaced = [file for file in (files.published, files.private) if file.exists()]
        may_be_equal = len(replaced) == 2 and not list_logs(files.private)
        if may_be_equal and filecmp.cmp(files.published, files.private, shallow=False):
            replaced.remove(files.private)
        kept = [set_aside(file, files.backups, "before-restore") for file in replaced]
        remove(files.private)
        files.last_published.unlink(missing_ok=True)
        put_in_place(draft, files.published, READ_ONLY)
    return kept


def unpublished_writer(home: Path) -> str | None:
    """Who ended without publishing, if nobody is at work and nobody has published since."""
    files = Layout(home)
    if files.last_published.exists():
        # OSError: this user may not try the lock.
        with suppress(Timeout, OSError), FileLock(files.writer_lock, blocking=False):
            if files.last_published.exists():  # a writer may just have finished
                return _read_last_writer(files) or "a run"
    return None


@contextmanager
def _holding_lock(home: Path, purpose: str) -> Iterator[Layout]:
    """One writer at a time. The system frees the lock when its holder dies, so it is never stale."""
    if "?" in str(home.resolve()):
        # DuckDB takes the rest of the path for options, and would put its log outside the home.
        raise WarehouseError(f"DuckDB cannot write below a folder with '?' in its name: rename {home}")
    files = Layout(home)
    with explaining_full_disk(home), _wait_for_lock(files):
        since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
        files.last_writer.write_text(
            f"{purpose}, process {os.getpid()} on {socket.gethostname()}, since {since}"
        )
        yield files


def _wait_for_lock(files: Layout) -> AbstractContextManager[object]:
    files.state.mkdir(parents=True, exist_ok=True)
    lock, told = FileLock(files.writer_lock), None
    while True:
        with suppress(Timeout):
            return lock.acquire(timeout=WAIT_SECONDS)
        holder = _read_last_writer(files)
        if told is None or holder not in ("", told):
            log.info("waiting for another run in this home to finish%s", holder and f": {holder}")
            told = holder


def _read_last_writer(files: Layout) -> str:
    with suppress(OSError):
        return files.last_writer.read_text(errors="replace")
    return ""


def _open_upgraded_copy(files: Layout, spill: str, stack: ExitStack) -> Database:
    """A reader must not write to the home, so it upgrades its own copy, which `stack` closes."""
    log.info("the warehouse is from an older release: reading an upgraded copy, until a run upgrades it")
    with explaining_full_disk(temporary_folder()):
        folder = stack.enter_context(TemporaryDirectory(prefix="volcast-", dir=temporary_folder()))
        own = Path(folder, PUBLISHED_NAME)
        copy(files.published, own)
        upgrade(own)
    connection = stack.enter_context(connect_read_only(own, spill))
    with suppress(OSError):
        own.unlink()  # now, so that a kill leaves nothing
    return Database(connection)


@contextmanager
def _explaining_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except duckdb.OutOfMemoryException as error:
        cause = str(error).partition("\n")[0]
        raise WarehouseError(f"{cause}; allow more, as in {MEMORY_VARIABLE}=4GB") from error


@contextmanager
def _explaining_damage(files: Layout) -> Iterator[None]:
    """Checking the whole file takes time, so it is done only after a read has failed."""
    try:
        yield
    except (duckdb.Error, WarehouseError) as error:
        if may_be_damage(error):
            try:
                check_file(files.published)
            except Damaged as damage:
                advice = HOW_TO_REPAIR if files.private.exists() else "use `volcast restore BACKUP`"
                raise WarehouseError(f"{damage}; {advice}") from None
        raise


@contextmanager
def _naming_file(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, WarehouseError) as error:
        raise WarehouseError(f"cannot open {path}: {error}") from None
