"""What computes the batches of a run: threads, unless the settings name a cluster."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, Protocol

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from tasks.core.problems import ServerError
from volmodels.engine.cores import usable_cores


class ClusterError(ServerError):
    """The workers cannot be used. No symbol is to blame, so the whole run fails."""


class Workers(Protocol):
    #: How many batches they compute at once. A cluster's number may change during a run.
    count: int
    #: Whether they may read and write files in the home.
    sees_home: bool

    def submit(self, compute: Task[..., Any], loaded: Any) -> Future[Any]:
        """Start `compute(loaded)`."""

    def result(self, future: Future[Any]) -> Any:
        """Wait for what `compute` returns. It is handed over once."""


class Threads:
    sees_home = True

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cores()
        self._pool = ThreadPoolExecutor(self.count, thread_name_prefix="volcast-worker")

    def submit(self, compute: Task[..., Any], loaded: Any) -> Future[Any]:
        deliver = _compute_parcel.with_options(name=compute.name)
        # The context makes it a task of the flow's run.
        return self._pool.submit(copy_context().run, deliver, Parcel((compute.fn, loaded)))

    def result(self, future: Future[Any]) -> Any:
        return future.result().take()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Parcel:
    """Prefect holds on to every task's arguments and result until the flow ends. This can be emptied."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def take(self) -> Any:
        content, self.content = self.content, None
        return content


@task(cache_policy=NO_CACHE)
def _compute_parcel(parcel: Parcel) -> Parcel:
    compute, loaded = parcel.take()
    return Parcel(compute(loaded))
