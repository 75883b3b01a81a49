"""The forecast stage: stored parameters filter the new data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tasks.core.batches import isolated
from tasks.core.rows import Rows, as_frame
from tasks.core.validate import Findings
from tasks.forecasting.fallback import check_forecasts
from tasks.forecasting.suites import forecast_suite
from tasks.forecasting.work import Work


def forecast(works: list[Work], horizons: Sequence[int], findings: Findings) -> list[Rows]:
    parts = []
    for work in works:
        with isolated(findings, f"forecasting {work.job}"):
            job, (windows, params) = work.job, work.estimations()
            rolled = job.model.roll_with(params, job.sample, windows, horizons)
            parts += job.rows(windows, rolled, horizons, work.origins)
    return parts


def checked_forecasts(
    parts: list[Rows], days_per_year: Mapping[str, int], findings: Findings
) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame()
    made = as_frame(parts)
    rows = check_forecasts("forecast", "forecasts", forecast_suite, made, findings)
    findings.problems += [
        f"{symbol}: no forecast is possible, as its prices do not move or move absurdly"
        for symbol in sorted(set(made.symbol.unique()) - set(rows.symbol.unique()))
    ]
    return rows.assign(volatility=np.sqrt(rows.variance * rows.symbol.map(days_per_year).astype(float)))
