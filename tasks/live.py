"""What the estimate and forecast stages have to do for a batch, given what the warehouse holds already."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from tasks.hindsight import Hindsight
from tasks.history import History
from tasks.jobs import Job, jobs_for
from tasks.plans import ModelPlan
from volmodels.sample import Positions
from volmodels.windows import Windows, window_starts
from warehouse.database import Database
from warehouse.forecasts import stored_fits, stored_origins

SYMBOLS_PER_BATCH = 25


@dataclass(frozen=True)
class Request:
    plans: Sequence[ModelPlan]
    horizons: Sequence[int]
    #: The last origin wanted; None for the newest data.
    as_of: date | None
    #: Whether each model is also estimated at the newest origin, due or not.
    estimate_all: bool = False
    hindsight: Hindsight = field(default_factory=Hindsight)


@dataclass(frozen=True)
class Work:
    job: Job
    #: Origins to forecast from: the newest, any missed since the last run, and any whose data was revised.
    origins: Positions
    #: Position of the newest origin; None if the job has too few days by `as_of`.
    newest: int | None
    #: Stored parameters as JSON (missing for a failed fit), indexed by the position of the window's end.
    fits: pd.Series

    def estimations(self) -> tuple[Windows, list[dict[str, float] | None]]:
        """The stored fits that serve the origins: their windows, and their parameters or None."""
        fit = self.fits.index.searchsorted(self.origins, "right") - 1
        last_origins = pd.Series(self.origins).groupby(fit).max()
        ends = self.fits.index[last_origins.index].to_numpy()
        windows = Windows(window_starts(ends, self.job.window), ends, last_origins.to_numpy())
        return windows, [None if pd.isna(text) else json.loads(text) for text in self.fits.loc[ends]]


@dataclass(frozen=True)
class LiveBatch:
    request: Request
    histories: list[History]
    fits: pd.DataFrame
    origins: pd.DataFrame

    @classmethod
    def load(cls, db: Database, request: Request, symbols: list[str]) -> "LiveBatch":
        histories = request.hindsight.histories(db, symbols)
        return cls(request, histories, stored_fits(db, symbols), stored_origins(db, symbols))

    def work(self) -> Iterator[Work]:
        fits, origins = (
            dict(list(rows.groupby(["symbol", "model", "target"]))) for rows in (self.fits, self.origins)
        )
        for history in self.histories:
            for job in jobs_for(history, self.request.plans):
                key = tuple(job.key.values())
                work = self._plan(
                    job, fits.get(key, self.fits[:0]), origins.get(key, self.origins[:0]).origin_date
                )
                if len(work.origins):
                    yield work

    def _plan(self, job: Job, fits: pd.DataFrame, done: pd.Series) -> Work:
        as_of = self.request.as_of
        newest = (
            len(job.dates) - 1 if as_of is None else job.dates.searchsorted(pd.Timestamp(as_of), "right") - 1
        )
        earlier = done[done <= job.dates[max(newest, 0)]]
        first = newest if earlier.empty else min(newest, job.dates.searchsorted(earlier.max(), "right"))
        # From the first revised origin to the last, so that a day which arrives late gets its forecast too.
        revised = (job.dates >= job.history.due_from) & (job.dates >= done.min()) & (job.dates <= done.max())
        origins = np.union1d(np.arange(first, newest + 1), np.flatnonzero(revised))
        if closed := self.request.hindsight.closed.get(job.history.symbol):
            origins = origins[~job.dates[origins].isin(closed)]

        fits = fits[fits.settings == job.plan.settings]
        params = pd.Series(fits.params.to_numpy(), job.dates.get_indexer(fits.fit_date))
        is_ready = newest >= job.first_origin
        return Work(
            job, origins[origins >= job.first_origin], newest if is_ready else None, params[params.index >= 0]
        )
