"""The forecast stage: estimate what is due, and let the stored parameters filter the new data."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from tasks.core.cache import Cache, memo_path
from tasks.core.problems import Kind, Problem
from tasks.core.rows import Rows, as_frame
from tasks.core.run import Run
from tasks.core.stage import Computed, Tables, isolated
from tasks.core.text import some_of
from tasks.core.validation import FINITE, Findings, RowFailures, Suite, between, never
from tasks.forecasting.doubts import Doubt, doubts_about, with_doubts
from tasks.forecasting.jobs import FORECASTS, jobs_for
from tasks.forecasting.live import (
    FITTING_STAGE,
    LiveStage,
    LiveWork,
    each_segment,
    in_turn,
    no_forecast,
    store_live,
)
from tasks.forecasting.walk_forward import Key, estimate_due, walk_forward
from warehouse import forecasts as stored
from warehouse.chains import symbols_with_chains_alone
from warehouse.forecasts import JOB, Origins

log = logging.getLogger("volcast")


def _with_largest_param(fits: pd.DataFrame) -> pd.DataFrame:
    largest = [np.max(np.abs([0.0, *params.values()])) for params in fits.params]
    return fits.assign(has_failed=~fits.converged, largest_param=largest).fillna({"largest_param": np.inf})


def _mark_failed(fits: pd.DataFrame, failures: RowFailures) -> pd.DataFrame:
    is_ok = ~fits.index.isin(failures.errors.index)
    return fits.assign(
        status=np.where(is_ok, "ok", "fallback"),
        params=fits.params.map(json.dumps).where(is_ok),
        loglik=fits.loglik.where(is_ok),
        message=failures.errors,
    )


FITS = Suite(
    "model_fits",
    "{model} on {fit_date:%Y-%m-%d}",
    [
        never("has_failed", "the fit did not converge"),
        between("largest_param", 0.0, FINITE, "a parameter is not finite"),
        between("loglik", -FINITE, FINITE, "the likelihood is infinite"),
        between("observations", 250, FINITE, "estimated on fewer than 250 days", "warning"),
        between(
            "to_days_per_year",
            0.0,
            1.1,
            "more rows a year than trading days, so volatility is understated: check --calendar",
            "warning",
        ),
        between(
            "rv_to_squared_returns",
            0.2,
            3.0,
            "rv is out of scale with the returns: check its unit, and that it is a variance",
            "warning",
        ),
    ],
    derive=_with_largest_param,
    repair=_mark_failed,
    stage="estimate",
)


@dataclass
class Forecast(LiveStage):
    name = FITTING_STAGE
    writes = ("model_fits", "forecasts", "forecast_origins")
    suites = (FITS, FORECASTS)

    def plan(self, run: Run) -> list[str]:
        self._tried: set[str] = set()
        return super().plan(run)

    def stored_origins(self, run: Run) -> Mapping[Key, Origins]:
        return stored.stored_origins(run.db, run.as_of)

    def cache(self, run: Run, symbol: str) -> Cache:
        return Cache(memo_path(run.home, symbol))

    @classmethod
    def compute(cls, batch: Sequence[LiveWork], findings: Findings) -> Computed:
        request = batch[0].request
        jobs_on = partial(jobs_for, plans=request.plans)
        segments = [list(walk_forward(work.data, jobs_on, work.schedule)) for work in batch if work.data]
        fits = estimate_due(in_turn(segments), FITS, findings)
        parts: list[Rows] = []
        doubts: list[Doubt] = []
        for segment in each_segment(segments):
            with isolated(findings, f"forecasting {segment.job}", segment.job.key[0]):
                parts += segment.job.forecast(segment, request.horizons)
                doubts += doubts_about(segment)
        made = with_doubts(as_frame(parts), doubts) if parts else pd.DataFrame(columns=["symbol"])
        tried = made[["symbol"]].drop_duplicates()
        return Computed({FITS.table: fits, FORECASTS.table: made, "tried": tried}, range(len(batch)))

    def store(self, run: Run, done: list[LiveWork], tables: Tables) -> None:
        rows, tried = tables[FORECASTS.table], set(tables["tried"].symbol)
        for symbol in sorted(tried - set(rows.symbol.unique())):
            cause = "its prices do not move or move absurdly"
            run.findings.problems.append(no_forecast(symbol, symbol, cause))
        if len(rows):
            days_per_year = {work.symbol: work.data.days_per_year for work in done if work.data}
            rows["volatility"] = np.sqrt(rows.variance * rows.symbol.map(days_per_year).astype(float))
        keys = {FITS.table: [*JOB, "fit_date"], FORECASTS.table: [*JOB, "origin_date"]}
        store_live(self, run, done, tables, keys)
        self._tried |= tried

    def finish(self, run: Run) -> None:
        stored.keep_first_issued(run.db, run.id)
        stored.update_origins(run.db)
        left_out = [symbol for symbol in run.symbols if symbol not in self._tried]
        if alone := sorted(set(symbols_with_chains_alone(run.db)) & set(left_out)):
            log.warning(
                "forecast: none yet for %s: the option chains are stored (see option_chains), "
                "but the models need prices, or a longer history of implied volatility",
                ", ".join(alone[:10]),
            )
        if not (left_out := [symbol for symbol in left_out if symbol not in alone]):
            return
        fewest = min(plan.min_window for plan in self.request.plans)
        by_when = "" if run.as_of is None else f" by {run.as_of}"
        cause = f"no forecast for {some_of(left_out)}: too little data{by_when}"
        problem = Problem(Kind.DATA, cause, remedy=f"the models need at least {fewest} days")
        if self._tried:
            log.warning("forecast: %s", problem)
        else:
            run.findings.problems.append(problem)
