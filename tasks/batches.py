"""Spread a stage over batches of symbols. Workers compute; only the flow's thread touches the warehouse."""

import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from tasks.errors import InputError, count
from tasks.quality.validate import Findings
from tasks.run import Run

log = logging.getLogger("volcast")

WORKERS = os.cpu_count() or 1
SECONDS_BETWEEN_PROGRESS = 3.0

Item = TypeVar("Item")


def in_batches(
    run: Run,
    stage: str,
    symbols: Sequence[str],
    most: int,
    load: Callable[[list[str]], Any],
    compute: Task[..., Any],
) -> Iterator[tuple[list[str], Any]]:
    """`in_order` over batches of at most `most` symbols, with progress in the log."""
    if not symbols:
        return
    log.info("%s: %s", stage, count(len(symbols), "symbol"))
    size = min(most, math.ceil(len(symbols) / WORKERS))
    batches = [list(symbols[start : start + size]) for start in range(0, len(symbols), size)]
    done, reported_at = 0, time.monotonic()
    for batch, result in in_order(run, batches, load, compute):
        yield batch, result
        done += len(batch)
        if done < len(symbols) and time.monotonic() - reported_at > SECONDS_BETWEEN_PROGRESS:
            log.info("%s: %d of %d symbols done", stage, done, len(symbols))
            reported_at = time.monotonic()


def in_order(
    run: Run, work: Sequence[Item], load: Callable[[Item], Any], compute: Task[..., Any]
) -> Iterator[tuple[Item, Any]]:
    """Yield each item with its result. `compute(load(item))` returns a result and its findings.

    Few items are under way at once, so memory follows the item and not the universe.
    """
    deliver = _compute_parcel.with_options(name=compute.name)
    waiting = deque(work)
    under_way: deque[tuple[Item, Parcel, Any]] = deque()
    while waiting or under_way:
        while waiting and len(under_way) <= WORKERS:
            item = waiting.popleft()
            parcel = Parcel((compute.fn, load(item)))
            under_way.append((item, parcel, deliver.submit(parcel)))
        item, parcel, future = under_way.popleft()
        result, findings = future.result().take()
        parcel.take()  # a worker in another process emptied only its copy
        run.findings.extend(findings)
        yield item, result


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


@contextmanager
def isolated(findings: Findings, what: str) -> Iterator[None]:
    """Turn an error into a problem of this one symbol or file, so that the rest go on."""
    try:
        yield
    except InputError as error:
        findings.problems.append(f"{what}: {error}")
    except Exception as error:
        log.debug("%s failed", what, exc_info=True)
        findings.problems.append(f"{what}: {type(error).__name__}: {error}")
