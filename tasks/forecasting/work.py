"""What a live run has to do for a batch, given what the warehouse holds already."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from tasks.forecasting.doubts import Doubt, input_doubts, split_doubts
from tasks.forecasting.due import fits_due, newest_origin, origins_due
from tasks.forecasting.hindsight import Hindsight
from tasks.forecasting.history import History
from tasks.forecasting.jobs import Job, jobs_for
from tasks.forecasting.plans import ModelPlan
from volmodels.core.sample import Positions
from volmodels.core.windows import Windows, window_starts
from warehouse.database import Database
from warehouse.forecasts import Origins, oldest_fits_needed, stored_fits, stored_origins

#: Symbol, model and target.
Key = tuple[str, ...]
#: Parameters as JSON, or None for a failed fit, by the position of the window's end.
Fits = Mapping[int, str | None]


@dataclass(frozen=True)
class Request:
    plans: Sequence[ModelPlan]
    horizons: Sequence[int]
    #: The last origin wanted; None for the newest data.
    as_of: date | None
    #: Whether each model is also estimated at the newest origin, due or not.
    estimate_all: bool = False
    hindsight: Hindsight = field(default_factory=Hindsight)
    #: Every origin from this date on is wanted, and not only those since the last run.
    since: date | None = None

    @property
    def series(self) -> set[str]:
        """All that its models read."""
        models = [model for plan in self.plans for model in plan.models().values()]
        return {name for model in models for name in (*model.needs, *model.uses, model.observed_column)}


@dataclass(frozen=True)
class Work:
    job: Job
    origins: Positions
    fits: Fits
    #: The ends of the windows to estimate on.
    fits_due: list[int]

    def doubts(self, splits: pd.DataFrame | None) -> Iterator[Doubt]:
        """Given the unconfirmed `splits` of its symbol."""
        job = self.job
        if splits is not None and job.model.target != "implied":
            owner = job.history.symbol, job.plan.name
            yield from split_doubts(owner, splits, job.dates, self.origins, self.fits, job.plan.window)
        yield from input_doubts(job, self.origins)

    def estimations(self) -> tuple[Windows, list[dict[str, float] | None]]:
        """The fits that serve the origins: their windows, and their parameters or None."""
        every = np.array(sorted(self.fits))
        serving = every[every.searchsorted(self.origins, "right") - 1]
        is_last = np.append(serving[1:] != serving[:-1], True)
        ends = serving[is_last]
        windows = Windows(window_starts(ends, self.job.window), ends, self.origins[is_last])
        return windows, [json.loads(text) if (text := self.fits[end]) else None for end in ends]


class Progress(NamedTuple):
    """How far earlier runs have come, read once for all batches."""

    origins: dict[Key, Origins]
    oldest_fits: dict[str, date]

    @classmethod
    def load(cls, db: Database, request: Request) -> "Progress":
        settings = {plan.name: plan.settings for plan in request.plans}
        since = min(filter(None, [request.since, request.as_of]), default=None)
        return cls(stored_origins(db, request.as_of), oldest_fits_needed(db, settings, since))


@dataclass(frozen=True)
class LiveBatch:
    request: Request
    histories: list[History]
    fits: dict[Key, dict[date, str | None]]
    origins: dict[Key, Origins]

    @classmethod
    def load(cls, db: Database, request: Request, progress: Progress, symbols: list[str]) -> "LiveBatch":
        chosen, settings = set(symbols), {plan.name: plan.settings for plan in request.plans}
        since = min(progress.oldest_fits.get(symbol, date.max) for symbol in symbols)
        fits: dict[Key, dict[date, str | None]] = defaultdict(dict)
        for symbol, model, target, fit_date, params, made_with in stored_fits(db, symbols, since):
            if made_with == settings.get(model):
                fits[symbol, model, target][fit_date] = params
        origins = {key: done for key, done in progress.origins.items() if key[0] in chosen}
        return cls(request, request.hindsight.histories(db, symbols, request.series), dict(fits), origins)

    def work(self, history: History) -> Iterator[Work]:
        for job in jobs_for(history, self.request.plans):
            if len((work := self._plan(job)).origins):
                yield work

    def _plan(self, job: Job) -> Work:
        key, request = tuple(job.key.values()), self.request
        origins = origins_due(job, self.origins.get(key), request.as_of, request.since)
        if closed := request.hindsight.closed.get(job.history.symbol):
            origins = origins[~job.dates[origins].isin(closed)]
        dates, ends = job.dates.to_numpy(), {day: newest_origin(job, day) for day in self.fits.get(key, ())}
        fits = {end: self.fits[key][day] for day, end in ends.items() if dates[end] == np.datetime64(day)}
        forced = newest_origin(job, request.as_of) if request.estimate_all else None
        return Work(job, origins, fits, fits_due(job, fits, origins.tolist(), forced))
