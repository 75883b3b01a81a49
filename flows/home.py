"""A home: the folder with the settings, the published warehouse and private state.

There `volcast serve` leaves its address, by which commands and `status` find it.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tasks.core.problems import UsageError
from warehouse.errors import NoWarehouse
from warehouse.layout import PUBLISHED_NAME, STATE_FOLDER

CONFIG_NAME = "volcast.toml"
LOCK_NAME, URL_NAME, PASSWORD_NAME = "serve.lock", "server_url", "server_password"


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


@contextmanager
def sole_server(home: Path) -> Iterator[None]:
    """Be the home's one `serve`. After a failure its address stays behind, which tells `status`."""
    state = home / STATE_FOLDER
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(state / LOCK_NAME, timeout=1))  # a command may be trying it
        except Timeout:
            raise UsageError(f"`volcast serve` is running in {home} already") from None
        if (state / URL_NAME).exists():
            (state / URL_NAME).write_text("")
        stack.callback((state / PASSWORD_NAME).unlink, missing_ok=True)
        yield
        (state / URL_NAME).unlink(missing_ok=True)


def announce_server(home: Path, url: str, password: str | None) -> None:
    """Let this user's commands find the home's server, and pass its password."""
    state = home / STATE_FOLDER
    (state / PASSWORD_NAME).unlink(missing_ok=True)
    if password:
        (state / PASSWORD_NAME).touch(mode=0o600, exist_ok=False)
        (state / PASSWORD_NAME).write_text(password)
    (state / URL_NAME).write_text(url)


def is_served(home: Path) -> bool:
    return is_served_or_died(home) and _is_held(home / STATE_FOLDER / LOCK_NAME)


def is_served_or_died(home: Path) -> bool:
    return (home / STATE_FOLDER / URL_NAME).exists()


def served_url(home: Path) -> str | None:
    """After a crash the address may belong to something else, so it counts only while the lock is held."""
    return _read(home / STATE_FOLDER / URL_NAME) if is_served(home) else None


def served_password(home: Path) -> str | None:
    return _read(home / STATE_FOLDER / PASSWORD_NAME)


def _is_held(path: Path) -> bool:
    try:
        with FileLock(path, blocking=False):
            return False
    except (Timeout, PermissionError):  # another user cannot tell
        return True


def _read(path: Path) -> str | None:
    try:
        return path.read_text() or None
    except OSError:
        return None
