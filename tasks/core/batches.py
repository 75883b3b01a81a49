"""Spread a stage over batches of symbols. Workers compute; only the flow's thread touches the warehouse."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from prefect import Task

from tasks.core.problems import InputError
from tasks.core.run import Run
from tasks.core.text import count
from tasks.core.validate import Findings
from tasks.core.workers import ClusterError

log = logging.getLogger("volcast")

#: The spare ones keep the workers busy while the flow loads, stores, or waits for a slow item.
ITEMS_PER_WORKER = 2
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
    size = min(most, math.ceil(len(symbols) / run.workers.count))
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

    Few items are under way at once, so memory follows the item and not the universe. `compute` may run
    on another machine, and twice: it stands at the top of its module, and touches nothing but its argument.
    """
    waiting = deque(work)
    under_way: deque[tuple[Item, Future[Any]]] = deque()
    while waiting or under_way:
        while waiting and len(under_way) < ITEMS_PER_WORKER * run.workers.count:
            item = waiting.popleft()
            under_way.append((item, run.workers.submit(compute, load(item))))
        item, future = under_way.popleft()
        result, findings = run.workers.result(future)
        run.findings.extend(findings)
        yield item, result


@contextmanager
def isolated(findings: Findings, what: str) -> Iterator[None]:
    """Turn an error into a problem of this one symbol or file, so that the rest go on."""
    try:
        yield
    except ClusterError:
        raise
    except InputError as error:
        findings.problems.append(f"{what}: {error}")
    except Exception as error:
        log.debug("%s failed", what, exc_info=True)
        findings.problems.append(f"{what}: {type(error).__name__}: {error}")
