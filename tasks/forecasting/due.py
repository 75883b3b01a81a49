"""What a live run owes one model, of a symbol or of a portfolio. Positions count the model's `dates`."""

from bisect import bisect_right, insort
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Protocol

import numpy as np
import pandas as pd

from tasks.forecasting.plans import ModelPlan
from volmodels.core.sample import Positions
from warehouse.forecasts import Origins


class Scheduled(Protocol):
    plan: ModelPlan
    dates: pd.DatetimeIndex
    first_origin: int
    first_revised: int


def newest_origin(job: Scheduled, as_of: date | None) -> int:
    """-1 if it has no date by `as_of`."""
    return _days_through(job, as_of) - 1


def origins_due(job: Scheduled, done: Origins | None, as_of: date | None, since: date | None) -> Positions:
    """The newest, any missed since the last run or wanted from `since` on, and any whose data was revised."""
    newest = newest_origin(job, as_of)
    first, revised = min(newest, _days_before(job, since)), np.arange(0)
    if done:
        first = min(first, _days_through(job, done.latest))
        # From the first revised origin to the last, so that a late day gets its forecast too.
        start = max(job.first_revised, _days_before(job, done.first))
        revised = np.arange(start, _days_through(job, done.last))
    origins = np.union1d(np.arange(first, newest + 1), revised)
    return origins[origins >= job.first_origin]


def fits_due(job: Scheduled, stored: Iterable[int], origins: Sequence[int], forced: int | None) -> list[int]:
    """Windows' ends. Each origin needs a fit of its own period on today's data; `forced` gets one anyway."""
    ends = sorted(end for end in stored if end >= job.first_origin)
    due = {end for end in ends if end >= job.first_revised}
    dates = job.dates.to_numpy()  # a live schedule goes by the calendar, so two dates tell their periods
    for origin in origins:
        latest = bisect_right(ends, origin) - 1
        if origin == forced or latest < 0 or np.ptp(job.plan.periods(dates[[ends[latest], origin]])):
            insort(ends, origin)
            due.add(origin)
    return sorted(due)


def _days_before(job: Scheduled, day: date | None) -> int:
    return len(job.dates) if day is None else int(job.dates.to_numpy().searchsorted(np.datetime64(day)))


def _days_through(job: Scheduled, day: date | None) -> int:
    return (
        len(job.dates) if day is None else int(job.dates.to_numpy().searchsorted(np.datetime64(day), "right"))
    )
