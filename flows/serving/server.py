"""The Prefect server that a command's flows report to."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NoReturn

import httpx
from filelock import FileLock, Timeout

from flows.launch import load_flows
from flows.serving.server_process import (
    CLIENT_PASSWORD,
    LOOPBACK,
    PREFECT_FOLDER,
    SERVER_PASSWORD,
    STOP_SECONDS,
    check_prefect_room,
    own_server,
    status_of,
    use_server,
)
from tasks.core.problems import ServerError, UsageError
from warehouse.errors import check_room
from warehouse.layout import STATE_FOLDER

log = logging.getLogger("volcast")

LOCK_NAME, URL_NAME, PASSWORD_NAME = "serve.lock", "server_url", "server_password"


@contextmanager
def prefect_api(home: Path) -> Iterator[None]:
    """Use the server that PREFECT_API_URL names, else the home's running one, else one for this command.

    Prefect reads its settings on import, so enter this before importing it.
    """
    state = configure_prefect(home)
    named, served = os.environ.get("PREFECT_API_URL", "").rstrip("/"), _served_url(state)
    with ExitStack() as stack:
        if served and named in ("", served, served.replace(LOOPBACK, "localhost")):
            use_server(served, _read(state / PASSWORD_NAME))
            _check_access(served)
        elif named:
            _check_access(named)
        else:
            log.info("starting Prefect")
            # The import takes seconds, as the server's start does.
            stack.enter_context(own_server(state, LOOPBACK, 0, False, load_flows))
        # Or Prefect prints a failing server's reply for each batch of log lines, with no line end.
        stack.callback(setattr, logging, "raiseExceptions", logging.raiseExceptions)
        logging.raiseExceptions = False
        stack.callback(_flush_prefect)
        yield


def has_server(home: Path) -> bool:
    return bool(os.environ.get("PREFECT_API_URL") or _served_url(home / STATE_FOLDER))


def explain_server_failure(home: Path, error: httpx.HTTPError) -> NoReturn:
    """Name the full disk, if the server has failed for one that can be seen from here."""
    if isinstance(error, httpx.HTTPStatusError) and not error.response.is_server_error:
        raise error
    check_prefect_room(home / STATE_FOLDER)
    check_room(Path(os.environ["PREFECT_HOME"]))  # the user's own server may keep its database there
    cause = f"HTTP {error.response.status_code}" if isinstance(error, httpx.HTTPStatusError) else "no answer"
    raise ServerError(
        f"the Prefect server at {os.environ['PREFECT_API_URL']} failed ({cause}): "
        "see its log, and whether the disk of its database is full"
    ) from error


def configure_prefect(home: Path) -> Path:
    """Returns the folder of the home's private state."""
    state = home / STATE_FOLDER
    state.mkdir(parents=True, exist_ok=True)
    for name, value in {
        "PREFECT_HOME": str(state / PREFECT_FOLDER),
        # Prefect's own log goes to its UI; the terminal gets Volcast's few lines.
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_LOGGING_EXTRA_LOGGERS": "volcast",
        "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
    }.items():
        os.environ.setdefault(name, value)
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
    return state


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


def announce_server(home: Path, url: str) -> None:
    """Let this user's commands find the home's server, and pass its password."""
    state = home / STATE_FOLDER
    (state / PASSWORD_NAME).unlink(missing_ok=True)
    if password := os.environ.get(SERVER_PASSWORD):
        (state / PASSWORD_NAME).touch(mode=0o600, exist_ok=False)
        (state / PASSWORD_NAME).write_text(password)
    (state / URL_NAME).write_text(url)


def is_served(home: Path) -> bool:
    return is_served_or_died(home) and _is_held(home / STATE_FOLDER / LOCK_NAME)


def is_served_or_died(home: Path) -> bool:
    return (home / STATE_FOLDER / URL_NAME).exists()


def _served_url(state: Path) -> str | None:
    """After a crash the address may belong to something else, so it counts only while the lock is held."""
    return _read(state / URL_NAME) if is_served(state.parent) else None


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


def _check_access(url: str) -> None:
    status = status_of(f"{url}/hello")
    if status not in (200, 401, 403):
        raise ServerError(f"no Prefect server answers at {url}; start it, or unset PREFECT_API_URL")
    if status != 200:  # Prefect may have the password or key, also from a profile
        from prefect import get_client
        from prefect.exceptions import PrefectHTTPStatusError

        try:
            with get_client(sync_client=True) as client:
                client.hello()
        except PrefectHTTPStatusError:
            raise ServerError(
                f"the Prefect server at {url} wants its password: set {CLIENT_PASSWORD}=user:password"
            ) from None


def _flush_prefect() -> None:
    """Send the last logs and task states while the server is still there."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=STOP_SECONDS)
    EventsWorker.drain_all(timeout=STOP_SECONDS)
