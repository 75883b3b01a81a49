"""Start a flow for a command: as a Prefect flow run if there is a server, and else at once."""

import gc
import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from tasks.core.problems import RunFailed


def run_flow(name: str, home: Path, show: Callable[[Any], None], **parameters: Any) -> None:
    """Run a flow of `flows.definitions` and `show` what it returns; if some symbols failed, the others."""
    from flows.serving.server import has_server

    start = _run_with_prefect if has_server(home) else _run_at_once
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
    with failure_notified(home, name, tracker.run_id):
        return call_flow(flow, tracker, **parameters)


def _run_with_prefect(name: str, home: Path, parameters: dict[str, Any]) -> list[str]:
    from httpx import HTTPError

    from flows.notify import failure_notified
    from flows.serving.server import explain_server_failure, prefect_api
    from warehouse.errors import explaining_full_disk

    with ExitStack() as stack:
        with failure_notified(home, name), explaining_full_disk(home):
            stack.enter_context(prefect_api(home))
        try:
            return getattr(load_flows("studies" if name == "study" else "pipeline"), name)(**parameters)
        except HTTPError as error:
            with failure_notified(home, name):  # Prefect runs no hook for a state that it could not store
                explain_server_failure(home, error)


def load_flows(name: str = "pipeline") -> ModuleType:
    """The libraries make a million objects that last. The collector is spared them, now and later."""
    module = f"flows.{name}"
    if module in sys.modules or not gc.isenabled():
        return import_module(module)
    gc.disable()
    try:
        return import_module(module)
    finally:
        gc.freeze()
        gc.enable()
