"""Start a flow for a command: as a Prefect flow run if there is a server, and else at once.

Every command loads this module, so it imports late.
"""

import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from flows.home import served_url
from tasks.core.problems import RunFailed
from tasks.core.text import printable


class _Terminated(BaseException):
    """SIGTERM has come."""


def run_flow(
    name: str, home: Path, show: Callable[[Any], None], prefect: bool = False, **parameters: Any
) -> None:
    """Run a flow of `flows.definitions` and `show` what it returns; if some symbols failed, the others.

    With `prefect`, or the setting of that name, a server is started if there is none.
    """
    from flows.config import load_config
    from flows.notify import failure_notified

    with failure_notified(home, name):
        is_wanted = load_config(home).prefect or prefect
    has_server = os.environ.get("PREFECT_API_URL") or served_url(home)
    start = _run_with_prefect if is_wanted or has_server else _run_at_once
    try:
        show(start(name, home, {"home": str(home), **parameters}))
    except RunFailed as failure:
        if failure.symbols:
            show(failure.symbols)
        raise


def _run_at_once(name: str, home: Path, parameters: dict[str, Any]) -> list[str]:
    flow = getattr(load_flows("definitions"), name)
    from flows.execution import call_flow
    from flows.notify import failure_notified
    from tasks.core.workers import Tracker

    tracker = Tracker(name)
    with _unwinding_on_sigterm(), failure_notified(home, name, tracker.run_id), logging_to_terminal():
        return call_flow(flow, tracker, **parameters)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """As Prefect does: the run is rolled back and recorded, and only then does the signal take effect."""
    from flows.timeout import handling_signal

    def stop(*_: object) -> None:
        raise _Terminated

    try:
        with handling_signal(signal.SIGTERM, stop):
            yield
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
        raise KeyboardInterrupt from None  # if the process has a handler of its own


def _run_with_prefect(name: str, home: Path, parameters: dict[str, Any]) -> list[str]:
    from httpx import HTTPError

    from flows.notify import failure_notified
    from flows.server import explain_server_failure, prefect_api
    from warehouse.errors import explaining_full_disk

    with ExitStack() as stack:
        with failure_notified(home, name), explaining_full_disk(home):
            stack.enter_context(prefect_api(home, load_flows))
        try:
            return getattr(load_flows("studies" if name == "study" else "pipeline"), name)(**parameters)
        except HTTPError as error:
            with failure_notified(home, name):  # Prefect runs no hook for a state that it could not store
                explain_server_failure(home, error)


def load_flows(name: str = "pipeline") -> ModuleType:
    """Import `flows.<name>` with garbage collection off, then freeze it: imports make a million objects."""
    module = f"flows.{name}"
    if module in sys.modules or not gc.isenabled():
        return import_module(module)
    gc.disable()
    try:
        return import_module(module)
    finally:
        gc.freeze()
        gc.enable()


class _PlainLines(logging.StreamHandler):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())


@contextmanager
def logging_to_terminal() -> Iterator[None]:
    """May be nested: a flow enters it too, as no command stands around a scheduled run."""
    log, handler = logging.getLogger("volcast"), _PlainLines()
    if not any(isinstance(other, _PlainLines) for other in log.handlers):
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
