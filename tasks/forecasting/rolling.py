"""One symbol's part of a backtest: its forecasts from each past origin, beside what came true."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from tasks.core.rows import as_frame
from tasks.core.run import VERSION
from tasks.forecasting.checkpoints import Checkpoints
from tasks.forecasting.history import History
from tasks.forecasting.jobs import Job, jobs_for
from tasks.forecasting.plans import Backtest
from volmodels.core.model import Target
from volmodels.core.windows import Windows
from warehouse.due import EVER

#: A piece is what an interruption can cost of one model's work. Its origins also bound the memory.
WINDOWS_PER_PIECE, ORIGINS_PER_PIECE = 500, 20_000


def forecasts_from(
    history: History,
    first_origin: pd.Timestamp,
    backtest: Backtest,
    targets: Sequence[Target],
    checkpoints: Checkpoints,
) -> Iterator[pd.DataFrame]:
    """Every model's rows from `first_origin` on, and perhaps from a few before it."""
    for job in jobs_for(history, backtest.plans):
        job.serves = [target for target in job.serves if target in targets]
        for windows in _pieces(job, first_origin):
            # On a live schedule each search starts cold, as it does live, so the two give the same numbers.
            warm_start = isinstance(job.plan.refit, int)
            seen = job.sample.cut(windows.start[0], windows.last_origin[-1] + 1)
            rolled = checkpoints.reuse_or(
                partial(job.model.roll, job.sample, windows, backtest.horizons, warm_start),
                [VERSION, json.dumps(job.key), *vars(windows).values(), *seen.columns.values()],
            )
            if parts := job.rows(windows, rolled, backtest.horizons):
                yield as_frame(parts)


def scheduled_windows(job: Job, first_origin: pd.Timestamp) -> Windows:
    """Those of its schedule, from the one in force at `first_origin`."""
    return job.plan.schedule(job.dates, job.first_origin, first_origin, job.window)


def _pieces(job: Job, first_origin: pd.Timestamp) -> list[Windows]:
    if not job.serves or job.dates[-1] < first_origin:
        return []
    whole = scheduled_windows(job, first_origin)
    if job.model.expands:  # each piece would go through all history again
        return [whole]
    piece = np.arange(len(whole)) // WINDOWS_PER_PIECE + (whole.end - whole.end[0]) // ORIGINS_PER_PIECE
    return [Windows(*(edge[piece == number] for edge in vars(whole).values())) for number in np.unique(piece)]


def first_open_origins(history: History, changed: pd.Timestamp, horizons: Sequence[int]) -> pd.DataFrame:
    """By horizon and target: the earliest origin whose outcome reaches `changed`."""

    def first_origins(days: pd.DatetimeIndex) -> list[pd.Timestamp]:
        unchanged = days.searchsorted(changed)
        if unchanged == 0:
            return [changed] * len(horizons)
        return [days[unchanged - ahead] if unchanged >= ahead else EVER for ahead in horizons]

    return pd.DataFrame(
        {target: first_origins(history.trading_days(target).index) for target in get_args(Target)}, horizons
    )


def with_outcomes(rows: pd.DataFrame, outcomes: pd.DataFrame, since: pd.Series) -> pd.DataFrame:
    """The rows of one target from each horizon's origin in `since` on, if their `actual` is known."""
    # An origin whose price was withheld later has the outcome of the days after it.
    origin = outcomes.index.searchsorted(rows.origin_date, "right") - 1
    horizon = outcomes.columns.get_indexer(rows.horizon)
    actual = np.vstack([outcomes.to_numpy(), np.full(outcomes.shape[1], np.nan)])[origin, horizon]
    is_wanted = ~np.isnan(actual) & (rows.origin_date.to_numpy() >= since.to_numpy()[horizon])
    return rows.assign(actual=actual)[is_wanted]
