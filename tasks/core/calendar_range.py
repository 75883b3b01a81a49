"""Warn of symbols whose dates lie beyond the range of their exchange's calendar."""

import logging

import pandas as pd

from tasks.core import calendars
from tasks.core.run import CALENDAR_CHECKS, Run
from tasks.core.text import some_of
from tasks.core.validation import never, validate
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

FINDING = "beyond the calendar's range: holidays are unknown, and weekdays count as regular sessions"
RULES = [never("is_beyond_range", FINDING, "warning")]


def _limited_calendars(run: Run) -> dict[str, str]:
    """By symbol, for those whose calendar has a first or a last date."""
    named = {symbol: calendar for symbol, (calendar, *_) in known_markets(run.db).items() if calendar}
    return {symbol: calendar for symbol, calendar in named.items() if any(calendars.known_range(calendar))}


def check_calendar_range(run: Run, dated: list[pd.DataFrame]) -> None:
    """Each frame has a `symbol` and a `date`. A run reports a symbol once, however many stages meet it."""
    if not dated or not (calendar_of := _limited_calendars(run)):
        return
    rows = pd.concat(dated, ignore_index=True)
    for checks in run.findings.checks:
        if checks.stage.iloc[0] == CALENDAR_CHECKS:
            rows = rows[~rows.symbol.isin(checks.symbol[~checks.success])]
    for calendar, days in rows.groupby(rows.symbol.map(calendar_of)):
        is_beyond = calendars.is_beyond_range(calendar, days.date)
        checked = days.assign(calendar=calendar, is_beyond_range=is_beyond)
        validate(
            CALENDAR_CHECKS,
            checked,
            RULES,
            "{date:%Y-%m-%d}, {calendar} is known " + _span(calendar),
            run.findings,
        )
        if symbols := sorted(set(days.symbol[is_beyond])):
            log.warning(
                "calendar: %s is known only %s; beyond that, weekdays count as regular sessions for %s",
                calendar,
                _span(calendar),
                some_of(symbols),
            )


def _span(calendar: str) -> str:
    edges = zip(("from", "until"), calendars.known_range(calendar), strict=True)
    return " ".join(f"{word} {edge:%Y-%m-%d}" for word, edge in edges if edge)
