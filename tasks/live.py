"""What the estimate and forecast stages have to do for a batch, given what the warehouse holds already."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from tasks.history import History, load_histories
from tasks.jobs import Job, jobs_for
from tasks.plans import ModelPlan
from volmodels.sample import Positions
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


@dataclass(frozen=True)
class Work:
    job: Job
    #: Origins to forecast from: the newest, any missed since the last run, and any whose data was revised.
    origins: Positions
    #: Position of the newest origin; None if the job has too few days by `as_of`.
    newest: int | None
    #: Stored parameters as JSON (missing for a failed fit), indexed by the position of the window's end.
    fits: pd.Series


@dataclass(frozen=True)
class LiveBatch:
    request: Request
    histories: list[History]
    fits: pd.DataFrame
    origins: pd.DataFrame

    @classmethod
    def load(cls, db: Database, request: Request, symbols: list[str]) -> "LiveBatch":
        return cls(
            request, load_histories(db, symbols), stored_fits(db, symbols), stored_origins(db, symbols)
        )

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

        fits = fits[fits.settings == job.plan.settings]
        params = pd.Series(fits.params.to_numpy(), job.dates.get_indexer(fits.fit_date))
        is_ready = newest >= job.first_origin
        return Work(
            job, origins[origins >= job.first_origin], newest if is_ready else None, params[params.index >= 0]
        )
