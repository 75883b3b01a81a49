"""The Prefect server that a command's flows report to."""

import importlib
import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from tasks.errors import ServerError, UsageError
from warehouse.files import STATE_FOLDER

log = logging.getLogger("volcast")

START_SECONDS, STOP_SECONDS = 180, 10


@contextmanager
def prefect_api(home: Path) -> Iterator[None]:
    """Use the server that PREFECT_API_URL names, else the home's running one, else one for this command.

    Prefect reads its settings on import, so enter this before importing it.
    """
    state = _configure(home)
    url = os.environ.get("PREFECT_API_URL") or _served_url(state)
    with ExitStack() as stack:
        if url is None:
            log.info("starting Prefect")
            stack.enter_context(_own_server(state, _free_port(0), is_temporary=True))
        elif not _answers(url):
            raise ServerError(f"no Prefect server answers at {url}; start it, or unset PREFECT_API_URL")
        else:
            os.environ["PREFECT_API_URL"] = url
        stack.callback(_flush_prefect)
        yield


@contextmanager
def served(home: Path, port: int) -> Iterator[str]:
    """The home's lasting server, with its UI and scheduler. Yields its address."""
    state = _configure(home)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(state / "serve.lock", blocking=False))
        except Timeout:
            raise UsageError(f"`volcast serve` is running in {home} already") from None
        address = stack.enter_context(_own_server(state, _free_port(port), is_temporary=False))
        (state / "server_url").write_text(f"{address}/api")
        stack.callback((state / "server_url").unlink, missing_ok=True)
        stack.callback(_flush_prefect)
        yield address


def _configure(home: Path) -> Path:
    state = home / STATE_FOLDER
    state.mkdir(parents=True, exist_ok=True)
    for name, value in {
        "PREFECT_HOME": str(state / "prefect"),
        # Prefect's own log goes to its UI; the terminal gets Volcast's few lines.
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_LOGGING_EXTRA_LOGGERS": "volcast",
        "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
    }.items():
        os.environ.setdefault(name, value)
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
    return state


def _served_url(state: Path) -> str | None:
    """After a crash the address may belong to something else, so it counts only while the lock is held."""
    try:
        with FileLock(state / "serve.lock", blocking=False):
            return None
    except Timeout:
        return (state / "server_url").read_text() if (state / "server_url").exists() else None


@contextmanager
def _own_server(state: Path, port: int, is_temporary: bool) -> Iterator[str]:
    address, log_path = f"http://127.0.0.1:{port}", state / "server.log"
    os.environ["PREFECT_API_URL"] = f"{address}/api"
    os.environ["no_proxy"] = ",".join(
        filter(None, [os.environ.get("no_proxy", os.environ.get("NO_PROXY")), "127.0.0.1"])
    )
    settings = {
        # By default Prefect lets any web page that the user opens call its API.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"{address},http://localhost:{port}",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": str(not is_temporary),
        "PREFECT_SERVER_UI_ENABLED": str(not is_temporary),
        "PREFECT_UI_STATIC_DIRECTORY": str(state / "prefect-ui"),
        **os.environ,
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }
    command = [
        sys.executable,
        "-P",
        "-m",
        "flows.server_process",
        str(port),
        "temporary" if is_temporary else "lasting",
    ]
    with ExitStack() as stack:
        # Two servers must not create Prefect's database at once.
        with FileLock(state / "server-start.lock"), log_path.open("a") as output:
            # In a session of its own, so that Ctrl-C reaches the flows first and they can still report.
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=settings,
                start_new_session=True,
            )
            stack.callback(_stop, process)
            importlib.import_module("flows.pipeline")  # takes seconds, as the server's start does
            deadline = time.monotonic() + START_SECONDS
            while not _answers(f"{address}/api"):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise ServerError(f"the Prefect server did not start; see {log_path}")
                time.sleep(0.1)
        yield address


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=STOP_SECONDS)  # closes its input, which is the signal to stop
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _free_port(port: int) -> int:
    """`port` if it is free; for 0, any free one."""
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise UsageError(
            f"cannot listen on port {port} ({os.strerror(error.errno or 0)}); choose another with --port"
        ) from None


def _answers(url: str) -> bool:
    is_local = httpx.URL(url).host in ("127.0.0.1", "localhost")
    try:
        # A server that refuses us without a key is still there, and Prefect has the key.
        response = httpx.get(f"{url.rstrip('/')}/health", timeout=10, trust_env=not is_local)
    except httpx.HTTPError:
        return False
    return response.status_code in (200, 401, 403)


def _flush_prefect() -> None:
    """Send the last logs and task states while the server is still there."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=STOP_SECONDS)
    EventsWorker.drain_all(timeout=STOP_SECONDS)
