"""What the live stages share: loading the last steps of the walk-forward, and storing their results."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import pandas as pd

from tasks.core.cache import Cache
from tasks.core.problems import Kind, Problem
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.data.history import load_histories
from tasks.data.series import tables_of
from tasks.data.vintages import with_vintages
from tasks.forecasting.plans import ModelPlan, code_of, series_of
from tasks.forecasting.walk_forward import Key, LiveSchedule, Segment
from warehouse import forecasts as stored
from warehouse import ledger
from warehouse.forecasts import Origins
from warehouse.revisions import supersede_live

#: The stage that stores the fits. Others use them.
FITTING_STAGE = "forecast"
#: A backfill has many origins for each symbol, and so smaller batches.
SYMBOLS_PER_BATCH, BACKFILLED_DAYS_PER_BATCH = 100, 10_000


@dataclass(frozen=True)
class Request:
    """What a live run is asked for."""

    plans: Sequence[ModelPlan]
    horizons: Sequence[int]
    #: Every origin from this date on is wanted, and not only those since the last run.
    since: date | None = None
    #: Whether each model is also estimated at the newest origin, due or not.
    estimate_all: bool = False

    def to_estimate(self, done: ledger.Progress) -> set[str]:
        """The models to estimate at the newest origin, due or not: all, or those whose code has changed."""
        return {plan.name for plan in self.plans} if self.estimate_all else done.edited(code_of(self.plans))


@dataclass(frozen=True)
class LiveWork:
    symbol: str
    #: A history, or a portfolio's holdings. None if it has no data, or they have been removed.
    data: Any
    schedule: LiveSchedule
    request: Request

    @property
    def cache(self) -> Cache | None:
        return getattr(self.data, "memo", None)


@dataclass
class LiveStage(Stage):
    """It runs the symbols' variance models from the origins that are due: for forecasts, or for their VaR."""

    request: Request

    def __post_init__(self) -> None:
        self.reads = tables_of(series_of(self.request.plans))

    @abstractmethod
    def stored_origins(self, run: Run) -> Mapping[Key, Origins]: ...

    @abstractmethod
    def cache(self, run: Run, symbol: str) -> Cache: ...

    def plan(self, run: Run) -> list[str]:
        """All symbols of the run, as the newest origin is made again under today's settings."""
        since = self.request.since
        days = ((run.as_of or date.today()) - since).days if since else 1
        self.batch_size = min(1 + BACKFILLED_DAYS_PER_BATCH // max(days, 1), SYMBOLS_PER_BATCH)
        self._progress, self._of_fits = self.progress(run), ledger.progress(run.db, FITTING_STAGE)
        self._origins: dict[str, dict[Key, Origins]] = defaultdict(dict)
        running = {plan.name for plan in self.request.plans}
        for key, origins in self.stored_origins(run).items():
            if key[1] in running:
                self._origins[key[0]][key] = origins
        return run.symbols

    def schedule(self, run: Run, symbol: str) -> LiveSchedule:
        own, of_fits = self._progress[symbol], self._of_fits[symbol]
        live = LiveSchedule(
            run.as_of, self.request.since, self._origins[symbol], own.due_from, of_fits.due_from
        )
        if self.name == FITTING_STAGE:
            return replace(live, forced=self.request.to_estimate(own))
        return replace(live, stores_fits=False)

    def load(self, run: Run, items: list[str]) -> Sequence[LiveWork]:
        plans, schedules = self.request.plans, {symbol: self.schedule(run, symbol) for symbol in items}
        settings = {plan.name: plan.settings for plan in plans}
        since = {symbol: live.first_date for symbol, live in schedules.items()}
        for symbol, model, target, day, params in stored.stored_fits(run.db, since, settings):
            schedules[symbol].fits[symbol, model, target][day] = params
        histories = {
            each.symbol: replace(each, memo=self.cache(run, each.symbol))
            for each in with_vintages(run.db, load_histories(run.db, items, series=series_of(plans)), since)
        }
        return [LiveWork(symbol, histories.get(symbol), schedules[symbol], self.request) for symbol in items]


def store_live(
    stage: Stage, run: Run, done: Sequence[LiveWork], tables: Tables, keys: Mapping[str, list[str]]
) -> None:
    """`keys` has the key by which each table's rows are superseded, with the date last."""
    symbols, with_data = [work.symbol for work in done], [work for work in done if work.data]
    pairs = [(work.symbol, day) for work in with_data for day in work.schedule.kept_dates(work.data)]
    kept = pd.DataFrame(pairs, columns=["symbol", "date"])
    for table, key in keys.items():
        staying = kept if key[-1] == "origin_date" else kept[:0]  # a fit also serves later origins
        supersede_live(run.db, stage.name, table, key, symbols, tables[table], staying, run.id)
    # Symbols with the same dates are recorded together.
    by_dates: dict[tuple[Any, Any], list[str]] = defaultdict(list)
    for work in done:
        through = due_from = None
        if work.data:
            dates, due_from = work.data.dates, work.schedule.due_again_from(work.data)
            through = next(iter(dates[dates <= pd.Timestamp(run.as_of or date.max)][-1:]), None)
        by_dates[through, due_from].append(work.symbol)
    for (through, due_from), own in by_dates.items():
        stage.record(run, own, through=through, code=code_of(done[0].request.plans), due_from=due_from)


def in_turn(segments: Sequence[list[Segment]]) -> Iterator[list[Segment]]:
    """Yield each symbol's segments, and then free the arrays that its models shared in memory."""
    for own in filter(None, segments):
        yield own
        if memo := own[0].job.history.memo:
            memo.drop_shared()


def each_segment(segments: Sequence[list[Segment]]) -> Iterator[Segment]:
    """Those that have origins, and are not there only for their fits."""
    return (segment for own in in_turn(segments) for segment in own if len(segment.origins))


def no_forecast(symbol: str, source: str, cause: str) -> Problem:
    """The problem of a symbol or portfolio for which even the fallback forecast was rejected."""
    return Problem(Kind.DATA, f"no forecast is possible, as {cause}", symbol, source)
