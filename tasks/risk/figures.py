"""From a segment of the walk-forward to VaR and expected shortfall, and what those must satisfy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from tasks.core.validation import FINITE, RowFailures, Suite, between, never, positive
from tasks.data.history import History
from tasks.forecasting.jobs import VarianceJob, jobs_for
from tasks.forecasting.live import LiveWork
from tasks.forecasting.plans import ModelPlan
from tasks.forecasting.walk_forward import Segment, fall_back
from tasks.risk.settings import RiskSettings
from volmodels.core.memo import Entry
from volmodels.risk.assessment import FIGURES, SQRT_TIME, compute_var_es
from volmodels.risk.return_forecast import ReturnForecast
from volmodels.risk.spec import LEAST_RETURNS, RiskSpec

#: A model that is fitted to several series gives its risk from the first of these.
TARGETS = ("close_to_close", "realized", "implied")
#: As a log return. Beyond it, over 99.99% of a long position is gone.
LARGEST_LOSS = 10.0
#: How far from the fallback a VaR may lie without a warning, as a factor.
USUAL_RANGE = 8.0
#: By figure, the column of its fallback, which rests on the historical volatility.
FALLBACK_COLUMNS = {name: f"fallback_{name}" for name in (*FIGURES, *SQRT_TIME)}


@dataclass(frozen=True)
class RiskWork(LiveWork):
    settings: RiskSettings


def risk_jobs(
    history: History, plans: Sequence[ModelPlan], as_of: date | None = None
) -> Iterator[VarianceJob]:
    """One job per plan, if any has enough returns: the first in `TARGETS` order that can run by `as_of`."""
    for plan in plans:
        able = [
            job
            for job in jobs_for(history, [plan])
            if np.isfinite(job.sample["returns"]).sum() >= LEAST_RETURNS
        ]
        yield from sorted(able, key=lambda job: (not job.can_run_by(as_of), TARGETS.index(job.model.target)))[
            :1
        ]


def segment_var_es(
    segment: Segment, return_forecasts: Sequence[ReturnForecast | None], spec: RiskSpec
) -> Entry:
    """VaR, ES and their fallbacks as arrays, with positions for dates. `risk_rows` makes them a table."""
    job = segment.job
    found = compute_var_es(job.returns, segment.windows, return_forecasts, spec, job.days, segment.origins)
    rows = found.rows.assign(method=found.rows.method.cat.codes).join(
        found.fallbacks.rename(columns=FALLBACK_COLUMNS)
    )
    return {name: values.to_numpy() for name, values in rows.items()}


def risk_rows(segment: Segment, columns: Entry, spec: RiskSpec, model: str) -> pd.DataFrame:
    dates = segment.job.dates.to_numpy()
    return pd.DataFrame(dict(columns)).assign(
        symbol=segment.job.key[0],
        model=model,
        method=pd.Categorical.from_codes(columns["method"], spec.methods),
        origin_date=dates[columns["origin"]],
        fit_date=dates[columns["fit"]],
    )


def _with_extremes(rows: pd.DataFrame) -> pd.DataFrame:
    figures = rows[list(FALLBACK_COLUMNS)].to_numpy()
    values_at_risk, shortfalls = rows[FIGURES[::2]].to_numpy(), rows[FIGURES[1::2]].to_numpy()
    return rows.assign(
        is_void=np.isnan(figures).any(axis=1),
        smallest_loss=figures.min(axis=1),
        largest_shortfall=shortfalls.max(axis=1),
        is_inverted=(shortfalls < values_at_risk).any(axis=1),
        to_stand_in=rows.value_at_risk / rows[FALLBACK_COLUMNS["value_at_risk"]],
    )


def _use_fallbacks(rows: pd.DataFrame, failures: RowFailures) -> pd.DataFrame:
    """For figures that are missing or impossible, unless the fallback is impossible too."""
    has_failed = rows[list(FALLBACK_COLUMNS)].isna().any(axis=1) | rows.index.isin(failures.errors.index)
    rows = fall_back(rows, has_failed, FALLBACK_COLUMNS)
    return rows[(rows.value_at_risk > 0) & (rows.expected_shortfall <= LARGEST_LOSS)]


RISK_FORECASTS = Suite(
    "risk_forecasts",
    "{model}, {method} from {origin_date:%Y-%m-%d}, horizon {horizon}, level {level}",
    [
        positive("smallest_loss", "a VaR or an expected shortfall is no loss"),
        between("largest_shortfall", -FINITE, LARGEST_LOSS, "the expected shortfall is absurdly large"),
        never("is_inverted", "the expected shortfall is below the VaR"),
        never("is_void", "the model or the method failed, and a fallback stands in", "warning"),
        between(
            "to_stand_in",
            1 / USUAL_RANGE,
            USUAL_RANGE,
            "the VaR is far from what the historical volatility implies",
            "warning",
        ),
    ],
    derive=_with_extremes,
    repair=_use_fallbacks,
    shown=["symbol", "model", "method", "origin_date", "horizon", "level", *FIGURES, "fit_date"],
)
