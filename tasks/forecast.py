"""The forecast stage: stored parameters filter the new data."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import in_batches, isolated
from tasks.errors import count
from tasks.fallback import check_forecasts
from tasks.live import SYMBOLS_PER_BATCH, LiveBatch, Request, Work
from tasks.quality.suites import forecast_suite
from tasks.quality.validate import Findings
from tasks.run import Run, report_checks
from warehouse.forecasts import store_forecasts

log = logging.getLogger("volcast")


@task(name="forecast", cache_policy=NO_CACHE)
def forecast_stage(run: Run, symbols: list[str], request: Request) -> None:
    served: set[str] = set()
    load = partial(LiveBatch.load, run.db, request)
    for batch, (rows, tried) in in_batches(run, "forecast", symbols, SYMBOLS_PER_BATCH, load, forecast_batch):
        store_forecasts(run.db, batch, rows, run.id, request.hindsight.closed)
        served |= tried
    report_checks(run, "forecast")

    left_out = [symbol for symbol in symbols if symbol not in served]
    if left_out:
        fewest = min(plan.min_window for plan in request.plans)
        by_when = "" if request.as_of is None else f" by {request.as_of}"
        message = (
            f"no forecast for {count(len(left_out), 'symbol')} ({', '.join(left_out[:10])}): "
            f"too little data{by_when}; the models need at least {fewest} days"
        )
        if served:
            log.warning("forecast: %s", message)
        else:
            run.findings.problems.append(message)


@task(name="forecast-batch", cache_policy=NO_CACHE)
def forecast_batch(batch: LiveBatch) -> tuple[tuple[pd.DataFrame, set[str]], Findings]:
    """The forecasts, and the symbols that had enough data for any."""
    findings, parts = Findings(), []
    for work in batch.work():
        with isolated(findings, f"forecasting {work.job}"):
            parts.append(_forecast(work, batch.request.horizons))
    if not parts:
        return (pd.DataFrame(), set()), findings
    made = pd.concat(parts, ignore_index=True)
    rows = check_forecasts("forecast", "forecasts", forecast_suite, made, findings)
    findings.problems += [
        f"{symbol}: no forecast is possible, as its prices do not move or move absurdly"
        for symbol in sorted(set(made.symbol) - set(rows.symbol))
    ]
    return (rows.assign(volatility=np.sqrt(rows.variance * rows.days_per_year)), set(made.symbol)), findings


def _forecast(work: Work, horizons: Sequence[int]) -> pd.DataFrame:
    job, (windows, params) = work.job, work.estimations()
    rolled = job.model.roll_with(params, job.sample, windows, horizons)
    rows = job.rows(windows, rolled.variance, rolled.converged, horizons, rolled.spread)
    return rows[rows.origin_date.isin(job.dates[work.origins])].assign(
        days_per_year=job.history.days_per_year
    )
