"""Compute a run's batches on a Dask cluster.

Prefect's own Dask runner would have every worker report to the Prefect server, which listens on this
machine's loopback. So the workers get plain functions, and for the tracker a thread of the flow's process
stands for each batch.
"""

import asyncio
import logging
import pickle
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any
from uuid import uuid4
from weakref import WeakSet

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.utils import silence_logging_cmgr

from tasks.core import remote
from tasks.core.text import count
from tasks.core.workers import ClusterError, ClusterLost, Threads, Tracker, WorkerDied
from volmodels.engine.cores import usable_cores

log = logging.getLogger("volcast")

SECONDS_BETWEEN_LOOKS = 1.0
DASK_SETTINGS = {
    # A batch travels with its task, so that the scheduler can give it to another worker.
    "distributed.admin.large-graph-warning-threshold": "1 TB",
    # Dask opens its HTTP ports even without a dashboard. They serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextmanager
def dask_workers(address: str | None, workers: int | None, timeout: float) -> Iterator["Cluster"]:
    """The cluster at `address`; without one, processes on this machine for as long as they are needed."""
    with dask.config.set(DASK_SETTINGS), silence_logging_cmgr(logging.CRITICAL), ExitStack() as stack:
        place = address or stack.enter_context(_local_cluster(workers or usable_cores()))
        name = f"the Dask cluster at {address}" if address else "the local Dask cluster"
        try:
            client = _connect(place, timeout)
        except (OSError, TypeError, RuntimeError) as error:  # the last two concern certificates
            fault = ClusterLost if isinstance(error, OSError) else ClusterError
            raise fault(f"cannot connect to {name}: {str(error) or 'no answer'}") from None
        stack.callback(_disconnect, client, timeout)
        cluster = stack.enter_context(closing(Cluster(client, name, workers, timeout)))
        cluster.check_workers()
        log.info("computing on %s of %s", count(cluster.count, "thread"), name)
        yield cluster


class Cluster:
    sees_home = False

    def __init__(self, client: Client, name: str, most: int | None, timeout: float) -> None:
        self._client, self._name, self._most, self._timeout = client, name, most or sys.maxsize, timeout
        self.count = 1
        # They only wait, so every batch under way gets one.
        self._waiters = Threads(sys.maxsize)
        self._requests: WeakSet[Future[Any]] = WeakSet()
        self._requesting, self._is_closed = threading.Lock(), False

    def submit(self, name: str, call: Callable[[], Any], tracker: Tracker) -> Future[Any]:
        sealed = _sealed(remote.compute, remote.SOFTWARE, pickle.dumps(call, pickle.HIGHEST_PROTOCOL))
        return self._waiters.submit(name, lambda: self._answer(self._send(name, sealed)), tracker)

    def result(self, future: Future[Any]) -> Any:
        self._watch(future)
        return pickle.loads(future.result())

    def close(self) -> None:
        """Free the threads that still wait for a batch."""
        with self._requesting:
            self._is_closed = True
        for request in list(self._requests):
            request.cancel()
        self._waiters.close()

    def check_workers(self) -> None:
        """Refuse a cluster before any work is done. A worker that joins later is checked by its batches."""
        check = _sealed(remote.check_software, remote.SOFTWARE)
        # As a task first, which makes a cluster that scales on demand start a worker.
        wait_for_one = self._send("volcast-check", check)
        self._watch(wait_for_one)
        asking = self._start(self._client.run(pickle.loads, check, on_error="return", asynchronous=True))
        self._watch(asking)
        for worker, answer in self._answer(asking).items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):  # else it has just left
                raise self._unfit(f"the worker {worker}", answer)
        self._answer(wait_for_one)

    def _send(self, name: str, call: bytes) -> Future[Any]:
        async def send_and_fetch() -> Any:
            # Oldest first, since results are stored in order.
            return await self._client.submit(pickle.loads, call, key=f"{name}-{uuid4().hex}", fifo_timeout=0)

        return self._start(send_and_fetch())

    def _start(self, step: Coroutine[Any, Any, Any]) -> Future[Any]:
        loop: Any = self._client.loop
        with self._requesting:
            if self._is_closed:  # a batch's retry can come after the run has failed
                step.close()
                raise self._lost()
            self._requests.add(request := asyncio.run_coroutine_threadsafe(step, loop.asyncio_loop))
        return request

    def _answer(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except (remote.OtherSoftware, ImportError) as error:
            raise self._unfit("a worker", error) from None
        except KilledWorker as error:
            raise WorkerDied(
                f"every worker of {self._name} that took {str(error.task).rpartition('-')[0]} died on it",
                "they may need more memory",
            ) from None
        except CancelledError:
            raise self._lost() from None

    def _watch(self, future: Future[Any]) -> None:
        """Return when it is done. A batch may take any time, as long as there is a cluster to compute it."""
        deadline = time.monotonic() + self._timeout
        while True:
            if threads := self._threads():
                self.count, deadline = min(threads, self._most), time.monotonic() + self._timeout
            if wait([future], SECONDS_BETWEEN_LOOKS).done or future.done():
                return
            if not threads and time.monotonic() > deadline:
                raise ClusterLost(
                    f"{self._name} has had no worker for {self._timeout:g} s",
                    "start one with `dask worker`, or raise cluster_timeout",
                )

    def _threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            return sum(self._client.nthreads(callback_timeout=self._timeout).values())
        except OSError:
            raise self._lost() from None

    def _lost(self) -> ClusterLost:
        return ClusterLost(f"the scheduler of {self._name} no longer answers")

    def _unfit(self, worker: str, error: Exception) -> ClusterError:
        fault = error if isinstance(error, remote.OtherSoftware) else f"cannot import Volcast ({error})"
        return ClusterError(
            f"{worker} of {self._name} {fault}", "install the same versions on both, and restart the worker"
        )


def _sealed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Unpickling this calls the function. Dask sees only bytes, so its scheduler needs no Volcast."""

    class Call:
        def __reduce__(self) -> tuple[Any, ...]:
            return function, arguments

    return pickle.dumps(Call(), pickle.DEFAULT_PROTOCOL)


def _connect(place: str | LocalCluster, timeout: float) -> Client:
    class ImpatientClient(Client):
        """Dask's own timeout does not cover a port that accepts the connection and then says nothing."""

        def start(self, **options: Any) -> None:
            try:
                super().start(callback_timeout=timeout, **options)
            except OSError:
                _disconnect(self, timeout)
                raise

    return ImpatientClient(place, timeout=timeout, set_as_default=False, name="volcast")


def _disconnect(client: Client, timeout: float) -> None:
    with suppress(OSError):  # a silent scheduler must not hide how the run ended
        client.close(timeout)


@contextmanager
def _local_cluster(processes: int) -> Iterator[LocalCluster]:
    # Under this name a new process does not import the user's script, which would run its flows again.
    script = sys.modules["__main__"]
    spec, script.__spec__ = script.__spec__, ModuleSpec("__main__", None)
    try:
        with LocalCluster(
            n_workers=processes,
            threads_per_worker=1,
            host="127.0.0.1",
            security=True,  # else any user of this machine could run code on it
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,  # as with threads, one batch may take more than its share
            silence_logs=logging.CRITICAL,
        ) as cluster:
            yield cluster
    finally:
        script.__spec__ = spec
