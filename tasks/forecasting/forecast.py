"""The forecast stage: estimate what is due, and let the stored parameters filter the new data."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.cache import Cache, memo_path
from tasks.core.problems import Kind, Problem
from tasks.core.rows import Rows, as_frame
from tasks.core.run import Run
from tasks.core.stage import Computed, Stage, Tables, isolated
from tasks.core.text import some_of
from tasks.core.validation import FINITE, Findings, Suite, Verdict, between, never
from tasks.data.history import History, load_histories
from tasks.data.series import tables_of
from tasks.data.vintages import with_vintages
from tasks.forecasting.doubts import Doubt, doubts_about, with_doubts
from tasks.forecasting.jobs import FORECASTS, jobs_for
from tasks.forecasting.plans import ModelPlan, code_of, series_of
from tasks.forecasting.walk_forward import Key, Live, Segment, estimate_due, walk_forward
from warehouse import forecasts as stored
from warehouse import ledger
from warehouse.chains import symbols_with_chains_alone
from warehouse.forecasts import JOB, Origins
from warehouse.revisions import supersede_live

log = logging.getLogger("volcast")

#: A backfill has many origins for each symbol, and so smaller batches.
SYMBOLS_PER_BATCH, BACKFILLED_DAYS_PER_BATCH = 100, 10_000


def _with_largest_param(fits: pd.DataFrame) -> pd.DataFrame:
    largest = [np.max(np.abs([0.0, *params.values()])) for params in fits.params]
    return fits.assign(has_failed=~fits.converged, largest_param=largest).fillna({"largest_param": np.inf})


def _mark_failed(fits: pd.DataFrame, verdict: Verdict) -> pd.DataFrame:
    is_ok = ~fits.index.isin(verdict.errors.index)
    return fits.assign(
        status=np.where(is_ok, "ok", "fallback"),
        params=fits.params.map(json.dumps).where(is_ok),
        loglik=fits.loglik.where(is_ok),
        message=verdict.errors,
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


@dataclass(frozen=True)
class Request:
    """What a live run is asked for."""

    plans: Sequence[ModelPlan]
    horizons: Sequence[int]
    #: Every origin from this date on is wanted, and not only those since the last run.
    since: date | None = None
    #: Whether each model is also estimated at the newest origin, due or not.
    estimate_all: bool = False


@dataclass(frozen=True)
class LiveWork:
    symbol: str
    #: None if it has no data, or no longer.
    history: History | None
    schedule: Live
    stage_settings: Any
    cache: Cache | None


@dataclass
class LiveStage(Stage):
    """A stage that takes the last steps of the walk-forward for each symbol: the forecasts, or their VaR."""

    request: Request

    def __post_init__(self) -> None:
        self.reads = tables_of(series_of(self.request.plans))

    def stored_origins(self, run: Run) -> Mapping[Key, Origins]:
        return stored.stored_origins(run.db, run.as_of)

    def plan(self, run: Run) -> list[str]:
        """All symbols of the run, as the newest origin is made again under today's settings."""
        since = self.request.since
        days = ((run.as_of or date.today()) - since).days if since else 1
        self.batch_size = min(1 + BACKFILLED_DAYS_PER_BATCH // max(days, 1), SYMBOLS_PER_BATCH)
        self._progress, self._of_fits = self.progress(run), ledger.progress(run.db, Forecast.name)
        self._origins: dict[str, dict[Key, Origins]] = defaultdict(dict)
        for key, origins in self.stored_origins(run).items():
            self._origins[key[0]][key] = origins
        return run.symbols

    def load_work(
        self, run: Run, symbols: list[str], settings: Any, is_wanted: bool = True
    ) -> list[LiveWork]:
        schedules = {symbol: self._schedule(run, symbol) for symbol in symbols}
        histories = self._load_histories(run, schedules) if is_wanted else {}
        return [
            LiveWork(symbol, history, schedule, settings, history and history.memo)  # type: ignore[arg-type]
            for symbol, schedule in schedules.items()
            for history in [histories.get(symbol)]
        ]

    def _schedule(self, run: Run, symbol: str) -> Live:
        plans, done, is_forecast = self.request.plans, self._progress[symbol], self.name == Forecast.name
        forced = {plan.name for plan in plans} if self.request.estimate_all else done.edited(code_of(plans))
        return Live(
            run.as_of,
            self.request.since,
            self._origins[symbol],
            done.due_from,
            fits_due_from=self._of_fits[symbol].due_from,
            stores_fits=is_forecast,
            forced=sorted(forced) if is_forecast else (),
        )

    def _load_histories(self, run: Run, schedules: dict[str, Live]) -> dict[str, History]:
        """Also gives each schedule its stored fits."""
        settings = {plan.name: plan.settings for plan in self.request.plans}
        first = {
            symbol: ledger.earliest(
                live.first_date, *(o.latest for key, o in live.done.items() if key[1] in settings)
            )
            for symbol, live in schedules.items()
        }
        for symbol, model, target, day, params in stored.stored_fits(run.db, first, settings):
            schedules[symbol].fits[symbol, model, target][day] = params
        histories = load_histories(run.db, list(schedules), series=series_of(self.request.plans))
        since = {symbol: schedule.first_date for symbol, schedule in schedules.items()}
        return {
            each.symbol: replace(each, memo=self._cache(run, each.symbol))
            for each in with_vintages(run.db, histories, since)
        }

    def _cache(self, run: Run, symbol: str) -> Cache:
        """What the forecasts have worked out serves a later stage too."""
        of_forecasts = memo_path(run.home, symbol)
        if self.name == Forecast.name:
            return Cache(of_forecasts)
        return Cache(memo_path(run.home, symbol, self.name), also=of_forecasts)


def store_live(
    stage: Stage,
    run: Run,
    work: Mapping[str, tuple[Any, Live]],
    tables: Tables,
    keys: Mapping[str, list[str]],
    code: Mapping[str, str],
) -> None:
    """`work` has each symbol's data and schedule, and `keys` each table's key, with the date last."""
    published = [
        (symbol, day) for symbol, (data, live) in work.items() if data for day in live.published_dates(data)
    ]
    kept = pd.DataFrame(published, columns=["symbol", "date"])
    for table, key in keys.items():
        own = kept if key[-1] == "origin_date" else kept[:0]  # a fit also serves later origins
        supersede_live(run.db, stage.name, table, key, list(work), tables[table], own, run.id)
    stage.record(run, work, through=run.as_of, code=code)
    for symbol, (data, live) in work.items():
        if data and (due_from := live.due_again_from(data)):
            stage.record(run, [symbol], through=run.as_of, code=code, due_from=due_from)


def in_turn(segments: Sequence[list[Segment]]) -> Iterator[list[Segment]]:
    """Each symbol's segments. What its models share is large, and is let go before the next symbol's turn."""
    for own in filter(None, segments):
        yield own
        if memo := own[0].job.history.memo:
            memo.drop_shared()


@dataclass
class Forecast(LiveStage):
    name = "forecast"
    writes = ("model_fits", "forecasts", "forecast_origins")
    suites = (FITS, FORECASTS)

    def plan(self, run: Run) -> list[str]:
        self._tried: set[str] = set()
        return super().plan(run)

    def load(self, run: Run, items: list[str]) -> list[LiveWork]:
        return self.load_work(run, items, self.request)

    @classmethod
    def compute(cls, batch: Sequence[LiveWork], findings: Findings) -> Computed:
        request: Request = batch[0].stage_settings
        jobs_on = partial(jobs_for, plans=request.plans)
        segments = [
            list(walk_forward(work.history, jobs_on, work.schedule)) for work in batch if work.history
        ]
        fits = estimate_due(in_turn(segments), FITS, findings)
        parts: list[Rows] = []
        doubts: list[Doubt] = []
        for segment in (each for own in in_turn(segments) for each in own if len(each.origins)):
            with isolated(findings, f"forecasting {segment.job}", segment.job.key[0]):
                parts += segment.job.forecast(segment, request.horizons)
                doubts += doubts_about(segment)
        made = with_doubts(as_frame(parts), doubts) if parts else pd.DataFrame(columns=["symbol"])
        tried = made[["symbol"]].drop_duplicates()
        return Computed({FITS.table: fits, FORECASTS.table: made, "tried": tried}, range(len(batch)))

    def store(self, run: Run, done: list[LiveWork], tables: Tables) -> None:
        rows, tried = tables[FORECASTS.table], set(tables["tried"].symbol)
        for symbol in sorted(tried - set(rows.symbol.unique())):
            run.findings.problems.append(no_forecast(symbol, symbol, "its prices do not move or move"))
        if len(rows):
            days_per_year = {work.symbol: work.history.days_per_year for work in done if work.history}
            rows["volatility"] = np.sqrt(rows.variance * rows.symbol.map(days_per_year).astype(float))
        keys = {FITS.table: [*JOB, "fit_date"], FORECASTS.table: [*JOB, "origin_date"]}
        work = {each.symbol: (each.history, each.schedule) for each in done}
        store_live(self, run, work, tables, keys, code_of(self.request.plans))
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


def no_forecast(symbol: str, source: str, how: str) -> Problem:
    """Even the fallback was rejected."""
    return Problem(Kind.DATA, f"no forecast is possible, as {how} absurdly", symbol, source)
