"""Which trading day a daily row belongs to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.readers.series import Market

#: From this hour on, a stamp may mark the start of the next trading day.
EVENING = 17
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6


@dataclass(frozen=True)
class Dating:
    #: In which instants are dated. Without one, the date is taken as written.
    zone: str | None = None
    starts_on_eve: bool = False
    #: Too few rows to show whether their evening stamps start or end a day.
    is_guess: bool = False

    def clock(self, rows: pd.DataFrame) -> pd.Series:
        return rows.instant.dt.tz_convert(self.zone).dt.tz_localize(None) if self.zone else rows.wall

    def dates(self, rows: pd.DataFrame) -> pd.Series:
        ahead = pd.Timedelta(hours=12 if self.starts_on_eve else 0)
        return (self.clock(rows) + ahead).dt.normalize()


def find_dating(rows: pd.DataFrame, market: Market, stamp: str | None) -> Dating:
    """`stamp` is the user's word on whether an evening stamp starts a day or ends one."""
    if not (rows.wall > rows.wall.dt.normalize()).any():
        return Dating()
    zone = calendars.time_zone(market.calendar) if market.calendar else market.timezone
    local = Dating(zone if "instant" in rows else None)
    if market.calendar is None:
        clock = local.clock(rows)
        is_foreign = "instant" in rows and zone is None
        weekdays = clock[clock.dt.hour >= (1 if is_foreign else EVENING)].dt.day_of_week
        if weekdays.eq(SUNDAY).any() and not weekdays.isin([FRIDAY, SATURDAY]).any():
            raise InputError(
                "the stamps fall on Sundays and never on Fridays, like midnight in another zone; "
                f"pass the market's --calendar{' or --timezone' if is_foreign else ''}"
            )
        return local
    on_eve = Dating(local.zone, starts_on_eve=True)
    may_start_on_eve = (
        calendars.is_round_the_clock(market.calendar)
        and calendars.days_per_year(market.calendar) < 365
        and (local.clock(rows).dt.hour >= 12).any()
    )
    usual = on_eve if may_start_on_eve and stamp == "start" else local
    # A day's shift puts a fifth of the rows on a day of rest, while holidays cost a few percent.
    days = calendars.sessions(market.calendar, rows.wall.dropna()).index
    shares = {dating: dating.dates(rows).dropna().isin(days).mean() for dating in (local, Dating(), on_eve)}
    best = max(shares, key=lambda dating: shares[dating])
    if shares[best] > max(0.9, shares[usual] + 0.08):
        return best
    return replace(usual, is_guess=may_start_on_eve and not stamp and shares[on_eve] == shares[local])


def refuse_if_repeated(dates: pd.Series, values: pd.Series) -> None:
    distinct = pd.DataFrame({"date": dates, "value": values}).dropna().drop_duplicates()
    if len(distinct) >= 10 and distinct.date.duplicated(keep=False).mean() > 0.9:
        raise InputError(
            "nearly every date has several rows with different values; if a column tells them apart, "
            "name it with --columns symbol=... or --columns time=..."
        )


def refuse_if_half_swapped(dates: pd.Series) -> None:
    """A spreadsheet of another country swaps day and month wherever it can, and leaves the other dates."""
    days = dates.dropna().drop_duplicates()
    is_early = days.dt.day <= 12
    if is_early.all() or (_turns(days) < 4 and not _rest_only_early(days, is_early)):
        return
    early = days[is_early].dt
    swapped = days.mask(
        is_early, pd.to_datetime({"year": early.year, "month": early.day, "day": early.month})
    )
    restores_order = _turns(days) >= 4 and _turns(swapped) == 0
    if restores_order or (_rest_only_early(days, is_early) and swapped.dt.day_of_week.lt(SATURDAY).all()):
        raise InputError(
            "day and month seem swapped wherever the day is 12 or less, as by a spreadsheet set to "
            "another country; use the file as it was downloaded"
        )


def _turns(days: pd.Series) -> int:
    """The steps against the file's usual direction."""
    steps = np.diff(days.to_numpy().astype("int64"))
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def _rest_only_early(days: pd.Series, is_early: pd.Series) -> bool:
    on_weekend = days.dt.day_of_week >= SATURDAY
    return bool(on_weekend.sum() >= 6 and is_early[on_weekend].all())
