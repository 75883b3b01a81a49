"""What computes the batches of a run, and what follows its progress."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar
from uuid import uuid4

import pandas as pd

from tasks.core.problems import ServerError
from volmodels.engine.cores import usable_cores

Item = TypeVar("Item")


@dataclass
class Tracker:
    """Names a run, and is shown its stages and batches. This one only runs them; Prefect's records them."""

    flow: str
    parameters: dict[str, Any] = field(default_factory=dict)
    run_id: str = field(default_factory=lambda: str(uuid4()))

    def track_stage(self, stage: Any, call: Callable[[], None]) -> None:
        call()

    def track_batch(self, name: str, call: Callable[[], Any]) -> Any:
        return call()

    def show_table(self, key: str, rows: pd.DataFrame, description: str) -> None:
        """Show rows beside the run, where there is a place for them."""


class ClusterError(ServerError):
    """The workers cannot be used. No symbol is to blame, so the whole run fails."""


class Workers(Protocol):
    #: How many batches they compute at once. A cluster's number may change during a run.
    count: int
    #: Whether they may read and write files in the home.
    sees_home: bool

    def submit(self, name: str, call: Callable[[], Any], tracker: Tracker) -> Future[Any]:
        """Start a call, which can be pickled."""

    def result(self, future: Future[Any]) -> Any:
        """Wait for what it returns."""


class Threads:
    sees_home = True

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()
        self._pool = ThreadPoolExecutor(self.count, thread_name_prefix="volcast-worker")

    def submit(self, name: str, call: Callable[[], Any], tracker: Tracker) -> Future[Any]:
        # The context tells the tracker which stage the batch belongs to.
        return self._pool.submit(copy_context().run, tracker.track_batch, name, call)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def one_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Each item, while another thread makes the next. No item may be None."""
    remaining = iter(items)
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, remaining, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, remaining, None)
            yield item
