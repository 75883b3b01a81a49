"""The freshness stage: which symbols lack a trading day that has closed, each by its own calendar."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.calendar_range import check_calendar_range
from tasks.core.problems import Kind, Problem
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.text import some_of
from tasks.core.validation import Suite, aggregate, between
from tasks.data.settings import MonitorSettings
from warehouse.database import Database
from warehouse.health import last_dates, store_lateness, symbols_that_follow
from warehouse.portfolios import all_holdings

FRESHNESS = Suite(
    "freshness",
    "data end on {last_date:%Y-%m-%d}, and {expected_date:%Y-%m-%d} is due",
    [
        between("missing_days", 0, 0, "the data are late or stale, and so are the forecasts", "warning"),
        aggregate(
            "ExpectColumnMaxToBeBetween",
            "last_date",
            "no data for over a month: the feed has stopped, or the symbol no longer trades",
            min_value={"$PARAMETER": "month_ago"},
        ),
    ],
)

WEEKDAYS, NEW_YORK_EXCHANGE = "24/5", "XNYS"
#: Where the holidays are not known, so many weekdays in a row may be such: Good Friday and Easter Monday.
POSSIBLE_HOLIDAYS = 2
#: The calendars of currencies know no holidays, but most sources skip these.
CURRENCY_HOLIDAYS = ("12-25", "01-01")

#: One market may be closed for a week while another trades.
HOLIDAY_DAYS = np.timedelta64(7, "D")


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
        today = pd.Timestamp(min(now.date(), as_of or date.max))
        watched = FRESHNESS.on(today).check(rows[rows.symbol.isin(settings.watched(expected))], run.findings)
        check_calendar_range(run, [watched[["symbol"]].assign(date=today)])

        if not self.is_live:
            rows = rows[rows.missing_days > 0]
        elif as_of:  # a backfill must not make the home look up to date
            rows = lateness(run.db, expected, settings.grace_hours, now)
        if stalled := settings.watched(store_lateness(run.db, done, rows)):
            run.alerts.append(Problem(Kind.DATA, f"late data for {some_of(stalled)}"))


def lateness(
    db: Database, symbols: list[str], grace_hours: float, now: datetime, as_of: date | None = None
) -> pd.DataFrame:
    """By `symbol` with data: `last_date`, `expected_date`, and the `missing_days` up to that.

    A portfolio has a row only while a holding is late: that of the one which lacks most days.
    """
    held, closed_by = all_holdings(db), pd.Timestamp(now) - pd.Timedelta(hours=grace_hours)
    held = held[held.portfolio.isin(symbols)]
    with_own_data = sorted({*symbols, *held.symbol} - {*held.portfolio})
    rows = _judged(db, last_dates(db, with_own_data, as_of), closed_by, as_of)
    late = rows[rows.missing_days > 0].sort_values("missing_days", kind="stable").merge(held)
    portfolios = late.drop_duplicates("portfolio", keep="last").assign(symbol=lambda each: each.portfolio)
    return pd.concat([rows[rows.symbol.isin(symbols)], portfolios[rows.columns]], ignore_index=True)


def _judged(db: Database, rows: pd.DataFrame, closed_by: pd.Timestamp, as_of: date | None) -> pd.DataFrame:
    has_calendar = rows.calendar.notna()
    rows = _with_missing_days(rows.assign(calendar=rows.calendar.fillna(WEEKDAYS)), closed_by, as_of)

    # Most daily files name no calendar. Only where it may matter do we ask whether they follow New York's.
    unsure = rows[~has_calendar & (rows.last_date >= _day(closed_by, as_of) - pd.Timedelta(days=30))]
    if len(unsure):
        year_before = unsure.last_date.min() - pd.Timedelta(days=366)
        sessions = _closes(NEW_YORK_EXCHANGE, year_before, closed_by).index
        american = unsure[unsure.symbol.isin(symbols_that_follow(db, unsure, sessions))]
        american = american.assign(calendar=NEW_YORK_EXCHANGE)
        rows.loc[american.index] = _with_missing_days(american, closed_by, as_of)
        has_calendar[american.index] = True
    is_late = (has_calendar & rows.lacks_known_session) | (rows.missing_days > POSSIBLE_HOLIDAYS)
    return rows.drop(columns=["calendar", "lacks_known_session"]).assign(
        expected_date=rows.expected_date.where(is_late, rows.last_date),
        missing_days=rows.missing_days.where(is_late, 0),
    )


def _with_missing_days(rows: pd.DataFrame, closed_by: pd.Timestamp, as_of: date | None) -> pd.DataFrame:
    rows = rows.assign(expected_date=rows.last_date, missing_days=0, lacks_known_session=False)
    for calendar, last in rows.last_date.groupby(rows.calendar):
        closes = _closes(calendar, last.min(), closed_by)
        due = closes.index[(closes <= closed_by) & (closes.index <= _day(closed_by, as_of))]
        if len(due):
            rows.loc[last.index, "expected_date"] = due[-1]
            rows.loc[last.index, "missing_days"] = len(due) - due.searchsorted(last, "right")
        if len(known := due[~calendars.is_beyond_range(calendar, due)]):
            rows.loc[last.index, "lacks_known_session"] = last < known[-1]
    return rows


def _closes(calendar: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.Series:
    """The instant at which each session closes, by its date."""
    closes = calendars.sessions(calendar, pd.Series([first, last.tz_localize(None)])).close
    if calendar in ("FX", WEEKDAYS):
        return closes[~closes.index.strftime("%m-%d").isin(CURRENCY_HOLIDAYS)]
    return closes


def _day(instant: pd.Timestamp, as_of: date | None) -> pd.Timestamp:
    """The latest date that a session closed by `instant` can bear, anywhere on earth."""
    return pd.Timestamp(min(instant.date() + pd.Timedelta(days=1), as_of or date.max))


def is_behind(dates: Any, newest: Any) -> Any:
    """For a date or several: whether it is too long before the `newest` for holidays to explain."""
    return np.asarray(dates, "datetime64[D]") < np.datetime64(newest, "D") - HOLIDAY_DAYS
