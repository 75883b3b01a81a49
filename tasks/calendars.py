"""Trading calendars: those of exchange-calendars, `FX` (its day ends at 17:00 in New York), custom hours."""

from dataclasses import replace
from difflib import get_close_matches
from functools import cache, lru_cache
from zoneinfo import available_timezones

import exchange_calendars
import numpy as np
import pandas as pd
from pandas.tseries.holiday import GoodFriday

from tasks.hours import Hours

NEW_YORK = "America/New_York"
FX_HOURS = Hours.parse(f"17:00-17:00 {NEW_YORK}")
DEFAULT_DAYS_PER_YEAR = 252
#: Calendar days. No exchange holiday is longer, so a return across more spans missing data.
LONGEST_GAP = 14
#: Currencies rest on up to three weekdays a year. The exchanges that come near that all close on Good Friday.
LEAST_SHARE_OF_WEEKDAYS, LEAST_WEEKDAYS = 257.5 / 261, 120
#: Rounded rates repeat now and then; holidays that were filled in are a larger share of the rows.
MOST_REPEATS = 0.03


def canonical_name(name: str) -> str:
    if ":" in name:
        hours = Hours.parse(name)
        return str(replace(hours, place=_canonical_place(hours)))
    if name.upper() == "FX":
        return "FX"
    if exchange := _exchange_name(name):
        return exchange
    nearest = ", ".join(get_close_matches(name.upper(), ["FX", *exchange_calendars.get_calendar_names()]))
    raise ValueError(
        f"unknown calendar {name!r}; try "
        + (nearest or f"XNYS, XLON, XETR, XTKS, FX, 24/7, or hours like '18:00-17:00 {NEW_YORK}'")
    )


def time_zone(calendar: str) -> str:
    hours = _hours(calendar)
    place = hours.place if hours else calendar
    return str(_exchange(place).tz) if _is_exchange(place) else place


@cache
def days_per_year(calendar: str | None) -> int:
    """The mean over ten fixed years, so that it never depends on a symbol's data."""
    if calendar is None:
        return DEFAULT_DAYS_PER_YEAR
    days = _years(calendar, 2015, 2024).index
    return round(len(days) / days.year.nunique())


@cache
def is_round_the_clock(calendar: str | None) -> bool:
    """Whether a session opens about when the last one closed."""
    if calendar is None:
        return False
    schedule = _years(calendar, 2015, 2024)
    return bool((schedule.close - schedule.open).median() > pd.Timedelta(hours=20))


def sessions(calendar: str, instants: pd.Series) -> pd.DataFrame:
    """The sessions around these instants: open, close, break_start and break_end in UTC, indexed by date."""
    margin = pd.Timedelta(days=7)
    return _years(calendar, (instants.min() - margin).year, (instants.max() + margin).year)


def presumed_calendar(dates: pd.Series, closes: pd.Series) -> str | None:
    """`24/7` or `FX` if daily rows show more trading days than an exchange has; else None.

    A row that repeats the last close may have been filled in for a day of rest, and shows nothing.
    """
    days = closes.groupby(dates).last().dropna()
    traded = days.index[days.diff().ne(0)]
    if len(traded) and min(np.mean(traded.day_of_week == 5), np.mean(traded.day_of_week == 6)) > 0.1:
        return "24/7"
    weekdays = days.index[days.index.day_of_week < 5]
    if len(weekdays) < LEAST_WEEKDAYS:
        return None
    share = len(weekdays) / (np.busday_count(*weekdays[[0, -1]].to_numpy("datetime64[D]")) + 1)
    if share < LEAST_SHARE_OF_WEEKDAYS or 1 - weekdays.isin(traded).mean() > MOST_REPEATS:
        return None
    good_fridays = GoodFriday.dates(weekdays[0], weekdays[-1])
    return "FX" if traded.isin(good_fridays).sum() > len(good_fridays) / 2 else None


def _canonical_place(hours: Hours) -> str:
    zones = {zone.lower(): zone for zone in available_timezones()}
    if hours.place.lower() in zones:
        return zones[hours.place.lower()]
    exchange = _exchange_name(hours.place)
    if exchange is None:
        raise ValueError(f"{hours.place!r} is neither a time zone like {NEW_YORK} nor an exchange like XNYS")
    if hours.days != Hours.days:
        raise ValueError(f"{exchange} has its own trading days; give {hours.days} with a time zone instead")
    return exchange


def _exchange_name(name: str) -> str | None:
    known = {candidate.upper(): candidate for candidate in exchange_calendars.get_calendar_names()}
    return str(exchange_calendars.resolve_alias(known[name.upper()])) if name.upper() in known else None


def _is_exchange(place: str) -> bool:
    return place in exchange_calendars.get_calendar_names(include_aliases=False)


def _hours(calendar: str) -> Hours | None:
    return FX_HOURS if calendar == "FX" else Hours.parse(calendar) if ":" in calendar else None


@cache
def _exchange(calendar: str) -> exchange_calendars.ExchangeCalendar:
    return exchange_calendars.get_calendar(calendar)


@lru_cache(maxsize=256)
def _years(calendar: str, first_year: int, last_year: int) -> pd.DataFrame:
    # A schedule is slow to build whatever its length, so nearly all requests share one of a few.
    whole = _schedule(calendar, min(first_year // 10 * 10, 2000), max(last_year, pd.Timestamp.now().year + 1))
    return whole[(whole.index.year >= first_year) & (whole.index.year <= last_year)]


@lru_cache(maxsize=32)
def _schedule(calendar: str, first_year: int, last_year: int) -> pd.DataFrame:
    start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    hours = _hours(calendar)
    if hours is None:
        schedule = _exchange_days(calendar, start, end).schedule
    elif _is_exchange(hours.place):
        exchange = _exchange_days(hours.place, start, end)
        schedule = hours.schedule(exchange.sessions, str(exchange.tz))
        early = exchange.closes[exchange.early_closes].dt.tz_convert(exchange.tz).reindex(schedule.index)
        schedule["close"] = schedule.close.mask(early < schedule.close, early)
        schedule = schedule[schedule.close > schedule.open]
    else:
        schedule = hours.schedule(hours.dates(start, end), hours.place)
    return pd.DataFrame(
        {name: pd.to_datetime(edge, utc=True).dt.as_unit("us") for name, edge in schedule.items()}
    ).set_axis(schedule.index.as_unit("us"))


def _exchange_days(name: str, start: pd.Timestamp, end: pd.Timestamp) -> exchange_calendars.ExchangeCalendar:
    """As much of the span as the library knows the holidays for."""
    kind = type(_exchange(name))
    return kind(start=max(start, kind.bound_min() or start), end=min(end, kind.bound_max() or end))
