"""How a home is doing, and what in it needs a person. Also when the scheduled flows were due."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from cronsim import CronSim
from pydantic import TypeAdapter

from flows.config import Config, ScheduleSection
from flows.home import is_served, is_served_or_died
from tasks.core.problems import Kind, Problem, UsageError
from tasks.core.text import some_of
from tasks.data.freshness import lateness
from warehouse import health, listings
from warehouse.database import Database
from warehouse.files import unpublished_writer
from warehouse.health import last_dates, stored_lateness
from warehouse.layout import PUBLISHED_NAME, STATE_FOLDER
from warehouse.runs import last_run_of_each_kind, last_whole_runs

SCHEDULED = ("daily", "monthly")
#: What a scheduled run gets to start and finish in, before its results count as missing.
TIME_TO_RUN = {"daily": timedelta(hours=1), "monthly": timedelta(hours=12)}
#: An older price that is set aside has little say in today's forecast.
RECENT = pd.Timedelta(days=30)


@dataclass(frozen=True)
class Health:
    home: Path
    db: Database
    config: Config
    now: datetime

    @cached_property
    def symbols(self) -> pa.Table:
        """`symbol_status`, with the `last_date` that lateness goes by, the `expected_date` and `is_late`."""
        table = listings.symbol_status(self.db)
        rows = table.to_pandas(date_as_object=False).set_index("symbol")
        symbols = list(rows.index)
        rows.update(last_dates(self.db, symbols, None).set_index("symbol").last_date)
        last, expected = rows.last_date.to_numpy("datetime64[D]"), self.expected_dates(symbols)
        return (
            table.set_column(table.column_names.index("last_date"), "last_date", pa.array(last))
            .append_column("expected_date", pa.array(expected))
            .append_column("is_late", [last < expected])
        )

    def expected_dates(self, symbols: list[str]) -> np.ndarray:
        """For each, the last trading date that it should have by now; NaT if none is expected."""
        if is_live(self.home, self.config):
            known = lateness(self.db, symbols, self.config.monitor.grace_hours, self._last_chance())
        else:
            known = stored_lateness(self.db)  # from a run with a date that the data do not reach
        return known.set_index("symbol").expected_date.reindex(symbols).to_numpy("datetime64[D]")

    @cached_property
    def fallbacks(self) -> pa.Table:
        return health.fallbacks(self.db, self.config.model_names)

    @cached_property
    def undecided_prices(self) -> pa.Table:
        return health.undecided_prices(self.db)

    @cached_property
    def doubts(self) -> pa.Table:
        return listings.doubts(self.db, self.config.model_names)

    def problems(self) -> list[Problem]:
        return [*self._of_the_machine(), *self._of_runs(), *self._of_symbols()]

    @cached_property
    def _last_runs(self) -> list[dict[str, Any]]:
        return last_run_of_each_kind(self.db)

    def _last_chance(self) -> datetime:
        """When data were last read, or should have been. A day that closed since is not missing yet."""
        by = self.now - TIME_TO_RUN["daily"]
        is_known = has_schedule(self.home, self.config)
        due = last_due(self.config.schedule, "daily", by) if is_known else by - timedelta(days=1)
        starts = [run["started_at"] for run in self._last_runs if _reads_feeds(run)]
        return max([due, *(start for start in starts if start <= self.now)])

    def _of_the_machine(self) -> Iterator[Problem]:
        if is_served_or_died(self.home) and not is_served(self.home):
            yield Problem(Kind.SERVICE, "`volcast serve` has died", remedy="start it again")
        if writer := unpublished_writer(self.home):
            cause = f"a run ({writer}) was killed or could not publish"
            yield Problem(Kind.INTERRUPTED, cause, remedy="run it again")
        size, free = (self.home / PUBLISHED_NAME).stat().st_size, shutil.disk_usage(self.home).free
        if free < 2 * size:
            cause = f"the disk of {self.home} has {free / 1e6:,.0f} MB free"
            yield Problem(
                Kind.STORAGE, f"{cause}, and a run may need {2 * size / 1e6:,.0f} MB", remedy="make room"
            )

    def _of_runs(self) -> Iterator[Problem]:
        for position, run in enumerate(self._last_runs):
            later = self._last_runs[:position]
            if run["status"] != "completed" and not any(self._makes_up_for(run, other) for other in later):
                yield _failure_of(run)
        for flow, allowed in TIME_TO_RUN.items() if is_served(self.home) else ():
            if due := missed_runs(self.home, self.db, self.config.schedule, self.now, allowed).get(flow):
                cause = f"the {flow} run due at {due:%Y-%m-%d %H:%M %Z} is missing"
                yield Problem(Kind.SERVICE, cause, remedy=f"run `volcast {flow}`")

    def _makes_up_for(self, failed: dict[str, Any], later: dict[str, Any]) -> bool:
        """What runs unattended must itself succeed again. Who ran the rest by hand has seen it fail."""
        if not _reads_feeds(failed):
            return bool(later["status"] == "completed")
        reads_less = bool(self.config.feeds) if later["has_paths"] else later["is_partial"]
        return later["flow"] in (failed["flow"], "monthly") and not reads_less

    def _of_symbols(self) -> Iterator[Problem]:
        rows = self.symbols.to_pandas(date_as_object=False).set_index("symbol")
        aside = self.undecided_prices.to_pandas(date_as_object=False).set_index("symbol").last_date
        stood_in = self.fallbacks.filter(self.fallbacks["is_first"])["symbol"].to_pylist()
        doubts = self.doubts.to_pandas()
        is_recent = aside.reindex(rows.index) >= rows.last_date - RECENT
        is_unconfirmed = rows.index.isin(doubts.symbol[doubts.status == "unconfirmed_split"])
        faults = [
            (
                rows.is_late,
                "late data for {}",
                "mend the feed and run `volcast daily`, or see monitor.ignore",
            ),
            (
                ~rows.is_late & (rows.forecast_date < rows.expected_date),
                "old forecasts for {}, whose data have come",
                "run `volcast daily`",
            ),
            (
                rows.index.isin(stood_in),
                "a fallback stands in for the first model of {}",
                "see the table quarantine, and put another model first or list them in monitor.ignore",
            ),
            (
                is_recent,
                "recent prices of {} are set aside",
                "see `volcast quarantine`, then release or reject them",
            ),
            (
                is_unconfirmed & ~is_recent,
                "the forecasts of {} rest on an unconfirmed split",
                "see `volcast quarantine`, then reject it if it is a split, or release it if the move "
                "is real",
            ),
        ]
        for applies, cause, remedy in faults:
            if symbols := self.config.monitor.watched(rows.index[applies]):
                only = symbols[0] if len(symbols) == 1 else None
                yield Problem(Kind.DATA, cause.format(some_of(symbols)), only, remedy=remedy)


def _failure_of(run: dict[str, Any]) -> Problem:
    """With the kind, symbol and remedy of its first problem, or of the last if that one ended it."""
    if run["problems"]:
        problems = TypeAdapter(list[Problem]).validate_json(run["problems"])
    elif run["message"]:  # an older release kept only this, with a line for each
        problems = [Problem(Kind.UNEXPECTED, line) for line in run["message"].splitlines()]
    else:
        problems = [Problem(Kind.INTERRUPTED, "its process died")]
    chief = problems[-1 if run["status"] == "failed" else 0]
    cause = " ".join(str(replace(chief, remedy=None)).split())
    more = f", and {len(problems) - 1:,} more" if len(problems) > 1 else ""
    return Problem(
        chief.kind,
        f"the {run['flow']} run of {run['started_at']:%Y-%m-%d %H:%M} UTC ended as {run['status']} "
        f"({cause}{more})",
        chief.symbol,
        remedy=f"{chief.remedy or 'put that right'}, then run it again",
    )


def _reads_feeds(run: dict[str, Any]) -> bool:
    return run["flow"] in SCHEDULED and not run["is_partial"]


def has_schedule(home: Path, config: Config) -> bool:
    return "schedule" in config.model_fields_set or is_served_or_died(home)


def is_live(home: Path, config: Config) -> bool:
    """Whether new prices are expected on every trading day."""
    if config.monitor.live is not None:
        return config.monitor.live
    return bool(config.feeds) or has_schedule(home, config)


def last_due(schedule: ScheduleSection, flow: str, now: datetime) -> datetime:
    earlier = CronSim(getattr(schedule, flow), now.astimezone(ZoneInfo(schedule.timezone)), reverse=True)
    return next(earlier, datetime.min.replace(tzinfo=UTC))


def check_span(since: date | None, as_of: date | None) -> None:
    if since and since > (as_of or date.today()):
        raise UsageError(f"a backfill cannot start on {since}, which is after {as_of or 'today'}")


def mark_first_serving(home: Path) -> None:
    """Nothing that was due before this counts as missed."""
    if not _first_serving_file(home).exists():
        _first_serving_file(home).touch()


def missed_runs(
    home: Path,
    db: Database | None,
    schedule: ScheduleSection,
    now: datetime,
    allowed: timedelta = timedelta(0),
) -> dict[str, datetime]:
    """By flow, earliest first, its last due time over `allowed` ago, if no run has made up for it."""
    if not _first_serving_file(home).exists():
        return {}
    first_served = datetime.fromtimestamp(_first_serving_file(home).stat().st_mtime, UTC)
    if first_served > now:  # from a wrong clock, so it excuses nothing
        first_served = datetime.min.replace(tzinfo=UTC)
    done = last_whole_runs(db, now) if db else {}
    due = {flow: last_due(schedule, flow, now - allowed) for flow in SCHEDULED}
    return {
        flow: due[flow]
        for flow in sorted(due, key=due.__getitem__)
        if due[flow] > max(first_served, done.get(flow, first_served))
    }


def _first_serving_file(home: Path) -> Path:
    return home / STATE_FOLDER / "first_served"


def newest_forecasts(
    db: Database, home: Path, config: Config, symbols: list[str], as_of: date | None
) -> pa.Table:
    """With `is_late`: a later day has closed, and its data are missing."""
    forecasts = listings.newest_forecasts(db, symbols, config.model_names, as_of)
    expected = symbols if as_of or is_live(home, config) else []
    rows = lateness(db, expected, config.monitor.grace_hours, datetime.now(UTC), as_of)
    is_late = forecasts["symbol"].to_pandas().isin(rows.symbol[rows.missing_days > 0])
    # `note` goes last, so that no column of the CSV output moves.
    return forecasts.add_column(forecasts.num_columns - 1, "is_late", pa.array(is_late, pa.bool_()))
