"""Announce a calendar, unit or other convention that restates the past, or that only later rows reveal."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from tasks.core.calendars import days_per_year, presumed_calendar
from tasks.core.problems import InputError, Kind, Problem
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.text import count, some_of
from tasks.core.validation import Suite, never
from tasks.data.readers.daily import detect_unit
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import Convention, Markets
from warehouse import conventions as stored
from warehouse.ledger import EVER
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

MOST_ANNOUNCED = 10
#: The field of `ReadOptions` that states each convention. None states the length of bars.
OPTIONS = {
    Convention.CALENDAR: "calendar",
    Convention.TIME_ZONE: "timezone",
    Convention.STAMP: "stamp",
    Convention.DATE_ORDER: "date_order",
    Convention.VOLATILITY_UNIT: "unit",
    Convention.RV_UNIT: "unit",
    Convention.RETURN_UNIT: "unit",
    Convention.RETURN_KIND: "returns",
}
#: For each unit: the column that shows it, and how many times larger that is in percent.
UNITS = {
    Convention.VOLATILITY_UNIT: ("volatility", 100),
    Convention.RV_UNIT: ("rv", 100**2),
    Convention.RETURN_UNIT: ("return", 100),
}

RESTATED = Suite(
    "read_conventions",
    "{cause}",
    [never("restates", "a file was read differently from earlier ones, which restates the past", "warning")],
    derive=lambda rows: rows.assign(restates=True),
    stage="detection",
)
SHOWN_LATER = Suite(
    "read_conventions",
    "{cause}",
    [never("is_shown_later", "the calendar or unit was detected from rows after the origin", "warning")],
    derive=lambda rows: rows.assign(is_shown_later=True),
    stage="detection",
)


class ConventionChanges:
    """Collects how one run reads each symbol, to compare that with how its stored rows were read."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._calendars = {symbol: calendar for symbol, (calendar, *_) in known_markets(run.db).items()}
        #: By symbol, table and convention: its value, and whether it was stated. The later file wins.
        self._given: dict[tuple[str, str, str], tuple[str, bool]] = {}

    def add(self, symbol: str, table: str, read_as: Mapping[Convention, str], options: ReadOptions) -> None:
        for convention, value in read_as.items():
            is_stated = convention in OPTIONS and getattr(options, OPTIONS[convention]) is not None
            self._given[symbol, table, convention.value] = value, is_stated

    def add_calendars(self, markets: Markets, known: Markets, options: ReadOptions) -> None:
        """A stored calendar is kept, so only the file that sets it says whether it was detected."""
        for symbol, market in markets.items():
            is_set = options.calendar or symbol not in known or known[symbol].calendar is None
            if market.calendar and is_set:
                self.add(symbol, "symbols", {Convention.CALENDAR: market.calendar}, options)

    def announce(self) -> None:
        """Call it once the run's rows are merged."""
        if not self._given:
            return
        run, rows = self._run, [(*key, *value) for key, value in self._given.items()]
        given = pd.DataFrame(rows, columns=["symbol", "table_name", "convention", "value", "is_stated"])
        changes = [
            (symbol, convention, _describe_calendar(self._calendars[symbol]), _describe_calendar(new), EVER)
            for symbol, table, convention, new, _ in rows
            if table == "symbols" and self._calendars.get(symbol, new) != new
        ]
        found = stored.restating_changes(run.db, given, run.id)
        stored.store_conventions(run.db, given)
        if changes := [*changes, *found.itertuples(index=False, name=None)]:
            found = pd.DataFrame(changes, columns=found.columns)
            found["forecasts"] = stored.count_forecasts(run.db, found)
            _announce(run, RESTATED, [_describe_change(change) for change in found.itertuples()])


@dataclass
class CheckDetection(Stage):
    """A symbol has one calendar and unit for all dates, so forecasts of a past date may use later rows."""

    #: The first origin of a backfill.
    since: date | None = None

    name = "detection"
    reads = ("read_conventions",)
    computes = False

    def plan(self, run: Run) -> list[Any]:
        if not (self.since or run.as_of):
            return []
        rows = stored.detected_conventions(run.db)
        is_checked = rows.convention.isin(list(UNITS)) | rows.value.isin(["24/7", "FX"])
        return list(rows[is_checked & rows.symbol.isin(run.symbols)].itertuples())

    def store(self, run: Run, done: list[Any], tables: Tables) -> None:
        origin, problems = pd.Timestamp(self.since or run.as_of), []
        for each in done:
            days = stored.daily_values(run.db, each.symbol)
            if not days.index.min() <= origin < days.index.max():
                continue
            if each.convention == Convention.CALENDAR:
                now, then = _describe_calendar(each.value), _calendar_shown(days[:origin], each.value)
            else:
                now, then = each.value, _unit_shown(days, origin, each.convention, each.value)
            if then != now:
                cause = (
                    f"its {each.convention}, {now}, was detected from rows after {origin:%Y-%m-%d}, and the "
                    f"rows up to then give {then}, so the forecasts of that date are not point in time"
                )
                problems.append(Problem(Kind.DATA, cause, each.symbol, each.symbol, _remedy(each.convention)))
        _announce(run, SHOWN_LATER, problems)


def _calendar_shown(days: pd.DataFrame, calendar: str) -> str:
    """Bars show FX hours within a week, so their dates say nothing against them."""
    if calendar == "FX" and days.bar_close.count():
        return _describe_calendar(calendar)
    shown = {presumed_calendar(days.index.to_series(), days[name]) for name in days.columns}
    return _describe_calendar(calendar if calendar in shown else None)


def _unit_shown(days: pd.DataFrame, origin: pd.Timestamp, convention: Convention, unit: str) -> str:
    """Another unit only where the symbol's own values have settled it, and not its header or neighbours."""
    column, percent = UNITS[convention]
    values = days[column] * (percent if unit == "percent" else 1)
    with suppress(InputError):  # values that fit both units do not contradict the stored one
        if values[:origin].gt(0).any() and detect_unit(values, column) == unit:
            return detect_unit(values[:origin], column)
    return unit


def _describe_calendar(calendar: str | None) -> str:
    return f"{calendar or 'none'} ({days_per_year(calendar)} days a year)"


def _describe_change(change: Any) -> Problem:
    since = "" if change.date == EVER else f" from {change.date:%Y-%m-%d} on"
    cause = (
        f"its {change.convention} changed from {change.old} to {change.new}, which restates its data{since} "
        f"and up to {count(change.forecasts, 'stored forecast')}"
    )
    return Problem(Kind.DATA, cause, change.symbol, change.symbol, _remedy(change.convention))


def _remedy(convention: Convention) -> str:
    if convention not in OPTIONS:
        return "if that is wrong, ingest the bars of each length from a file of their own"
    return f"to fix the reading, ingest the file with --{OPTIONS[convention].replace('_', '-')}"


def _announce(run: Run, suite: Suite, problems: list[Problem]) -> None:
    """In `quality_checks`, in the log and to the webhook."""
    suite.check(pd.DataFrame(map(vars, problems)), run.findings)
    alerts = problems[:MOST_ANNOUNCED]
    if others := sorted({str(problem.symbol) for problem in problems[MOST_ANNOUNCED:]}):
        alerts.append(Problem(Kind.DATA, f"the same for {some_of(others)}", remedy="see quality_checks"))
    for alert in alerts:
        log.warning("detection: %s", alert)
    run.alerts += alerts
