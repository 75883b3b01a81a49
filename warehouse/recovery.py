"""Keep the private file and the published copy in step: repair and upgrade before a run, publish after it.

Each file is repaired from the other, whatever a crash, a disk or a user has left. The caller holds the lock.
"""

import logging
import shutil
from contextlib import suppress

import duckdb

from warehouse.damage import check_file, copy_and_check, fingerprint, save_copy
from warehouse.database import connect_to_write
from warehouse.errors import Damaged, WarehouseError
from warehouse.layout import DRAFT, Layout, drafting, list_logs, put_in_place, set_aside
from warehouse.migrate import current_version, upgrade

log = logging.getLogger("volcast")

#: A client that opened the published copy for writing would lock the others out.
READ_ONLY = 0o444


def prepare_private(files: Layout) -> None:
    """Leave an intact private file in today's format. A newer or foreign file is refused untouched."""
    remove_leftovers(files)
    version = _check_or_repair_private(files)
    if not files.last_published.exists() or _are_alike(files):
        files.last_published.write_text(fingerprint(files.private))
    if version < current_version():
        _upgrade_private(files, version)


def publish(files: Layout) -> None:
    """Replace the published copy with a checked copy of the private file, which must be closed."""
    if list_logs(files.private):
        raise WarehouseError(
            f"{files.private} could not be completed, so nothing was published: is the disk full?"
        )
    with drafting(files.published) as draft:
        try:
            copy_and_check(files.private, draft)
        except Damaged as damage:
            raise WarehouseError(
                f"{damage}. Nothing was published; the next run starts from a sound copy"
            ) from None
        if _is_changed_by_others(files):
            log.warning(
                "%s was replaced, changed or damaged since it was published. It is kept as %s; "
                "to go on from that file, give it to `volcast restore`",
                files.published,
                set_aside(files.published, files.backups, "replaced"),
            )
        put_in_place(draft, files.published, READ_ONLY)
    files.last_published.unlink(missing_ok=True)


def remove_leftovers(files: Layout) -> None:
    """The drafts and spilled rows of a writer that was killed."""
    for draft in (
        *files.state.glob(f"*{DRAFT}*"),
        *files.home.glob(f"{files.published.name}.*{DRAFT}*"),
        *files.backups.glob(f"before-upgrade-*{DRAFT}"),
        *files.state.glob(f"{files.private.name}.tmp"),
    ):
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink()


def _are_alike(files: Layout) -> bool:
    return files.published.exists() and fingerprint(files.published) == fingerprint(files.private)


def _is_changed_by_others(files: Layout) -> bool:
    """Whether the published copy is not as we left it, and so may hold what the private file lacks."""
    noted = files.last_published.exists() and files.last_published.read_text(errors="replace")
    return files.published.exists() and fingerprint(files.published) != noted and not _are_alike(files)


def _check_or_repair_private(files: Layout) -> int:
    """Returns its format."""
    if not files.private.exists():
        if files.published.exists():  # it holds everything, so a home can be moved as that one file
            return _copy_published(files)
        with drafting(files.private) as draft:
            upgrade(draft)
            put_in_place(draft, files.private)
        return current_version()
    try:
        version = check_file(files.private)
        if version == 0 and files.published.exists():
            raise Damaged(f"{files.private} is damaged: it has no tables")
    except Damaged as damage:
        return _copy_published(files, damage)
    if _is_changed_by_others(files):
        # Refuse a newer or foreign file; publishing replaces a damaged one.
        # Through a copy, since a client may hold a lock on it.
        with suppress(Damaged), drafting(files.private) as draft:
            copy_and_check(files.published, draft)
    return version


def _copy_published(files: Layout, damage: Damaged | None = None) -> int:
    """Make the private file anew, in the place of a missing one or of one with `damage`."""
    advice = "The home has no sound copy, and nothing was changed: use `volcast restore BACKUP`"
    first = f"{damage}\n" if damage else ""
    if not files.published.exists():
        raise WarehouseError(f"{first}{advice}")
    with drafting(files.private) as draft:
        try:
            version = copy_and_check(files.published, draft)
        except Damaged as second:
            raise WarehouseError(f"{first}{second}\n{advice}") from None
        kept = set_aside(files.private, files.backups, "damaged") if damage else None
        put_in_place(draft, files.private)
    if kept:
        log.warning("%s. It is restored from the published copy, and kept as %s", damage, kept)
    return version


def _upgrade_private(files: Layout, version: int) -> None:
    if list_logs(files.private):
        with connect_to_write(files.private) as connection:
            connection.execute("CHECKPOINT")
    if version:
        # Named by its content, so that an upgrade that fails every night does not fill the disk.
        backup = files.backups / f"before-upgrade-format{version}-{fingerprint(files.private)[:8]}.duckdb"
        save_copy(files.private, backup)
        log.info("upgrading the warehouse to format %d; the old one is kept as %s", current_version(), backup)
    try:
        upgrade(files.private)
    except duckdb.Error as error:
        raise WarehouseError(f"the upgrade failed, and the warehouse is as it was: {error}") from error
