"""Doubts about the data behind a live forecast or VaR. They go into its `status` and its `note`."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tasks.data.screening.suspects import describe_split
from tasks.data.series import catalogue
from tasks.forecasting.jobs import VarianceJob
from tasks.forecasting.walk_forward import STATUSES, Segment
from volmodels.core.sample import Positions
from volmodels.risk.return_forecast import MOST_RESIDUALS

UNCONFIRMED_SPLIT, LATE_INPUT = "unconfirmed_split", "late_input"
#: A series that has been missing for more trading days than this has ended, and is not late.
LONGEST_DELAY = 66
#: A gap is usual if so many of the last intervals between a series' values were as long, as at weekends.
USUAL_GAPS, INTERVALS = 4, 20


class Doubt(NamedTuple):
    symbol: str
    model: str
    origin_date: pd.Timestamp
    status: str
    note: str


def doubts_about(segment: Segment, days_back: int = 0) -> Iterator[Doubt]:
    job = segment.job
    if job.model.target != "implied":
        yield from split_doubts(segment, job.history.splits, days_back)
    yield from input_doubts(job, segment.origins)


def split_doubts(segment: Segment, splits: pd.DataFrame | None, days_back: int = 0) -> Iterator[Doubt]:
    """For each origin with an unconfirmed split since its window's start, or in the last `days_back`."""
    job, origins, ends = segment.job, segment.origins, segment.windows.end
    # A model that learns from all history weighs old days ever less, and its VaR rests on so many of them.
    window = max(job.plan.window, MOST_RESIDUALS if job.expands else 0)
    for split in () if splits is None else splits.itertuples():
        starts = ends[ends.searchsorted(origins, "right") - 1] - window + 1
        starts = np.maximum(np.minimum(starts, origins - days_back + 1), 0)
        for day in job.dates[origins[(job.dates[starts] <= split.date) & (job.dates[origins] >= split.date)]]:
            yield Doubt(job.key[0], job.plan.name, day, UNCONFIRMED_SPLIT, describe_split(split))


def input_doubts(job: VarianceJob, origins: Positions) -> Iterator[Doubt]:
    """For each origin that lacks a series which the model would have used."""
    for name in job.model.optional_inputs:
        is_known = ~np.isnan(job.sample[name])
        known = np.flatnonzero(is_known)
        for origin in origins[~is_known[origins]]:
            recent = known[: known.searchsorted(origin)][-INTERVALS - 1 :]
            if len(recent) <= INTERVALS:
                continue
            if np.sort(np.diff(recent))[-USUAL_GAPS] <= origin - recent[-1] <= LONGEST_DELAY:
                what, last = catalogue()[name].titles[name], job.dates[recent[-1]]
                note = f"{what} is missing after {last:%Y-%m-%d}"
                yield Doubt(job.history.symbol, job.plan.name, job.dates[origin], LATE_INPUT, note)


def with_doubts(rows: pd.DataFrame, doubts: Iterable[Doubt]) -> pd.DataFrame:
    """Forecasts or risk figures, with the `status` and `note` that the doubts about them call for."""
    found = pd.DataFrame(list(dict.fromkeys(doubts)), columns=Doubt._fields)
    if rows.empty or found.empty:
        return rows
    key = ["symbol", "model", "origin_date"]
    found = found.assign(rank=found.status.map(STATUSES.index))
    own = rows[key].join(found.groupby(key).agg(rank=("rank", "min"), note=("note", "\n".join)), on=key)
    if "target" in rows:  # a forecast of implied volatility rests on that series alone
        own = own.where(rows.target != "implied")
    status = rows.status.astype("str").map(STATUSES.index) if "status" in rows else STATUSES.index("ok")
    ranks = np.fmin(own["rank"], status).astype(int)
    return rows.assign(status=np.array(STATUSES)[ranks], note=own.note)
