"""A stage, and the one runner of all stages.

The flow's thread plans, loads and stores, as only it may touch the warehouse. Workers compute and validate.
"""

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeVar

import pandas as pd

from tasks.core.cache import Cache
from tasks.core.expectations import Expectations
from tasks.core.problems import problems_of
from tasks.core.run import Run, report_checks
from tasks.core.text import count
from tasks.core.validation import Findings, Suite
from tasks.core.workers import ClusterError
from warehouse import ledger
from warehouse.errors import is_interruption
from warehouse.revisions import replace_symbols

log = logging.getLogger("volcast")

#: The spare ones keep the workers busy while the flow loads, stores, or waits for a slow batch.
BATCHES_PER_WORKER = 2
SECONDS_BETWEEN_PROGRESS = 3.0

#: Rows by the name of their table.
Tables = dict[str, pd.DataFrame]
Batch = TypeVar("Batch")
Result = TypeVar("Result")


class Stage:
    """A step of a flow. Its instance holds the settings, and serves one run.

    The runner calls `plan`; then `load`, `compute`, the `suites` and `store` for each batch; then `finish`.
    The defaults suit a stage that makes a symbol's rows anew whenever one of its inputs has changed.
    """

    name: ClassVar[str]
    #: A change in one of these tables makes its work due.
    reads: Sequence[str] = ()
    writes: Sequence[str] = ()
    suites: ClassVar[Sequence[Suite]] = ()
    #: The most items in a batch, and what the log calls one; None to keep it out of the log.
    batch_size: int = 25
    unit: ClassVar[str | None] = "symbol"
    #: False for a stage whose work is all in the warehouse. `store` then gets the whole plan at once.
    computes: ClassVar[bool] = True

    def plan(self, run: Run) -> Sequence[Any]:
        """The items that are due."""
        done = self.progress(run)
        return [symbol for symbol in run.symbols if not done[symbol].is_current(run.as_of)]

    def split(self, run: Run, items: Sequence[Any]) -> list[list[Any]]:
        """The items in batches, of which each worker gets at least one."""
        size = min(self.batch_size, math.ceil(len(items) / run.workers.count))
        return [list(items[start : start + size]) for start in range(0, len(items), size)]

    def load(self, run: Run, items: list[Any]) -> Sequence[Any]:
        """The pieces of work for these items. Each has a `symbol`, its data, and perhaps a `cache`."""
        return items

    @classmethod
    def compute(cls, batch: Sequence[Any], findings: Findings) -> "Computed":
        """Pure: it may run on another machine, and twice. By default, `compute_one` for each piece."""
        parts, done = [], []
        for position, work in enumerate(batch):
            with isolated(findings, cls.describe(work), work.symbol):
                parts.append(cls.compute_one(work, findings))
                done.append(position)
        return Computed(joined(parts), done)

    @classmethod
    def compute_one(cls, work: Any, findings: Findings) -> Tables:
        raise TypeError(f"{cls.__name__} must define compute_one or compute")

    @classmethod
    def describe(cls, work: Any) -> str:
        """The source of a problem with this piece of work."""
        return f"{cls.name} of {work.symbol}"

    def store(self, run: Run, done: list[Any], tables: Tables) -> None:
        """Write the results of the work that is `done`, and record it in the ledger."""
        symbols = [work.symbol for work in done]
        for table in self.writes:
            replace_symbols(run.db, table, symbols, tables[table])
        self.record(run, symbols, through=run.as_of)

    def finish(self, run: Run) -> None:
        """After the last batch, and also when nothing was due."""

    def progress(self, run: Run, part: str = "") -> dict[str, ledger.Progress]:
        return ledger.progress(run.db, self.name, part)

    def record(self, run: Run, symbols: Iterable[str], part: str = "", **facts: Any) -> None:
        """The `facts` are those of `ledger.record`."""
        ledger.record(run.db, self.name, symbols, self.reads, part, **facts)


@dataclass(frozen=True)
class Computed:
    tables: Tables
    #: The positions in the batch of the work that has succeeded.
    done: Sequence[int]


def run_stages(run: Run, stages: Iterable[Stage]) -> None:
    expectations = Expectations(run, Stage)
    for stage in stages:
        first_check = len(run.findings.checks)
        run.tracker.track_stage(stage, partial(expectations.enforce, stage, partial(run_stage, run, stage)))
        report_checks(run, run.findings.checks[first_check:])


def run_stage(run: Run, stage: Stage) -> None:
    """A stage may call this for another one that is a part of it."""
    outer, run.findings.stage = run.findings.stage, stage.name
    if items := stage.plan(run):
        if stage.computes:
            _run_batches(run, stage, items)
        else:
            stage.store(run, list(items), {})
    stage.finish(run)
    run.findings.stage = outer


def _run_batches(run: Run, stage: Stage, items: Sequence[Any]) -> None:
    if stage.unit:
        log.info("%s: %s", stage.name, count(len(items), stage.unit))
    batches, compute = stage.split(run, items), partial(_compute_batch, type(stage))
    results = compute_in_order(run, stage.name, (stage.load(run, batch) for batch in batches), compute)
    finished, reported_at = 0, time.monotonic()
    for batch, (loaded, (computed, cached)) in zip(batches, results, strict=True):
        for cache, entries in zip(_caches(loaded), cached, strict=True):
            cache.save(entries)
        tables = defaultdict(pd.DataFrame, computed.tables)
        stage.store(run, [loaded[position] for position in computed.done], tables)
        finished += len(batch)
        if stage.unit and finished < len(items) and time.monotonic() - reported_at > SECONDS_BETWEEN_PROGRESS:
            log.info("%s: %d of %s done", stage.name, finished, count(len(items), stage.unit))
            reported_at = time.monotonic()


def _compute_batch(
    stage: type[Stage], batch: Sequence[Any], findings: Findings
) -> tuple[Computed, list[Any]]:
    """A table that `compute` has had to validate on its way is not validated again."""
    computed = stage.compute(batch, findings)
    for suite in stage.suites:
        if not suite.days and suite.table in computed.tables.keys() - findings.validated:
            computed.tables[suite.table] = suite.check(computed.tables[suite.table], findings)
    return computed, [cache.used for cache in _caches(batch)]


def _caches(batch: Sequence[Any]) -> list[Cache]:
    return [cache for work in batch if (cache := getattr(work, "cache", None))]


def compute_in_order(
    run: Run, name: str, batches: Iterable[Batch], compute: Callable[[Batch, Findings], Result]
) -> Iterator[tuple[Batch, Result]]:
    """Each batch with its result from the workers. Few are taken at once, so that memory stays bounded."""
    under_way: deque[tuple[Batch, Future[Any]]] = deque()

    def take_oldest() -> tuple[Batch, Result]:
        batch, future = under_way.popleft()
        result, findings = run.workers.result(future)
        run.findings.extend(findings)
        return batch, result

    for batch in batches:
        call = partial(_with_findings, compute, batch, run.findings.stage)
        under_way.append((batch, run.workers.submit(f"{name}-batch", call, run.tracker)))
        if len(under_way) >= BATCHES_PER_WORKER * run.workers.count:
            yield take_oldest()
    while under_way:
        yield take_oldest()


def _with_findings(
    compute: Callable[[Batch, Findings], Result], batch: Batch, stage: str
) -> tuple[Result, Findings]:
    findings = Findings(stage)
    return compute(batch, findings), findings


def joined(parts: Iterable[Tables]) -> Tables:
    """The rows of all parts, by table. A table without rows is left out."""
    frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for part in parts:
        for table, rows in part.items():
            frames[table] += [rows] if len(rows) else []
    return {table: pd.concat(rows, ignore_index=True) for table, rows in frames.items() if rows}


@contextmanager
def isolated(findings: Findings, source: str, symbol: str | None = None) -> Iterator[None]:
    """Turn an error into a problem of this one symbol or file, so that the rest go on."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ClusterError) or is_interruption(error):
            raise
        log.debug("%s failed", source, exc_info=True)
        findings.problems += problems_of(error, source, symbol)
