"""The warehouse's two files: a private one for the writer, and the copy that it publishes for everyone else.

DuckDB allows one writer or many readers, so the two never share a file. Each is the other's spare.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from warehouse.connections import connect_read_only, connect_to_write
from warehouse.copies import (
    checked_copy,
    copy,
    drafting,
    explaining_full_disk,
    put_in_place,
    set_aside,
    temporary_folder,
)
from warehouse.damage import Damaged, checked_version, logs_of
from warehouse.database import MEMORY_VARIABLE, USUAL_SHARE, Database
from warehouse.errors import NoWarehouse, WarehouseError
from warehouse.layout import PUBLISHED_NAME, Layout
from warehouse.lock import is_held, last_holder, writer_lock
from warehouse.migrate import current_version, stored_version
from warehouse.recovery import prepare_private, published_is_ours, upgrade

log = logging.getLogger("volcast")

SIGNS_OF_DAMAGE = ("Corrupt", "IO Error", "Serialization Error")
MENDING = "`volcast backup` or any run publishes it anew from the private file"


@contextmanager
def locked(home: Path, purpose: str) -> Iterator[Layout]:
    """The right to change a home's files."""
    if "?" in str(home.resolve()):
        # DuckDB takes the rest of the path for options, and would put its log outside the home.
        raise WarehouseError(f"DuckDB cannot write below a folder with '?' in its name: rename {home}")
    files = Layout(home)
    with explaining_full_disk(home), writer_lock(files.state, purpose):
        yield files


@contextmanager
def writing(home: Path, purpose: str = "a run") -> Iterator[Database]:
    """Hold the writer lock and the private file. Then publish what was committed, even after an error."""
    with locked(home, purpose) as files:
        prepare_private(files)
        with _naming(files.private):
            connection = connect_to_write(files.private)
        try:
            # Closed before it is copied: copying an open file would drop DuckDB's lock on it.
            with connection, _explaining_lack_of_memory():
                db = Database(connection)
                db.limit_memory(USUAL_SHARE)
                yield db
                db.execute("CHECKPOINT")  # closing would do it too, but would not say if it failed
        finally:
            _publish(files)


@contextmanager
def reading(home: Path) -> Iterator[Database]:
    """The published copy, in today's format. Its queries can change nothing and reach no other file.

    What does not fit into memory is spilled to the temporary folder.
    """
    files = Layout(home)
    if not files.published.exists():
        if files.private.exists():
            raise WarehouseError(f"{files.published} is missing, or its first run is under way; {MENDING}")
        raise NoWarehouse(home)
    with ExitStack() as stack:
        spill = stack.enter_context(_spill_folder())
        with _explaining_damage(files), _naming(files.published):
            db = Database(stack.enter_context(connect_read_only(files.published, spill)))
            if not (version := stored_version(db)):
                raise WarehouseError("it has no tables, so it is not a Volcast warehouse")
        with _explaining_damage(files), _explaining_lack_of_memory():
            if version != current_version():
                db = stack.enter_context(_upgraded(files, spill))
            if os.environ.get(MEMORY_VARIABLE):
                db.limit_memory()
            yield db


def unpublished_writer(home: Path) -> str | None:
    """Who ended without publishing, if nobody is at work and nobody has published since."""
    files = Layout(home)
    # Looked at twice, as a writer may finish in between.
    if files.last_published.exists() and not is_held(files.state) and files.last_published.exists():
        return last_holder(files.state) or "a run"
    return None


def _publish(files: Layout) -> None:
    if logs_of(files.private):
        raise WarehouseError(
            f"{files.private} could not be completed, so nothing was published: is the disk full?"
        )
    with drafting(files.published) as draft:
        try:
            checked_copy(files.private, draft)
        except Damaged as damage:
            raise WarehouseError(
                f"{damage}. Nothing was published; the next run starts from a sound copy"
            ) from None
        if files.published.exists() and not published_is_ours(files):
            log.warning(
                "%s was replaced, changed or damaged since it was published. It is kept as %s; "
                "to go on from that file, give it to `volcast restore`",
                files.published,
                set_aside(files.published, files.backups, "replaced"),
            )
        put_in_place(draft, files.published, mode=0o444)
    files.last_published.unlink(missing_ok=True)


@contextmanager
def _upgraded(files: Layout, spill: str) -> Iterator[Database]:
    """A reader must not write to the home, so it upgrades a copy of its own."""
    log.info("the warehouse is from an older release: reading an upgraded copy, until a run upgrades it")
    with ExitStack() as stack:
        with explaining_full_disk(temporary_folder()):
            own = Path(stack.enter_context(_own_temporary_folder())) / PUBLISHED_NAME
            copy(files.published, own)
            upgrade(own)
        with connect_read_only(own, spill) as connection:
            with suppress(OSError):
                own.unlink()  # now, so that a kill leaves nothing
            yield Database(connection)


def _own_temporary_folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="volcast-", dir=temporary_folder())


@contextmanager
def _spill_folder() -> Iterator[str]:
    """Empty if none can be made: `status` must work when the disks are full."""
    with ExitStack() as stack:
        folder = ""
        with suppress(OSError):
            folder = stack.enter_context(_own_temporary_folder())
            stack.enter_context(explaining_full_disk(Path(folder).parent, sign=folder))
        yield folder


@contextmanager
def _explaining_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except duckdb.OutOfMemoryException as error:
        cause = str(error).partition("\n")[0]
        raise WarehouseError(f"{cause}; allow more, as in {MEMORY_VARIABLE}=4GB") from error


@contextmanager
def _explaining_damage(files: Layout) -> Iterator[None]:
    """Only a read that has failed pays for a look at the whole file."""
    try:
        yield
    except (duckdb.Error, WarehouseError) as error:
        if any(words in str(error) for words in SIGNS_OF_DAMAGE):
            try:
                checked_version(files.published)
            except Damaged as damage:
                advice = MENDING if files.private.exists() else "use `volcast restore BACKUP`"
                raise WarehouseError(f"{damage}; {advice}") from None
        raise


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, WarehouseError) as error:
        raise WarehouseError(f"cannot open {path}: {error}") from None
