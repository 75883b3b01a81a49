"""The estimate stage: fit what is new, due by its schedule, or rests on revised data."""

import json
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.batches import isolated
from tasks.core.validate import Findings, validate
from tasks.forecasting.jobs import Job
from tasks.forecasting.suites import estimate_suite
from tasks.forecasting.work import Key, Work
from volmodels.core.model import Estimate
from volmodels.core.windows import window_starts


def estimate(works: list[Work], findings: Findings) -> list[dict[str, Any]]:
    """By date, so that models which rest on the same members follow each other."""
    due = [(end, work.job) for work in works for end in work.fits_due]
    return [_fit(job, end, findings) for end, job in sorted(due, key=lambda each: each[1].dates[each[0]])]


def checked_fits(estimates: list[dict[str, Any]], findings: Findings) -> pd.DataFrame:
    fits = pd.DataFrame(estimates)
    if fits.empty:
        return fits
    failed = validate("estimate", *estimate_suite(fits), "{model} on {fit_date:%Y-%m-%d}", findings).errors
    findings.quarantine("estimate", "model_fits", fits.loc[failed.index], failed)
    is_ok = ~fits.index.isin(failed.index)
    return fits.assign(
        status=np.where(is_ok, "ok", "fallback"),
        params=fits.params.map(json.dumps).where(is_ok),
        loglik=fits.loglik.where(is_ok),
        message=failed,
    )


def with_fits(works: list[list[Work]], fits: pd.DataFrame) -> list[list[Work]]:
    """The works as they stand once these fits are stored, and those on revised data are gone."""
    new: dict[Key, dict[int, str | None]] = defaultdict(dict)
    for fit in fits.itertuples():
        new[fit.symbol, fit.model, fit.target][fit.end] = fit.params if fit.status == "ok" else None

    def renewed(work: Work) -> Work:
        sound = {end: params for end, params in work.fits.items() if end < work.job.first_revised}
        return replace(work, fits=sound | new[tuple(work.job.key.values())])

    return [[renewed(work) for work in own] for own in works]


def _fit(job: Job, end: int, findings: Findings) -> dict[str, Any]:
    start = int(window_starts(np.array(end), job.window))
    estimate = Estimate({}, np.nan, converged=False)
    with isolated(findings, f"estimating {job}"):
        estimate = job.model.estimate(job.sample.cut(start, end + 1))
    return {
        **job.key,
        "end": end,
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
