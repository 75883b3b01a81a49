"""A backup is one checked DuckDB file, like the published copy."""

import filecmp
import logging
from contextlib import suppress
from pathlib import Path

import duckdb

from warehouse.copies import (
    checked_copy,
    copy,
    drafting,
    explaining_full_disk,
    put_in_place,
    remove,
    set_aside,
)
from warehouse.damage import Damaged, logs_of
from warehouse.errors import WarehouseError
from warehouse.files import locked, writing
from warehouse.layout import Layout
from warehouse.recovery import remove_leftovers, upgrade

log = logging.getLogger("volcast")


def back_up(home: Path, target: Path) -> None:
    """Copy what was last published. Waits for no run, unless the published copy has to be mended first."""
    files = Layout(home)
    with suppress(Damaged):
        if files.published.exists():
            return _copy_out(files.published, target)
    log.warning("%s is missing or damaged: mending it first", files.published)
    with writing(home, "backup"):
        pass
    return _copy_out(files.published, target)


def restore(home: Path, backup: Path) -> list[Path]:
    """Make `backup` the home's warehouse, and return where the files that it replaces are kept.

    The last rename decides. Until then the home has its old published copy, which holds everything.
    """
    with locked(home, "restore") as files, drafting(files.published) as draft:
        remove_leftovers(files)
        _prepare_draft(backup, draft)
        kept = [set_aside(file, files.backups, "before-restore") for file in _worth_keeping(files)]
        remove(files.private)
        files.last_published.unlink(missing_ok=True)
        put_in_place(draft, files.published, mode=0o444)
    return kept


def _copy_out(published: Path, target: Path) -> None:
    with explaining_full_disk(target.parent):
        target.parent.mkdir(parents=True, exist_ok=True)
        with drafting(target) as draft:
            checked_copy(published, draft)
            put_in_place(draft, target)


def _prepare_draft(backup: Path, draft: Path) -> None:
    for file in logs_of(backup):
        copy(file, draft.with_name(draft.name + file.name.removeprefix(backup.name)))
    if checked_copy(backup, draft) == 0:
        raise WarehouseError(f"cannot open {backup}: it has no tables, so it is not a Volcast warehouse")
    try:
        upgrade(draft)
    except duckdb.Error as error:
        raise WarehouseError(f"{backup} cannot be upgraded, so nothing was restored: {error}") from error


def _worth_keeping(files: Layout) -> list[Path]:
    found = [file for file in (files.published, files.private) if file.exists()]
    if len(found) < 2 or logs_of(files.private):
        return found
    return [files.published] if filecmp.cmp(files.published, files.private, shallow=False) else found
