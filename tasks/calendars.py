"""Trading calendars: those of exchange-calendars, and `FX`, whose day ends at 17:00 in New York."""

from difflib import get_close_matches
from functools import cache, lru_cache

import exchange_calendars
import pandas as pd

NEW_YORK = "America/New_York"
DEFAULT_DAYS_PER_YEAR = 252


def canonical_name(name: str) -> str:
    known = ["FX", *exchange_calendars.get_calendar_names()]
    for candidate in known:
        if candidate.upper() == name.upper():
            return "FX" if candidate == "FX" else str(exchange_calendars.resolve_alias(candidate))
    nearest = ", ".join(get_close_matches(name.upper(), known)) or "XNYS, XLON, XETR, XTKS, FX, 24/7"
    raise ValueError(f"unknown calendar {name!r}; try {nearest}")


def time_zone(calendar: str) -> str:
    return NEW_YORK if calendar == "FX" else str(_exchange(calendar).tz)


@cache
def days_per_year(calendar: str | None) -> int:
    """The mean over ten fixed years, so that it never depends on a symbol's data."""
    if calendar is None:
        return DEFAULT_DAYS_PER_YEAR
    days = _schedule(calendar, 2015, 2024).index
    return round(len(days) / days.year.nunique())


def sessions(calendar: str, instants: pd.Series) -> pd.DataFrame:
    """The sessions around these instants: open, close, break_start and break_end in UTC, indexed by date."""
    margin = pd.Timedelta(days=7)
    return _schedule(calendar, (instants.min() - margin).year, (instants.max() + margin).year)


@cache
def _exchange(calendar: str) -> exchange_calendars.ExchangeCalendar:
    return exchange_calendars.get_calendar(calendar)


@lru_cache(maxsize=32)
def _schedule(calendar: str, first_year: int, last_year: int) -> pd.DataFrame:
    start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    if calendar == "FX":
        days = pd.bdate_range(start, end)
        at_five = days + pd.Timedelta(hours=17)
        edges = {"open": at_five - pd.Timedelta(days=1), "close": at_five}
        schedule = pd.DataFrame({name: edge.tz_localize(NEW_YORK) for name, edge in edges.items()}, days)
        schedule = schedule.assign(break_start=pd.NaT, break_end=pd.NaT)
    else:
        exchange = _exchange(calendar)
        start, end = max(start, exchange.bound_min() or start), min(end, exchange.bound_max() or end)
        schedule = (
            type(exchange)(start=start, end=end).schedule if start < end else exchange.schedule.iloc[:0]
        )
    return pd.DataFrame(
        {name: pd.to_datetime(edge, utc=True).dt.as_unit("us") for name, edge in schedule.items()}
    ).set_axis(schedule.index.as_unit("us"))
