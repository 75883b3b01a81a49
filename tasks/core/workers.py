"""What computes the batches of a run, and what follows its progress."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar
from uuid import uuid4

import pandas as pd

from tasks.core.problems import ServerError
from volmodels.engine.cores import usable_cores

log = logging.getLogger("volcast")

#: How long a run that has failed waits for the calls under way. One of them may hang.
SECONDS_TO_FINISH = 5.0

Item = TypeVar("Item")


class ClusterError(ServerError):
    """The workers cannot be used. No symbol is to blame, so the whole run fails."""


class WorkerDied(ClusterError):
    """Transient: a batch is pure, so it can be computed again."""


class ClusterLost(ClusterError):
    """Transient: the run was rolled back, so it can start again on a new connection."""


@dataclass
class Tracker:
    """Names a run, and is shown its stages and batches. This one only runs them; Prefect's records them."""

    flow: str
    parameters: dict[str, Any] = field(default_factory=dict)
    run_id: str = field(default_factory=lambda: str(uuid4()))
    #: The seconds before each retry after a transient fault.
    retry_delays: Sequence[int] = ()

    def track_run(self, call: Callable[[], Item]) -> Item:
        return self._retrying(call, ClusterLost)

    def track_stage(self, stage: Any, call: Callable[[], None]) -> None:
        """Never retried: it has changed its own state, and the transaction has no savepoints."""
        call()

    def track_batch(self, name: str, call: Callable[[], Item]) -> Item:
        return self._retrying(call, WorkerDied)

    def show_table(self, key: str, rows: pd.DataFrame, description: str) -> None:
        """Show rows beside the run, where there is a place for them."""

    def announce(self, home: Path, status: str, symbols: Sequence[str]) -> None:
        """Called when the run's results have been published."""

    def retry_delay(self, error: Exception, attempt: int) -> int | None:
        """The seconds to wait after a transient fault, with a warning; None after the last attempt."""
        if attempt > len(self.retry_delays):
            return None
        log.warning("%s; trying again in %d s", error, self.retry_delays[attempt - 1])
        return self.retry_delays[attempt - 1]

    def _retrying(self, call: Callable[[], Item], transient: type[Exception]) -> Item:
        attempt = 1
        while True:
            try:
                return call()
            except transient as error:
                if (delay := self.retry_delay(error, attempt)) is None:
                    raise
            time.sleep(delay)
            attempt += 1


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
    """Daemon threads. A ThreadPoolExecutor would keep the process from ending while a call hangs."""

    sees_home = True

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()
        self._waiting: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._unfinished: set[Future[Any]] = set()
        self._started = 0

    def submit(self, name: str, call: Callable[[], Any], tracker: Tracker) -> Future[Any]:
        return self.start(partial(tracker.track_batch, name, call))

    def start(self, call: Callable[[], Item]) -> Future[Item]:
        future: Future[Item] = Future()
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        # The context tells the tracker which stage a batch belongs to.
        self._waiting.put(partial(copy_context().run, _fulfil, future, call))
        if self._started < min(self.count, len(self._unfinished)):
            self._started += 1
            threading.Thread(target=self._work, name="volcast-worker", daemon=True).start()
        return future

    def result(self, future: Future[Item]) -> Item:
        while not future.done():
            wait([future], 1)  # off the main thread, a timeout can strike only between waits
        return future.result()

    def close(self) -> None:
        under_way = [future for future in self._unfinished.copy() if not future.cancel()]
        for _ in range(self._started):
            self._waiting.put(None)
        wait(under_way, SECONDS_TO_FINISH)

    def _work(self) -> None:
        while job := self._waiting.get():
            job()
            del job  # with its batch, before the wait for the next


def _fulfil(future: Future[Item], call: Callable[[], Item]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)


def one_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Each item, while another thread makes the next. No item may be None."""
    make_next = partial(next, iter(items), None)
    with closing(Threads(1)) as thread:
        coming = thread.start(make_next)
        while (item := thread.result(coming)) is not None:
            coming = thread.start(make_next)
            yield item
