"""From whatever a crash, a disk or a user has left, a sound private file in today's format."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

import duckdb

from warehouse.connections import connect_to_write
from warehouse.copies import DRAFT, checked_copy, drafting, put_in_place, set_aside
from warehouse.damage import Damaged, checked_version, fingerprint, logs_of
from warehouse.database import USUAL_SHARE, Database
from warehouse.errors import WarehouseError
from warehouse.layout import Layout
from warehouse.migrate import current_version, migrate

log = logging.getLogger("volcast")


def prepare_private(files: Layout) -> None:
    """The caller holds the writer lock. A newer or foreign file is refused before anything is changed."""
    remove_leftovers(files)
    version = _sound_private(files)
    if not files.last_published.exists() or _are_alike(files):
        files.last_published.write_text(fingerprint(files.private))
    if version < current_version():
        _upgrade_private(files, version)


def remove_leftovers(files: Layout) -> None:
    """The drafts and spilled rows of a writer that was killed."""
    for draft in (
        *files.state.glob(f"*{DRAFT}*"),
        *files.home.glob(f"{files.published.name}.*{DRAFT}*"),
        *files.backups.glob(f"before-upgrade-*{DRAFT}"),
        *files.state.glob(f"{files.private.name}.tmp"),
    ):
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def published_is_ours(files: Layout) -> bool:
    """Whether the published copy is one that the private file has led to, so that it holds nothing more."""
    noted = files.last_published.exists() and files.last_published.read_text(errors="replace")
    return fingerprint(files.published) == noted or _are_alike(files)


def upgrade(path: Path) -> None:
    """Apply the missing migrations, all or none, and fold the log into the file."""
    with connect_to_write(path) as connection:
        db = Database(connection)
        db.limit_memory(USUAL_SHARE)
        migrate(db)
        db.execute("CHECKPOINT")  # closing would do it too, but would not say if it failed


def _are_alike(files: Layout) -> bool:
    return files.published.exists() and fingerprint(files.published) == fingerprint(files.private)


def _sound_private(files: Layout) -> int:
    """Returns its format."""
    if not files.private.exists():
        return _adopt_published(files) if files.published.exists() else _create_private(files)
    try:
        version = checked_version(files.private)
        if version == 0 and files.published.exists():
            raise Damaged(f"{files.private} is damaged: it has no tables")
    except Damaged as damage:
        return _mend_private(files, damage)
    if files.published.exists() and not published_is_ours(files):
        # Through a copy, since a client may hold a lock on it. If it is damaged, publishing mends it.
        with suppress(Damaged), drafting(files.private) as draft:
            checked_copy(files.published, draft)
    return version


def _create_private(files: Layout) -> int:
    with drafting(files.private) as draft:
        upgrade(draft)
        put_in_place(draft, files.private)
    return current_version()


def _adopt_published(files: Layout) -> int:
    """The published copy holds everything, so a home can be moved as that one file."""
    with drafting(files.private) as draft:
        try:
            version = checked_copy(files.published, draft)
        except Damaged as damage:
            raise _beyond_mending(str(damage)) from None
        put_in_place(draft, files.private)
    return version


def _mend_private(files: Layout, damage: Damaged) -> int:
    if not files.published.exists():
        raise _beyond_mending(str(damage))
    with drafting(files.private) as draft:
        try:
            version = checked_copy(files.published, draft)
        except Damaged as second:
            raise _beyond_mending(f"{damage}\n{second}") from None
        kept = set_aside(files.private, files.backups, "damaged")
        put_in_place(draft, files.private)
    log.warning("%s. It is restored from the published copy, and kept as %s", damage, kept)
    return version


def _beyond_mending(damage: str) -> WarehouseError:
    return WarehouseError(
        f"{damage}\nThe home has no sound copy, and nothing was changed: use `volcast restore BACKUP`"
    )


def _upgrade_private(files: Layout, version: int) -> None:
    if logs_of(files.private):
        with connect_to_write(files.private) as connection:
            connection.execute("CHECKPOINT")
    if version:
        # Named by its content, so that an upgrade that fails every night does not fill the disk.
        backup = files.backups / f"before-upgrade-format{version}-{fingerprint(files.private)[:8]}.duckdb"
        files.backups.mkdir(exist_ok=True)
        with drafting(backup) as draft:
            checked_copy(files.private, draft)
            put_in_place(draft, backup)
        log.info("upgrading the warehouse to format %d; the old one is kept as %s", current_version(), backup)
    try:
        upgrade(files.private)
    except duckdb.Error as error:
        raise WarehouseError(f"the upgrade failed, and the warehouse is as it was: {error}") from error
