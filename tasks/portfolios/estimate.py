"""Which origins a live job has to serve, and the estimations that they need."""

import json
from bisect import bisect_right, insort
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tasks.portfolios.jobs import PortfolioJob
from volmodels.multivariate.model import Params
from volmodels.sample import Positions


def origins_due(
    job: PortfolioJob, newest: int, done: pd.Series, due_from: pd.Timestamp, since: date | None
) -> Positions:
    """The newest, any missed or wanted from `since` on, and any whose data or weights have changed."""
    positions = np.arange(len(job.dates))
    earlier = done[done <= job.dates[max(newest, 0)]]
    is_wanted = (job.dates > earlier.max()) | (job.dates >= pd.Timestamp(since))
    is_new = (positions == newest) | (is_wanted & (positions < newest))
    is_revised = (job.dates >= due_from) & (job.dates >= done.min()) & (job.dates <= done.max())
    return np.flatnonzero((is_new | is_revised) & (positions >= job.first_origin))


def estimate_due(
    job: PortfolioJob, origins: Positions, stored: pd.DataFrame, due_from: pd.Timestamp, forced: int | None
) -> tuple[dict[int, Params | None], pd.DataFrame]:
    """The parameters by the end of their window, oldest first, and the rows of those that are new.

    Each origin needs a fit from its own period, made on today's data. The origin `forced` gets one anyway.
    """
    stored = stored[stored.settings == job.settings]
    texts = dict(zip(job.dates.get_indexer(stored.fit_date), stored.params, strict=True))
    ends, periods = (
        sorted(end for end in texts if end >= job.first_origin),
        job.plan.periods(job.dates.to_numpy()),
    )
    due = {end for end in ends if job.dates[end] >= due_from}
    for origin in origins:
        latest = bisect_right(ends, origin) - 1
        if origin not in ends and (
            origin == forced or latest < 0 or periods[ends[latest]] != periods[origin]
        ):
            insort(ends, origin)
            due.add(origin)
    rows = pd.DataFrame([_fit(job, end) for end in sorted(due)], sorted(due))
    texts |= rows.params.to_dict() if due else {}
    # Through JSON even when new, so that today's forecast is what the stored parameters give tomorrow.
    return {end: None if pd.isna(texts[end]) else json.loads(texts[end]) for end in ends}, rows


def _fit(job: PortfolioJob, end: int) -> dict[str, Any]:
    window, first = job.window(end), job.dates[job.start(end)]
    params, least = job.model.estimate(window), job.model.least_days(len(window.names))
    failure = None
    if params is None:
        failure = f"it needs {least} common days" if len(window) < least else "the fit did not converge"
    model, used = job.stand_in() if params is None else (job.model, params)
    stand_ins = ", ".join(model.stand_ins(used, window.names)) or None
    early = np.array(window.names)[model.lags(used, window).any(axis=1)]
    return {
        "symbol": job.holdings.portfolio,
        "model": job.plan.name,
        "fit_date": job.dates[end],
        "status": "fallback" if failure else "partial" if stand_ins else "ok",
        "params": None if params is None else json.dumps(params),
        "window_start_date": first,
        "observations": len(window),
        "early_closers": ", ".join(early) or None,
        "settings": job.settings,
        "message": failure or (stand_ins and f"the variance model failed for {stand_ins}"),
        "failure": failure,
        "stand_ins": stand_ins,
        "days_a_year": (len(window) - 1) * 365.25 / (job.dates[end] - first).days,
    }
