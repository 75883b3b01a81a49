"""The one walk-forward, for variance, VaR and covariance.

It decides which origins are due, which estimation serves each, and from which vintage of the data. A live
run takes its last steps, with stored fits. A backtest takes all of them, and can resume.
"""

import json
from abc import ABC, abstractmethod
from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tasks.core.validation import Findings, Suite
from tasks.data.history import History, Vintage, vintage_on
from tasks.data.holdings import Holdings
from tasks.forecasting.plans import ModelPlan
from volmodels.core.memo import Entry, Memo, digest, remembered
from volmodels.core.sample import Array, Positions
from volmodels.core.windows import Windows, window_starts
from warehouse.forecasts import Origins
from warehouse.ledger import EVER, earliest

#: A piece is what an interruption can cost of one model's backtest. Its origins also bound the memory.
WINDOWS_PER_PIECE, ORIGINS_PER_PIECE = 500, 20_000
#: Where several apply, a row's status is the first of these.
STATUSES = ("fallback", "unconfirmed_split", "late_input", "partial", "ok")

Data = TypeVar("Data", History, Holdings)
#: Symbol, model and, for a variance model, its target.
Key = tuple[str, ...]
Params = dict[str, Any] | None


class Job(ABC):
    """One model on one vintage of a symbol's or a portfolio's data. Positions count its `dates`."""

    key: Key
    plan: ModelPlan
    #: The days on which the model has all that it needs, and the date on which each is forecast from.
    dates: pd.DatetimeIndex
    made_on: pd.DatetimeIndex
    #: The most days in an estimation, and the position of the first day that ends a window long enough.
    window: int
    first_origin: int
    #: Whether it learns from all history, so that it cannot be run in pieces.
    expands: bool = False

    @abstractmethod
    def estimate(self, end: int, findings: Findings) -> dict[str, Any]:
        """The row of the fit on the window that ends here."""

    @abstractmethod
    def inputs(self, last: int) -> list[Array]:
        """All numbers that its results up to this origin rest on."""

    def can_run_by(self, day: date | None) -> bool:
        return self.first_origin < self.days_through(day)

    def days_before(self, day: date | None) -> int:
        return self._search(day, "left")

    def days_through(self, day: date | None) -> int:
        return self._search(day, "right")

    def _search(self, day: date | None, side: Any) -> int:
        """None and NaT lie after all dates."""
        if pd.isna(day):
            return len(self.dates)
        return int(self.dates.to_numpy().searchsorted(np.datetime64(day), side))


@dataclass
class Segment:
    """Origins of one job, and the estimations that serve them."""

    job: Any
    origins: Positions
    windows: Windows
    #: Live: parameters as JSON, or None for a failed fit, by the end of the window. A backtest has none.
    fits: dict[int, str | None] | None = None
    #: Live: the ends of the windows that `estimate_due` has to fit, and whether each fit is to be stored.
    fits_due: dict[int, bool] = field(default_factory=dict)

    @property
    def params(self) -> list[Params] | None:
        """For each of the windows."""
        if self.fits is None:
            return None
        return [json.loads(text) if (text := self.fits[end]) else None for end in self.windows.end]

    def resumed(self, checkpoints: Memo | None, about: object, compute: Callable[[], Entry]) -> Entry:
        """What `compute` gives, unless an interrupted run has left it. `about` are its further settings."""
        job, windows = self.job, self.windows

        def key() -> str:
            described = repr((about, job.key, job.plan.settings))
            return digest(
                [described, self.origins, *vars(windows).values(), *job.inputs(windows.last_origin[-1])]
            )

        return remembered(checkpoints, key, compute)


def walk_forward(
    data: Data, jobs_on: Callable[[Data], Iterable[Job]], schedule: "LiveSchedule | BacktestSchedule"
) -> Iterator[Segment]:
    """Every origin that is due, from the data as they were known on its date."""
    versions = schedule.versions(data)
    for vintage in versions:
        for job in jobs_on(data.restated(vintage) if vintage else data):
            is_in_force = np.full(len(job.dates), vintage is None)
            for each in [vintage] if vintage else filter(None, versions):
                is_in_force[each.covers(job.made_on)] = vintage is not None
            yield from schedule.segments(job, vintage, is_in_force)


@dataclass(frozen=True)
class BacktestSchedule:
    """Every origin from `since` on, estimated on the plan's schedule from the first origin."""

    since: pd.Timestamp

    def versions(self, data: History | Holdings) -> list[Vintage | None]:
        """None stands for today's data."""
        return [None, *data.vintages]

    def segments(self, job: Job, vintage: Vintage | None, is_in_force: np.ndarray) -> Iterator[Segment]:
        is_wanted = is_in_force & (job.dates >= self.since)
        is_wanted[: job.first_origin] = False
        if not is_wanted.any():
            return
        since = job.dates[is_in_force][0] if vintage else self.since
        whole = job.plan.schedule(job.dates, job.first_origin, since, job.window)
        piece = np.arange(len(whole)) // WINDOWS_PER_PIECE + (whole.end - whole.end[0]) // ORIGINS_PER_PIECE
        piece *= not job.expands
        for number in np.unique(piece):
            windows = Windows(*(edge[piece == number] for edge in vars(whole).values()))
            if len(origins := windows.origins[is_wanted[windows.origins]]):
                yield Segment(job, origins, windows)


def first_open_origin(days: pd.DatetimeIndex, changed: pd.Timestamp, horizon: int) -> pd.Timestamp:
    """The earliest origin whose outcome over `horizon` of these days reaches the date `changed`."""
    unchanged = days.searchsorted(changed)
    if unchanged == 0:
        return changed
    return days[unchanged - horizon] if unchanged >= horizon else EVER


@dataclass
class LiveSchedule:
    """For one symbol: the newest origin, any missed since the last run, and any whose data were revised."""

    as_of: date | None
    #: Every origin from this date on is wanted too.
    since: date | None
    #: The stored results, by the key of a job or by symbol and model, and from when they are out of date.
    done: Mapping[Key, Origins]
    due_from: pd.Timestamp
    #: From when the stored fits are out of date, and those fits by key and date.
    fits_due_from: pd.Timestamp
    fits: dict[Key, dict[date, str | None]] = field(default_factory=lambda: defaultdict(dict))
    stores_fits: bool = True
    #: The models to estimate at the newest origin, due or not.
    forced: Collection[str] = ()

    @property
    def first_date(self) -> pd.Timestamp:
        """From when results may be made or replaced; NaT if only on the newest day."""
        done = self.done.values()
        latest = earliest(*(each.latest for each in done))
        first = earliest(*(each.first for each in done))
        revised = max(first, self.due_from) if done and pd.notna(self.due_from) else None
        return earliest(self.since, self.as_of, latest, revised)

    def versions(self, data: History | Holdings) -> list[Vintage | None]:
        """First the data as known on `as_of`, which give each job's newest origin. None is today's."""
        self._current = current = vintage_on(data.vintages, self.as_of)
        self._newest: dict[Key, pd.Timestamp] = {}
        self._days_today: dict[Key, pd.DatetimeIndex] = {}
        # Until a sound price follows, a forecast from a withheld one would stand as the latest.
        past = [each for each in data.vintages if each is not current and (data.dates > each.last).any()]
        return [current, *([None] if current else []), *past]

    def kept_dates(self, data: History | Holdings) -> list[pd.Timestamp]:
        """Origin dates whose stored results stay if none is made again, as from a price that is now withheld.

        Not if everything is due, as after a change of weights.
        """
        past = filter(None, self.versions(data)[1:]) if self.due_from != EVER else ()
        return [day for each in past for day in pd.date_range(each.first, each.last)]

    def due_again_from(self, data: History | Holdings) -> pd.Timestamp | None:
        """Fits on the data of `as_of` must not serve later origins, if those data have changed since."""
        current = vintage_on(data.vintages, self.as_of)
        return current and current.differs_from

    def segments(self, job: Job, vintage: Vintage | None, is_in_force: np.ndarray) -> Iterator[Segment]:
        is_current, newest = vintage is self._current, job.days_through(self.as_of) - 1
        due = self._origins_due(job, newest, is_current)
        if vintage is None:
            self._days_today[job.key] = job.dates
        elif not is_current:  # nothing new is issued from a price that is known to be false
            due = due[job.dates[due].isin(self._days_today.get(job.key, ()))]
        if not len(due):
            return
        if is_current and newest >= 0:
            self._newest[job.key], is_in_force[newest] = job.dates[newest], True
        elif job.key in self._newest:
            is_in_force &= job.dates != self._newest[job.key]

        origins, forced = (
            due[is_in_force[due]],
            newest if is_current and job.plan.name in self.forced else None,
        )
        fits, stale = self._fits(job, vintage, due, forced)
        every = np.array(sorted({*fits, *stale}))
        serving = every[every.searchsorted(origins, "right") - 1]
        is_last = np.diff(serving, append=-1) != 0
        windows = Windows(window_starts(serving[is_last], job.window), serving[is_last], origins[is_last])
        # With a vintage in force on `as_of`, it gives the stored fits up to then, and today's data the rest.
        is_stored = dict.fromkeys(stale, False)
        if self.stores_fits and (is_current or vintage is None):
            is_stored = {end: self._current is None or is_current == (end <= newest) for end in stale}
        fits_due = {end: kept for end, kept in is_stored.items() if kept or end in windows.end}
        yield Segment(job, origins, windows, fits, fits_due)

    def _origins_due(self, job: Job, newest: int, with_newest: bool) -> Positions:
        first, revised = min(newest + (not with_newest), job.days_before(self.since)), np.arange(0)
        if done := self.done.get(job.key) or self.done.get(job.key[:2]):
            first = min(first, job.days_through(done.latest))
            # From the first revised origin to the last, so that a late day gets its forecast too.
            start = max(job.days_before(self.due_from), job.days_before(done.first))
            revised = np.arange(start, job.days_through(done.last))
        origins = np.union1d(np.arange(first, newest + 1), revised)
        return origins[origins >= job.first_origin]

    def _fits(
        self, job: Job, vintage: Vintage | None, origins: Positions, forced: int | None
    ) -> tuple[dict[int, str | None], set[int]]:
        """The stored fits, and the ends to estimate on. Each origin needs a fit of its own period."""
        dates, fits = job.dates.to_numpy(), {}
        for day, params in self.fits.get(job.key, {}).items():
            if (end := job.days_through(day) - 1) >= job.first_origin and dates[end] == np.datetime64(day):
                fits[end] = params
        first_stale = job.days_before(earliest(self.fits_due_from, vintage.differs_from if vintage else None))
        ends, stale = sorted(fits), {end for end in fits if end >= first_stale}
        for origin in origins.tolist():
            latest = bisect_right(ends, origin) - 1
            # A live schedule goes by the calendar, so two dates tell their periods.
            if origin == forced or latest < 0 or np.ptp(job.plan.periods(dates[[ends[latest], origin]])):
                insort(ends, origin)
                stale.add(origin)
        return fits, stale


def estimate_due(by_symbol: Iterable[Sequence[Segment]], suite: Suite, findings: Findings) -> pd.DataFrame:
    """Give live segments the fits that they lack, and return the rows of those that are to be stored.

    The suite's `repair` leaves `params` as JSON, or as None for a fit that is rejected.
    """
    due, found = [], []
    for segments in by_symbol:
        own = [(segment, end) for segment in segments for end in segment.fits_due]
        # By date, so that models which rest on the same members follow each other.
        own.sort(key=lambda each: each[0].job.dates[each[1]])
        due += own
        found += [segment.job.estimate(end, findings) for segment, end in own]
    rows = pd.DataFrame(found)
    is_stored = np.array([segment.fits_due[end] for segment, end in due], bool)
    stored, temporary = suite.check(rows[is_stored], findings), suite.check(rows[~is_stored], Findings())
    for checked in (stored, temporary):
        for position, params in checked.get("params", {}).items():
            segment, end = due[position]
            segment.fits[end] = params if isinstance(params, str) else None
    return stored


def fall_back(rows: pd.DataFrame, has_failed: Any, fallbacks: Mapping[str, str]) -> pd.DataFrame:
    """Where a row has failed, each figure gives way to the column of its fallback, and `status` says so."""
    status = pd.Categorical(rows.status, STATUSES).codes if "status" in rows else STATUSES.index("ok")
    return rows.assign(
        **{figure: rows[figure].mask(has_failed, rows[other]) for figure, other in fallbacks.items()},
        status=pd.Categorical.from_codes(np.where(has_failed, 0, status).astype(np.int8), STATUSES),
    )
