"""`volcast backup`, `restore` and `export`: copies of the warehouse."""

import logging
from pathlib import Path
from typing import Literal

from flows.home import CONFIG_NAME, find_home
from tasks.core.problems import UsageError
from tasks.core.text import printable
from volcast.cli.flags import Home, split_list
from volcast.printing import print_rows
from warehouse.layout import Layout

log = logging.getLogger("volcast")


def backup(path: Path | None = None, /, *, overwrite: bool = False, home: Home = None) -> None:
    """Write a checked copy of the warehouse, and print its path.

    Runs may go on meanwhile.

    Parameters
    ----------
    path
        A file, or a folder (one that exists, or a name without a suffix); default: the home's backups/.
    overwrite
        Replace the file if it exists.
    """
    from warehouse.files import back_up
    from warehouse.layout import unused_name

    files = Layout(find_home(home))
    if not files.published.exists() and not files.private.exists():
        raise UsageError(f"there is no warehouse in {files.home} to back up", "pass --home")
    target = (path or files.backups).expanduser().resolve()
    if target in (files.published.resolve(), files.home / CONFIG_NAME) or target.is_relative_to(files.state):
        raise UsageError(f"{target} is one of the home's own files", "choose another place")
    if target.is_dir() or not (target.suffix or target.exists()):
        target = unused_name(target, "warehouse")
    elif target.exists() and not (overwrite and target.is_file()):
        raise UsageError(f"{target} exists already, and was left as it is", "--overwrite replaces a file")
    back_up(files.home, target)
    print(printable(str(target)))


def restore(file: Path, /, *, home: Home = None) -> None:
    """Check a backup, and make it the home's warehouse.

    What it replaces is kept in the home's backups/.

    Parameters
    ----------
    file
        A backup, or any copy of warehouse.duckdb, from this release or an earlier one.
    """
    from warehouse.files import restore_backup

    files, source = Layout(find_home(home)), file.expanduser().resolve()
    if not source.is_file():
        raise UsageError(f"{file}: {'name one backup in this folder' if source.is_dir() else 'no such file'}")
    for kept in restore_backup(files.home, source):
        log.info("what was there is kept as %s", kept)
    print(printable(str(files.published)))


def export(
    folder: Path | None = None,
    /,
    *,
    tables: str | None = None,
    format: Literal["parquet", "csv"] = "parquet",
    home: Home = None,
) -> None:
    """Write tables and views as Parquet or CSV files.

    Parameters
    ----------
    folder
        Where to write, replacing files of the same names; default: the home's export/.
    tables
        Tables or views, as in daily_prices,latest_forecasts; default: all.
    format
        Format of the files.
    """
    from tasks.data.export import export_files

    source, names = find_home(home), split_list(tables)
    target = (folder or source / "export").expanduser().resolve()
    if target.exists() and not target.is_dir():
        raise UsageError(f"{target} is a file", "name a folder")
    if names == []:
        raise UsageError("--tables: name at least one table or view")
    print_rows(["name", "rows", "file"], list(export_files(source, target, names, format)), "table")
