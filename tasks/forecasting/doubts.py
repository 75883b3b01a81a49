"""Doubts about the data behind a live forecast or VaR. They go into its `status` and its `note`."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tasks.data.screening.unconfirmed import describe_split
from tasks.forecasting.jobs import Job
from volmodels.core.sample import Positions

UNCONFIRMED_SPLIT, LATE_INPUT = "unconfirmed_split", "late_input"
#: Where several apply, a row's status is the first of these.
STATUSES = ("fallback", UNCONFIRMED_SPLIT, LATE_INPUT, "partial", "ok")
INPUT_NAMES = {"implied": "implied volatility", "rv": "realized variance", "parkinson": "the high-low range"}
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


def split_doubts(
    owner: tuple[str, str],
    splits: pd.DataFrame,
    dates: pd.DatetimeIndex,
    origins: Positions,
    fit_ends: Iterable[int],
    window: int,
) -> Iterator[Doubt]:
    """For each origin with one of the `splits` in its estimation window, or since. `owner` is its key."""
    ends = np.array(sorted(fit_ends))
    starts = np.maximum(ends[ends.searchsorted(origins, "right") - 1] - window + 1, 0)
    for split in splits.itertuples():
        note = describe_split(split)
        for day in dates[origins[(dates[starts] <= split.date) & (dates[origins] >= split.date)]]:
            yield Doubt(*owner, day, UNCONFIRMED_SPLIT, note)


def input_doubts(job: Job, origins: Positions) -> Iterator[Doubt]:
    """For each origin that lacks a series which the model would have used."""
    for name in job.model.optional_inputs:
        is_known = ~np.isnan(job.sample[name])
        known = np.flatnonzero(is_known)
        for origin in origins[~is_known[origins]]:
            recent = known[: known.searchsorted(origin)][-INTERVALS - 1 :]
            if len(recent) <= INTERVALS:
                continue
            if np.sort(np.diff(recent))[-USUAL_GAPS] <= origin - recent[-1] <= LONGEST_DELAY:
                what, last = INPUT_NAMES.get(name, f"the series {name}"), job.dates[recent[-1]]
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
    ranks = np.fmin(rows.status.astype("str").map(STATUSES.index), own["rank"]).astype(int)
    return rows.assign(status=np.array(STATUSES)[ranks], note=own.note)
