"""`volcast serve`: one process for Prefect's server, one that starts the runs, and this one over both."""

import logging
import os
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import Popen

from flows.config import ScheduleSection, ServerSection
from flows.home import announce_server, sole_server
from flows.notify import WEBHOOK_VARIABLE, notify, webhook_of
from flows.server import (
    LOG_NAME,
    PREFECT_FOLDER,
    SERVER_PASSWORD,
    check_exposure,
    check_prefect_room,
    child,
    configure_prefect,
    kill_family,
    own_server,
    trim_log,
)
from flows.timeout import handling_signal
from tasks.core.problems import Kind, Problem, ServerError
from warehouse.errors import LEAST_ROOM

log = logging.getLogger("volcast")

#: Prefect gives a cancelled run 30 seconds to end.
SECONDS_TO_STOP_RUNS = 45


class _Stop(BaseException):
    """Not an Exception, so that nothing on its way takes it for a failure."""


def supervise(home: Path, server: ServerSection, schedule: ScheduleSection) -> None:
    """Returns after a signal. Raises if either process ends, so that a service manager starts all anew."""
    check_exposure(server.host)
    state = configure_prefect(home)
    if webhook := webhook_of(home):  # for the day when the file cannot be read
        os.environ[WEBHOOK_VARIABLE] = webhook
    with sole_server(home), suppress(_Stop), _stopping_on_signals():
        log.info("starting Prefect")
        with own_server(state, server.host, server.port, is_lasting=True) as (address, api):
            announce_server(home, f"{address}/api", os.environ.get(SERVER_PASSWORD))
            # A folder named flows or tasks in the current one must not stand in for ours.
            settings = {**os.environ, "PYTHONSAFEPATH": "1"}
            arguments = [str(home), address, schedule.model_dump_json()]
            with child("flows.deployments", arguments, settings, SECONDS_TO_STOP_RUNS) as runner:
                _watch(state, api, runner)
    log.info("stopped")


def _watch(state: Path, api: Popen[bytes], runner: Popen[bytes]) -> None:
    was_full = False
    try:
        while api.poll() is None and runner.poll() is None:
            time.sleep(1)
            was_full = _tell_of_full_disk(state, was_full)
            with suppress(OSError):
                trim_log(state)
    finally:
        if api.poll() is not None:  # there is nobody left for the runs to report to
            kill_family(runner.pid)
    check_prefect_room(state)
    if api.returncode is not None:
        raise ServerError(f"the Prefect server has ended with code {api.returncode}; see {state / LOG_NAME}")
    raise ServerError(f"the process that starts the runs has ended with code {runner.returncode}")


def _tell_of_full_disk(state: Path, was_full: bool) -> bool:
    """Once each time that it fills. Prefect then starts no run, so no run's failure would tell."""
    folder = state / PREFECT_FOLDER
    is_full = folder.exists() and shutil.disk_usage(folder).free < LEAST_ROOM
    if is_full and not was_full:
        problem = Problem(
            Kind.STORAGE, f"the disk of {folder} is full, so runs fail or do not start", remedy="make room"
        )
        log.warning("%s", problem)
        notify(state.parent, "serve", "warning", [problem])
    return is_full


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    def stop(*_: object) -> None:
        for number in numbers:  # a second signal must not cut the tidying up short
            signal.signal(number, signal.SIG_IGN)
        raise _Stop

    numbers = [signal.SIGTERM, signal.SIGINT]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    with ExitStack() as stack:
        for number in numbers:
            stack.enter_context(handling_signal(number, stop))
        yield
