"""Start a flow for a command."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from flows.loading import load_flows
from tasks.core.problems import RunFailed


def run_flow(name: str, home: Path, show: Callable[[Any], None], **parameters: Any) -> None:
    """Run a flow and `show` what it returns; if some symbols failed, the others.

    `name` is a flow of `flows.pipeline`, or `module.flow` for another module of `flows`.
    """
    from httpx import HTTPError

    from flows.notify import failure_notified
    from flows.serving.server import explain_server_failure, prefect_api
    from warehouse.errors import explaining_full_disk

    module, _, flow = name.rpartition(".")
    with ExitStack() as stack:
        with failure_notified(home, flow), explaining_full_disk(home):
            stack.enter_context(prefect_api(home))
        try:
            show(getattr(load_flows(module or "pipeline"), flow)(home=str(home), **parameters))
        except RunFailed as failure:
            if failure.symbols:
                show(failure.symbols)
            raise
        except HTTPError as error:
            with failure_notified(home, flow):  # Prefect runs no hook for a state that it could not store
                explain_server_failure(home, error)
