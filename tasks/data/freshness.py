"""The freshness stage: late data become a finding, and mark the forecasts that rest on older days."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import pandas as pd

from tasks.core.calendar_range import check_calendar_range
from tasks.core.problems import Kind, Problem
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.text import some_of
from tasks.core.validation import Suite, between
from tasks.data.lateness import MonitorSettings, lateness
from warehouse.freshness import store_lateness

FRESHNESS = Suite(
    "freshness",
    "data end on {last_date:%Y-%m-%d}, and {expected_date:%Y-%m-%d} is due",
    [between("missing_days", 0, 0, "the data are late or stale, and so are the forecasts", "warning")],
)


@dataclass
class Freshness(Stage):
    """It goes by the clock, so it is always due. Outside a live home, data are late only for `as_of`."""

    settings: MonitorSettings
    is_live: bool

    name = "freshness"
    reads = ("daily_measures", "implied_volatility")
    writes = ("freshness",)
    suites = (FRESHNESS,)
    computes = False

    def plan(self, run: Run) -> list[str]:
        return run.symbols

    def store(self, run: Run, done: list[str], tables: Tables) -> None:
        settings, as_of = self.settings, run.as_of
        now, expected = datetime.now(UTC), done if self.is_live or as_of else []
        rows = lateness(run.db, expected, settings.grace_hours, now, as_of)
        watched = FRESHNESS.check(rows[rows.symbol.isin(settings.watched(expected))], run.findings)
        today = pd.Timestamp(min(now.date(), as_of or date.max))
        check_calendar_range(run, [watched[["symbol"]].assign(date=today)])

        if not self.is_live:
            rows = rows[rows.missing_days > 0]
        elif as_of:  # a backfill must not make the home look up to date
            rows = lateness(run.db, expected, settings.grace_hours, now)
        if stalled := settings.watched(store_lateness(run.db, done, rows)):
            run.alerts.append(Problem(Kind.DATA, f"late data for {some_of(stalled)}"))
