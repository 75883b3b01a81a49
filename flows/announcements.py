"""What a run tells the world beside the warehouse: in Prefect, in the report, and to the webhook."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.client.schemas.objects import FlowRun, State
from prefect.runtime import flow_run as this_run

from flows.config import Config
from flows.health import newest_forecasts
from flows.home import find_home
from flows.notify import MOST_PROBLEMS, notify
from flows.terminal import logging_to_terminal
from tasks.core.problems import RunFailed
from tasks.core.run import Run, attach_table
from tasks.report.write import write_report
from warehouse.layout import Layout

log = logging.getLogger("volcast")

MOST_SYMBOLS, MOST_ROWS = 100, 500


def attach_forecasts(run: Run, config: Config, as_of: date | None) -> None:
    """The newest volatilities by horizon. Where rows must be left out, the first model's stay."""
    rows = newest_forecasts(run.db, run.home, config, run.symbols[:MOST_SYMBOLS], as_of).to_pandas()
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
    attach_table(table, "forecasts", description)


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
    with logging_to_terminal():
        try:
            log.info("report: %s", write_report(home))
        except Exception as error:
            log.debug("the report failed", exc_info=True)
            problem = f"the report is out of date: {error}"
            log.warning("%s", problem)
            notify(home, str(this_run.flow_name), "warning", [problem], this_run.id)


def notify_failure(flow: Flow[..., Any], flow_run: FlowRun, state: State) -> None:
    """A hook of every flow. For a run that was killed, `serve` calls it."""
    error = getattr(state.data, "result", state.data)
    is_partial = isinstance(error, RunFailed) and bool(error.symbols)
    status = "crashed" if state.is_crashed() else "partial" if is_partial else "failed"
    problems = str(error if isinstance(error, Exception) else state.message).splitlines()
    if flow_run.deployment_id:  # no command stands around this run to print them
        with logging_to_terminal():
            for problem in problems[:MOST_PROBLEMS]:
                log.warning("%s: %s: %s", flow.name, status, problem)
    notify(find_home(flow_run.parameters.get("home")), flow.name, status, problems, str(flow_run.id))
