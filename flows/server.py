"""The Prefect server that flows report to: the user's, that of `volcast serve`, or one started for them."""

import ipaddress
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, NoReturn

import httpx
from filelock import FileLock

from flows.home import served_password, served_url
from tasks.core.problems import ServerError, UsageError
from warehouse.errors import check_room, temporary_folder
from warehouse.layout import STATE_FOLDER

log = logging.getLogger("volcast")

LOOPBACK = "127.0.0.1"
#: Prefect's names for `user:password`: what a server demands, and what a client sends.
SERVER_PASSWORD, CLIENT_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"
START_SECONDS, STOP_SECONDS = 180, 10
#: Uvicorn's exit code for an application that does not start.
STARTUP_FAILURE = 3
LOG_NAME, LARGEST_LOG = "server.log", 5_000_000
PREFECT_FOLDER = "prefect"
STOP = b"."
#: Prefect's defaults. Through a shared queue, this server would take and give work on another's database.
IN_MEMORY = {
    "DOCKET_URL": "memory://",
    "EVENTS_MESSAGING_BROKER": "prefect.server.utilities.messaging.memory",
    "EVENTS_MESSAGING_CACHE": "prefect.server.utilities.messaging.memory",
    "EVENTS_CAUSAL_ORDERING": "prefect.server.events.ordering.memory",
    "CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.memory",
    "WORKER_CHANNEL_CLEANUP_QUEUE_STORAGE": "prefect.server.worker_communication.cleanup_queue.memory",
}
SERVICES = {
    # The warehouse keeps every run for good. Prefect's copy is for looking at recent ones.
    "DB_VACUUM_ENABLED": "events,flow_runs,orphans",
    "DB_VACUUM_RETENTION_PERIOD": "P30D",
    # These wake every few seconds to look for what a home seldom or never has.
    "CLEANUP_RECONCILER_LOOP_SECONDS": "300",
    "PAUSE_EXPIRATIONS_LOOP_SECONDS": "300",
    "LATE_RUNS_LOOP_SECONDS": "30",
}
ONLY_WHEN_LASTING = (
    "SCHEDULER", "LATE_RUNS", "FOREMAN", "PAUSE_EXPIRATIONS", "CANCELLATION_CLEANUP", "TRIGGERS",
)  # fmt: skip


@contextmanager
def prefect_api(home: Path, meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Use the server that PREFECT_API_URL names, else the home's running one, else one for this command.

    Prefect reads its settings on import, so enter this before importing it. `meanwhile` is called
    while a server starts.
    """
    state = configure_prefect(home)
    named, served = os.environ.get("PREFECT_API_URL", "").rstrip("/"), served_url(home)
    with ExitStack() as stack:
        if served and named in ("", served, served.replace(LOOPBACK, "localhost")):
            use_server(served, served_password(home))
            _check_access(served)
        elif named:
            _check_access(named)
        else:
            log.info("starting Prefect")
            stack.enter_context(own_server(state, LOOPBACK, 0, False, meanwhile))
        # Or Prefect prints a failing server's reply for each batch of log lines, with no line end.
        stack.callback(setattr, logging, "raiseExceptions", logging.raiseExceptions)
        logging.raiseExceptions = False
        stack.callback(_flush_prefect)
        yield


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


def check_exposure(host: str) -> None:
    """Whoever reaches Prefect's API can read files and run code as this user."""
    password = os.environ.get(SERVER_PASSWORD)
    if password is not None and not (password.isascii() and password.partition(":")[2].strip()):
        raise UsageError(f"{SERVER_PASSWORD} must have the form user:password, in ASCII")
    if password is None and not _is_loopback(host):
        raise UsageError(
            f"serving on {host} lets other machines in, so it needs a password: "
            f"set {SERVER_PASSWORD}=user:password"
        )


@contextmanager
def own_server(
    state: Path, host: str, port: int, is_lasting: bool, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """Yields the address and the process, once it answers. Port 0 is any free one."""
    port = _free_port(host, port)
    reached_at = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    address = str(httpx.URL(scheme="http", host=reached_at, port=port))
    services = SERVICES | {f"{name}_ENABLED": str(is_lasting) for name in ONLY_WHEN_LASTING}
    settings = {
        # By default Prefect lets any web page that the user opens call its API.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"{address},http://localhost:{port}",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": str(is_lasting),
        "PREFECT_SERVER_UI_ENABLED": str(is_lasting),
        "PREFECT_SERVER_UI_API_URL": "/api",  # under whatever name the browser knows the machine by
        "PREFECT_UI_STATIC_DIRECTORY": str(state / "prefect-ui"),
        **{f"PREFECT_SERVER_SERVICES_{name}": value for name, value in services.items()},
        **os.environ,
        **_own_storage(state),
        "PREFECT_API_URL": f"{address}/api",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }
    use_server(f"{address}/api", os.environ.get(SERVER_PASSWORD))
    with ExitStack() as stack:
        # Two servers must not create Prefect's database at once.
        with FileLock(state / "server-start.lock"), (state / LOG_NAME).open("a") as output:
            trim_log(state)
            for may_retry in (True, False):
                process = stack.enter_context(
                    child(__name__, [host, str(port)], settings, STOP_SECONDS, output)
                )
                meanwhile()
                if _comes_up(process, address):
                    break
                check_prefect_room(state)  # first, or a sound database would be set aside
                if not (may_retry and process.returncode == STARTUP_FAILURE and _set_database_aside(state)):
                    raise ServerError(f"the Prefect server did not start; see {state / LOG_NAME}")
        yield address, process


def check_prefect_room(state: Path) -> None:
    """Prefect answers "internal server error" when it cannot write, and its log may be on the same disk."""
    check_room(state, state / PREFECT_FOLDER, temporary_folder())


def use_server(url: str, password: str | None) -> None:
    """Point this process and its children to a server on this machine."""
    os.environ["PREFECT_API_URL"] = url
    unproxied = os.environ.get("no_proxy", os.environ.get("NO_PROXY"))
    os.environ["no_proxy"] = ",".join(filter(None, [unproxied, httpx.URL(url).host]))
    if password:
        os.environ[CLIENT_PASSWORD] = password


def status_of(url: str) -> int | None:
    """None if nothing answers."""
    try:
        return httpx.get(url, timeout=10, trust_env=not _is_loopback(httpx.URL(url).host)).status_code
    except (httpx.HTTPError, httpx.InvalidURL):
        return None


def trim_log(state: Path) -> None:
    """Keep one full log beside the current one. It is emptied in place, as a server has it open."""
    path = state / LOG_NAME
    if path.exists() and path.stat().st_size > LARGEST_LOG:
        shutil.copyfile(path, path.with_name(f"{LOG_NAME}.1"))
        os.truncate(path, 0)


def _own_storage(state: Path) -> dict[str, str]:
    """Settings that keep the server to the home's own database, whatever the user's Prefect settings say.

    A server migrates, prunes and schedules whatever it finds. The environment outranks profiles and files.
    """
    folder = state / PREFECT_FOLDER
    folder.mkdir(exist_ok=True)
    if Path(os.environ["PREFECT_HOME"]) != folder or any(
        name.startswith("PREFECT_") and name.endswith("DATABASE_CONNECTION_URL") for name in os.environ
    ):
        log.info("its database is in %s; to report to your own Prefect, set PREFECT_API_URL", folder)
    # In a URL, % and ? would name another file.
    path = str(folder / "prefect.db").replace("%", "%25").replace("?", "%3F")
    settings = IN_MEMORY | {
        "DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{path}",
        "DATABASE_MIGRATE_ON_START": "True",
        "MEMO_STORE_PATH": str(folder / "memo_store.toml"),
    }
    return {f"PREFECT_SERVER_{name}": value for name, value in settings.items()}


def _comes_up(process: subprocess.Popen[bytes], address: str) -> bool:
    deadline = time.monotonic() + START_SECONDS
    while status_of(f"{address}/api/health") != 200:
        if process.poll() is not None or time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


def _set_database_aside(state: Path) -> bool:
    """A kill while Prefect builds or upgrades its database leaves one that it never opens again."""
    files = list((state / PREFECT_FOLDER).glob("prefect.db*"))
    if not files:
        return False
    log.warning("Prefect cannot start on its database, so it gets a new one; the warehouse is not affected")
    for file in files:
        file.replace(file.with_name(f"broken-{file.name}"))
    return True


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _free_port(host: str, port: int) -> int:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise UsageError(
            f"cannot listen on port {port} of {host} ({cause}); choose another with --port or --host"
        ) from None


@contextmanager
def child(
    module: str,
    arguments: Sequence[str],
    settings: Mapping[str, str],
    seconds_to_stop: float,
    output: IO[str] | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `module`, which calls `stop_with_parent`. It ends when we do, and so does all that it starts.

    The tie is its standard input, which closes however we end.
    """
    # In a session of its own, so that Ctrl-C reaches the parent alone, which stops things in order.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        env=settings,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        try:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(STOP, timeout=seconds_to_stop)
        finally:
            kill_family(process.pid)
            process.wait()


def stop_with_parent(seconds_to_stop: float) -> None:
    """Get SIGTERM when the parent asks for it. If that does not end us, or the parent is gone, just end."""

    def watch() -> None:
        if os.read(sys.stdin.fileno(), 1) == STOP:
            os.kill(os.getpid(), signal.SIGTERM)
            threading.Event().wait(seconds_to_stop)
        kill_family(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def kill_family(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def _serve(host: str, port: int) -> None:
    stop_with_parent(STOP_SECONDS)
    import uvicorn
    from prefect.server.api.server import create_app

    # Never as Prefect's "ephemeral" server, which leaves old runs in its database for good.
    uvicorn.run(
        create_app(final=True), host=host, port=port, log_level="warning", timeout_graceful_shutdown=3
    )
    os._exit(0)  # its background threads would hold up the exit


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
