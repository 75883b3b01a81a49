"""Trading calendars: those of exchange-calendars, `FX` (its day ends at 17:00 in New York), custom hours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import time
from difflib import get_close_matches
from functools import cache, lru_cache
from itertools import pairwise
from zoneinfo import available_timezones

import exchange_calendars
import numpy as np
import pandas as pd
from pandas.tseries.holiday import GoodFriday

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
DAY_MINUTES = 24 * 60
CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d|24:00"
SPAN = rf"(?:{CLOCK})-(?:{CLOCK})"
WEEKDAY = "|".join(WEEKDAYS)
SPELLING = re.compile(
    rf"(?P<spans>{SPAN}(?:, ?{SPAN})?)[ @]+(?P<place>[^ @]+)(?:[ @]+(?P<days>(?:{WEEKDAY})-(?:{WEEKDAY})))?",
    re.IGNORECASE,
)

NEW_YORK = "America/New_York"
DEFAULT_DAYS_PER_YEAR = 252
ONE_DAY = pd.Timedelta(days=1)
#: Calendar days. No exchange holiday is longer, so a return across more spans missing data.
LONGEST_GAP = 14
#: Currencies close on up to three weekdays a year. Exchanges that come near that all close on Good Friday.
LEAST_SHARE_OF_WEEKDAYS, LEAST_WEEKDAYS = 257.5 / 261, 120
#: Rounded rates repeat now and then; holidays that were filled in are a larger share of the rows.
MOST_REPEATS = 0.03


@dataclass(frozen=True)
class Hours:
    """Trading hours such as `18:00-17:00 America/New_York`. A session is dated by the day of its close."""

    #: Open, start and end of a break if there is one, and close: minutes after the date's midnight.
    times: tuple[int, ...]
    #: A time zone, or an exchange that lends its zone and trading days.
    place: str
    days: str = "Mon-Fri"

    @classmethod
    def parse(cls, text: str) -> "Hours":
        match = SPELLING.fullmatch(text.strip())
        if not match:
            raise ValueError(
                f"cannot read the hours {text!r}; write them like '18:00-17:00 America/New_York', "
                "'09:00-11:30,12:30-15:00 XTKS' or '10:00-15:00 Asia/Riyadh Sun-Thu'"
            )
        clocks = [60 * int(h) + int(m) for h, m in re.findall(r"(\d+):(\d+)", match["spans"])]
        times = [clocks[-1] or DAY_MINUTES]
        for earlier, later in reversed(list(pairwise(clocks))):
            times.insert(0, times[0] - ((later - earlier) % DAY_MINUTES or DAY_MINUTES))
        if times[-1] - times[0] > DAY_MINUTES:
            raise ValueError(f"the hours {text!r} overlap, or span more than a day")
        return cls(tuple(times), match["place"], (match["days"] or cls.days).title())

    def __str__(self) -> str:
        clocks = [
            f"{minute // 60 if minute == DAY_MINUTES else minute // 60 % 24:02}:{minute % 60:02}"
            for minute in self.times
        ]
        spans = ",".join(f"{start}-{end}" for start, end in zip(clocks[::2], clocks[1::2], strict=True))
        return f"{spans} {self.place}" + ("" if self.days == Hours.days else f" {self.days}")

    def dates(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
        first, last = (WEEKDAYS.index(day) for day in self.days.split("-"))
        dates = pd.date_range(start, end)
        return dates[(dates.day_of_week - first) % 7 <= (last - first) % 7]

    def schedule(self, dates: pd.DatetimeIndex, zone: str) -> pd.DataFrame:
        """Times are local. One that a clock change repeats counts at its first occurrence."""
        opens, *pause, closes = (
            (dates + pd.Timedelta(minutes=minute)).tz_localize(
                zone, ambiguous=True, nonexistent="shift_forward"
            )
            for minute in self.times
        )
        break_start, break_end = pause or (pd.NaT, pd.NaT)
        return pd.DataFrame(
            {"open": opens, "close": closes, "break_start": break_start, "break_end": break_end}, dates
        )


FX_HOURS = Hours.parse(f"17:00-17:00 {NEW_YORK}")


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
    days = days[~is_beyond_range(calendar, days)]
    return round(len(days) / days.year.nunique())


@cache
def is_round_the_clock(calendar: str | None) -> bool:
    """Whether a session opens about when the last one closed."""
    if calendar is None:
        return False
    schedule = _years(calendar, 2015, 2024)
    return bool((schedule.close - schedule.open).median() > pd.Timedelta(hours=20))


def sessions(calendar: str, instants: pd.Series) -> pd.DataFrame:
    """The sessions around these instants: open, close, break_start and break_end in UTC, indexed by date.

    Beyond an exchange's range, each of its weekdays is a session with regular hours.
    """
    margin = pd.Timedelta(days=7)
    return _years(calendar, (instants.min() - margin).year, (instants.max() + margin).year)


@cache
def known_range(calendar: str | None) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """The first and last date for which exchange-calendars has the holidays; None where it sets no limit."""
    if calendar is None:
        return None, None
    place = hours.place if (hours := _hours(calendar)) else calendar
    return (
        (_exchange(place).bound_min(), _exchange(place).bound_max()) if _is_exchange(place) else (None, None)
    )


def is_beyond_range(calendar: str | None, dates: pd.DatetimeIndex | pd.Series) -> np.ndarray:
    """For each date, whether it may be a holiday that the exchange's calendar does not have."""
    first, last = known_range(calendar)
    # No date is before or after NaT.
    return np.asarray((dates < (first or pd.NaT)) | (dates > (last or pd.NaT)))


def presumed_calendar(dates: pd.Series, closes: pd.Series) -> str | None:
    """`24/7` or `FX` if daily rows show more trading days than an exchange has; else None.

    A row that repeats the last close may have been filled in for a holiday, and shows nothing.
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
    if hours and not _is_exchange(hours.place):
        return _in_utc(hours.schedule(hours.dates(start, end), hours.place))

    kind = type(_exchange(hours.place if hours else calendar))
    first, last = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    exchange = kind(start=first, end=last)
    parts = [
        _beyond_range(exchange, hours, pd.date_range(start, first - ONE_DAY), first),
        _within_range(exchange, hours),
        _beyond_range(exchange, hours, pd.date_range(last + ONE_DAY, end), last),
    ]
    return pd.concat(map(_in_utc, parts))[parts[1].columns]


def _within_range(exchange: exchange_calendars.ExchangeCalendar, hours: Hours | None) -> pd.DataFrame:
    if hours is None:
        return exchange.schedule
    schedule = hours.schedule(exchange.sessions, str(exchange.tz))
    early = exchange.closes[exchange.early_closes].dt.tz_convert(exchange.tz).reindex(schedule.index)
    schedule["close"] = schedule.close.mask(early < schedule.close, early)
    return schedule[schedule.close > schedule.open]


def _beyond_range(
    exchange: exchange_calendars.ExchangeCalendar,
    hours: Hours | None,
    dates: pd.DatetimeIndex,
    edge: pd.Timestamp,
) -> pd.DataFrame:
    """Sessions on these dates, by the weekdays and the regular hours in force at the `edge` of the range."""
    # A special week that has both a start and an end, such as one with a Saturday session, is no rule.
    weekmasks = [
        weekmask
        for since, until, weekmask in exchange.special_weekmasks or ()
        if None in (since, until) and (since or edge) <= edge <= (until or edge)
    ]
    trades_on = np.array([flag == "1" for flag in [*weekmasks, exchange.weekmask][0]])
    hours = hours or _regular_hours(exchange, edge)
    return hours.schedule(dates[trades_on[dates.day_of_week]], str(exchange.tz))


def _regular_hours(exchange: exchange_calendars.ExchangeCalendar, day: pd.Timestamp) -> Hours:
    def minutes(times: Sequence[tuple[pd.Timestamp | None, time | None]] | None, days: int = 0) -> list[int]:
        in_force = [clock for since, clock in times or () if since is None or since <= day][-1:]
        return [
            days * DAY_MINUTES + 60 * clock.hour + clock.minute for clock in in_force if clock is not None
        ]

    times = (
        *minutes(exchange.open_times, exchange.open_offset),
        *minutes(exchange.break_start_times),
        *minutes(exchange.break_end_times),
        *minutes(exchange.close_times, exchange.close_offset),
    )
    return Hours(times, exchange.name)


def _in_utc(schedule: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {name: pd.to_datetime(edge, utc=True).dt.as_unit("us") for name, edge in schedule.items()}
    ).set_axis(schedule.index.as_unit("us"))
