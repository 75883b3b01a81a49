"""A home: the folder with the settings, the published warehouse and private state."""

import os
from pathlib import Path

from tasks.core.problems import UsageError
from warehouse.errors import NoWarehouse
from warehouse.layout import PUBLISHED_NAME, STATE_FOLDER

CONFIG_NAME = "volcast.toml"


def find_home(given: str | Path | None, default: str = ".") -> Path:
    home = Path(given or os.environ.get("VOLCAST_HOME") or default).expanduser().resolve()
    if (shown := str(home).encode(errors="backslashreplace").decode()) != str(home):
        raise UsageError(f"{shown}: the home's path is not UTF-8, which DuckDB needs; rename it")
    if home.exists() and not home.is_dir():
        raise UsageError(f"the home must be a folder, but {home} is a file")
    return home


def home_in_use(given: Path | None) -> Path:
    """A mistyped home must not become a new, empty one."""
    home = find_home(given)
    if not any((home / name).exists() for name in (PUBLISHED_NAME, STATE_FOLDER, CONFIG_NAME)):
        raise NoWarehouse(home)
    return home
