"""The estimations that a live job's origins need."""

import json
from typing import Any

import numpy as np
import pandas as pd

from tasks.forecasting.due import fits_due
from tasks.risk.portfolios.jobs import PortfolioJob
from volmodels.core.sample import Positions
from volmodels.multivariate.model import Params


def estimate_due(
    job: PortfolioJob, origins: Positions, stored: pd.DataFrame, forced: int | None
) -> tuple[dict[int, Params | None], pd.DataFrame]:
    """The parameters by the end of their window, oldest first, and the rows of those that are new."""
    stored = stored[stored.settings == job.settings]
    texts = dict(zip(job.dates.get_indexer(stored.fit_date), stored.params, strict=True))
    due = fits_due(job, texts, origins.tolist(), forced)
    rows = pd.DataFrame([_fit(job, end) for end in due], due)
    texts |= rows.params.to_dict() if due else {}
    ends = sorted(end for end in texts if end >= job.first_origin)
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
