"""The forecast stage: stored parameters filter the new data."""

import json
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
from volmodels.windows import Windows, window_starts
from warehouse.forecasts import store_forecasts

log = logging.getLogger("volcast")


@task(name="forecast", cache_policy=NO_CACHE)
def forecast_stage(run: Run, symbols: list[str], request: Request) -> None:
    served: set[str] = set()
    load = partial(LiveBatch.load, run.db, request)
    for batch, (rows, tried) in in_batches(run, "forecast", symbols, SYMBOLS_PER_BATCH, load, forecast_batch):
        store_forecasts(run.db, batch, rows, run.id)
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
    job = work.job
    last_origins = (
        pd.Series(work.origins).groupby(work.fits.index.searchsorted(work.origins, "right") - 1).max()
    )
    ends = work.fits.index[last_origins.index].to_numpy()
    windows = Windows(window_starts(ends, job.plan.window), ends, last_origins.to_numpy())
    stored = work.fits.loc[ends]

    blocks = []
    for start, end, last, params in zip(windows.start, windows.end, windows.last_origin, stored, strict=True):
        if pd.isna(params):
            blocks.append(np.full((last - end + 1, len(horizons)), np.nan))
        else:
            seen = job.sample.cut(start, last + 1)
            steps = job.model.forecast(json.loads(params), seen, end - start + 1, max(horizons))
            blocks.append(job.model.at_horizons(steps, horizons))
    rows = job.rows(windows, np.concatenate(blocks), stored.notna().to_numpy(), horizons)
    return rows[rows.origin_date.isin(job.dates[work.origins])].assign(
        days_per_year=job.history.days_per_year
    )
