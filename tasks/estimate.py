"""The estimate stage: fit what is new, due by its schedule, or rests on revised data."""

import json
from bisect import bisect_right, insort
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import in_batches, isolated
from tasks.jobs import Job
from tasks.live import SYMBOLS_PER_BATCH, LiveBatch, Request, Work
from tasks.quality.suites import estimate_suite
from tasks.quality.validate import Findings, validate
from tasks.run import Run, report_checks
from volmodels.model import Estimate
from volmodels.windows import window_starts
from warehouse.forecasts import store_fits


@task(name="estimate", cache_policy=NO_CACHE)
def estimate_stage(run: Run, symbols: list[str], request: Request) -> None:
    load = partial(LiveBatch.load, run.db, request)
    for batch, fits in in_batches(run, "estimate", symbols, SYMBOLS_PER_BATCH, load, estimate_batch):
        store_fits(run.db, batch, fits, run.id)
    report_checks(run, "estimate")


@task(name="estimate-batch", cache_policy=NO_CACHE)
def estimate_batch(batch: LiveBatch) -> tuple[pd.DataFrame, Findings]:
    findings = Findings()
    fits = pd.DataFrame(
        [
            _fit(work.job, end, findings)
            for work in batch.work()
            for end in _due(work, batch.request.estimate_all)
        ]
    )
    if fits.empty:
        return fits, findings

    failed = validate("estimate", *estimate_suite(fits), "{model} on {fit_date:%Y-%m-%d}", findings).errors
    findings.quarantine("estimate", "model_fits", fits.loc[failed.index], failed)
    is_ok = ~fits.index.isin(failed.index)
    return fits.assign(
        status=np.where(is_ok, "ok", "fallback"),
        params=fits.params.map(json.dumps).where(is_ok),
        loglik=fits.loglik.where(is_ok),
        message=failed,
    ), findings


def _due(work: Work, estimate_all: bool) -> list[int]:
    """Positions of the windows' ends: each origin needs a fit from its own period, made on today's data."""
    job = work.job
    periods = job.plan.periods(job.dates.to_numpy())
    ends = [end for end in work.fits.index if end >= job.first_origin]
    due = {end for end in ends if job.dates[end] >= job.history.due_from}
    for origin in work.origins:
        latest = bisect_right(ends, origin) - 1
        is_forced = estimate_all and origin == work.newest
        if is_forced or latest < 0 or periods[ends[latest]] != periods[origin]:
            insort(ends, origin)
            due.add(origin)
    return sorted(due)


def _fit(job: Job, end: int, findings: Findings) -> dict[str, Any]:
    start = int(window_starts(np.array(end), job.window))
    estimate = Estimate({}, np.nan, converged=False)
    with isolated(findings, f"estimating {job}"):
        estimate = job.model.estimate(job.sample.cut(start, end + 1))
    return {
        **job.key,
        "fit_date": job.dates[end],
        "converged": bool(estimate.converged),
        "params": {name: float(value) for name, value in estimate.params.items()},
        "loglik": float(estimate.loglik),
        "window_start_date": job.dates[start],
        "observations": end - start + 1,
        "settings": job.plan.settings,
        **_plausibility(job, start, end),
    }


def _plausibility(job: Job, start: int, end: int) -> dict[str, float]:
    """Ratios near one if the window's calendar and units are right; NaN where it is too short to say."""
    window = job.sample.cut(start, end + 1)
    years = (job.dates[end] - job.dates[start]).days / 365.25
    has_both = ~np.isnan(window["rv"] + window["returns"])
    squares = np.sum(window["returns"][has_both] ** 2)
    return {
        "to_days_per_year": len(window) / years / job.history.days_per_year if years > 0.25 else np.nan,
        "rv_to_squared_returns": window["rv"][has_both].sum() / squares
        if has_both.sum() >= 100 and squares
        else np.nan,
    }
