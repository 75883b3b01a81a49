"""The freshness stage: late data become a finding, and mark the forecasts that rest on older days."""

from datetime import UTC, date, datetime

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.calendar_range import check_calendar_range
from tasks.core.rules import between
from tasks.core.run import Run, report_checks
from tasks.core.text import some_of
from tasks.core.validate import validate
from tasks.data.lateness import MonitorSettings, lateness
from warehouse.freshness import store_lateness

WHERE = "data end on {last_date:%Y-%m-%d}, and {expected_date:%Y-%m-%d} is due"
RULES = [between("missing_days", 0, 0, "the data are late or stale, and so are the forecasts", "warning")]


@task(name="freshness", cache_policy=NO_CACHE)
def freshness_stage(run: Run, settings: MonitorSettings, is_live: bool, as_of: date | None) -> None:
    """Outside a live home, data are late only for a date that was asked for."""
    now, expected = datetime.now(UTC), run.symbols if is_live or as_of else []
    rows = lateness(run.db, expected, settings.grace_hours, now, as_of)
    watched = rows[rows.symbol.isin(settings.watched(expected))]
    validate("freshness", watched, RULES, WHERE, run.findings)
    report_checks(run, "freshness")
    check_calendar_range(
        run, [watched[["symbol"]].assign(date=pd.Timestamp(min(now.date(), as_of or date.max)))]
    )

    if not is_live:
        rows = rows[rows.missing_days > 0]
    elif as_of:  # a backfill must not make the home look up to date
        rows = lateness(run.db, expected, settings.grace_hours, now)
    if stalled := settings.watched(store_lateness(run.db, run.symbols, rows)):
        run.alerts.append(f"late data for {some_of(stalled)}")
