"""What surrounds the stages of every flow: the record of the run, its workers, the report and the webhook."""

import inspect
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flows.config import Config, RunnerSettings
from flows.health import newest_forecasts
from flows.notify import notify
from flows.timeout import time_limit, watchdog
from tasks.core.problems import RunFailed, UsageError, problems_of
from tasks.core.run import Run, recorded_run
from tasks.core.stage import Stage
from tasks.core.workers import Threads, Tracker, Workers
from tasks.report.write import write_report
from warehouse.layout import Layout

log = logging.getLogger("volcast")

MOST_SYMBOLS, MOST_ROWS = 100, 500
_tracker: ContextVar[Tracker] = ContextVar("tracker")


def call_flow(flow: Callable[..., list[str]], tracker: Tracker, *positional: Any, **named: Any) -> list[str]:
    """Call a function of `flows.definitions`. The tracker gets its arguments, for the record of the run."""
    arguments = inspect.signature(flow).bind(*positional, **named)
    arguments.apply_defaults()
    tracker.parameters, token = dict(arguments.arguments), _tracker.set(tracker)
    try:
        return tracker.track_run(lambda: flow(*positional, **named))
    finally:
        _tracker.reset(token)


@contextmanager
def running(home: Path, config: Config) -> Iterator[Run]:
    """One transaction, which is published when it ends. Then it raises the problems that it has met."""
    tracker = _tracker.get()
    tracker.retry_delays, hours = config.retry_delays, config.timeout_hours
    with (
        # Workers start inside the run, so that a dead cluster is on record, and end after it.
        ExitStack() as workers,
        # The time limit covers the wait for the lock, but not the commit, which must not be cut short.
        ExitStack() as record,
        watchdog(hours, home, tracker.flow, tracker.run_id),
        time_limit(hours) as interrupters,
    ):
        run = record.enter_context(recorded_run(home, tracker, config.for_the_record()))
        interrupters.append(run.db.connection.interrupt)  # a query does not always notice a signal
        run.workers = workers.enter_context(workers_for(config))
        yield run
    if run.alerts:
        notify(home, tracker.flow, "warning", run.alerts, run.id)
    if run.findings.problems:
        raise RunFailed(run.findings.problems, run.symbols)


def workers_for(settings: RunnerSettings) -> AbstractContextManager[Workers]:
    if settings.runner == "threads":
        return closing(Threads(settings.workers))
    if not find_spec("distributed"):
        raise UsageError("runner = \"dask\" needs Dask: pip install '.[dask]' in Volcast's checkout")
    from tasks.core.cluster import dask_workers

    return dask_workers(settings.scheduler_address, settings.workers, settings.cluster_timeout)


def chosen_stages(stages: Sequence[Stage], names: Sequence[str] | None) -> list[Stage]:
    """In the flow's order."""
    known = [stage.name for stage in stages]
    if unknown := [name for name in names or () if name not in known]:
        raise UsageError(f"there is no stage {unknown[0]!r}", f"this flow has {', '.join(known)}")
    return [stage for stage in stages if names is None or stage.name in names]


@contextmanager
def ending_in_report(home: Path, config: Config) -> Iterator[None]:
    """After a failed run too, which the report must show. A run that is told to stop does so at once."""
    try:
        yield
    except Exception:
        _write_report(home, config)
        raise
    _write_report(home, config)


def _write_report(home: Path, config: Config) -> None:
    """The results are published by now, so a failure here is told, and fails nothing."""
    if not config.report.enabled or not Layout(home).published.exists():
        return
    try:
        with time_limit(config.timeout_hours):
            log.info("report: %s", write_report(home))
    except Exception as error:
        log.debug("the report failed", exc_info=True)
        [problem], tracker = problems_of(error, "the report is out of date"), _tracker.get()
        log.warning("%s", problem)
        notify(home, tracker.flow, "warning", [problem], tracker.run_id)


def show_forecasts(run: Run, config: Config) -> None:
    """The newest volatilities by horizon. Where rows must be left out, the first model's stay."""
    rows = newest_forecasts(run.db, run.home, config, run.symbols[:MOST_SYMBOLS], run.as_of).to_pandas()
    if rows.empty:
        return
    keys = ["symbol", "target", "model", "origin_date"]
    rows = rows.assign(origin_date=rows.origin_date.astype("str"), is_fallback=rows.status == "fallback")
    table = rows.groupby(keys, sort=False).agg({"is_late": "any", "is_fallback": "any", "note": "first"})
    by_horizon = rows.pivot(index=keys, columns="horizon", values="volatility").round(4).add_suffix("d")
    table = table.join(by_horizon).reset_index()
    table = table.loc[table.groupby(keys[:2]).cumcount().nsmallest(MOST_ROWS).index].sort_index()
    description = (
        f"Forecast volatility, annualised, by horizon in trading days: {len(table)} rows for "
        f"{table.symbol.nunique()} of {len(run.symbols):,} symbols. The view `latest_forecasts` has all."
    )
    run.tracker.show_table("forecasts", table, description)
