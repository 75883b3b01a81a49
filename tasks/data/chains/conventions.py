"""Market conventions of options: what a root says of a contract, and how long each expiry has left.

Only the roots of index options listed in the United States are known.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from tasks.core import calendars
from tasks.core.calendars import ONE_DAY

#: By root, the index that it is written on.
UNDERLYINGS = {
    **dict.fromkeys(("SPX", "SPXW", "SPXQ", "SPXPM"), "SPX"),
    **dict.fromkeys(("NDX", "NDXP"), "NDX"),
    **dict.fromkeys(("RUT", "RUTW", "RUTQ"), "RUT"),
    **dict.fromkeys(("VIX", "VIXW"), "VIX"),
    **dict.fromkeys(("OEX", "XEO"), "OEX"),
    **dict.fromkeys(("DJX", "DJXW"), "DJX"),
    **{root: root for root in ("XSP", "XND", "MRUT", "MXEA", "MXEF")},
}
EUROPEAN = frozenset(UNDERLYINGS) - {"OEX"}
#: Their expiries in the month's third week settle at the open.
MORNING_MONTHLIES = frozenset({"SPX", "NDX", "RUT", "DJX"})
ALWAYS_MORNING = frozenset({"VIX", "VIXW"})
HOME_CALENDAR = "XNYS"

#: Actual/365, as in `volmodels.options`. The readers use this module, and must not wait for numba.
DAYS_A_YEAR = 365
#: Hours on the market's clock, where no calendar gives them.
USUAL_OPEN, USUAL_CLOSE = 9.5, 16.0
#: A holiday can move the third Friday's expiry to Thursday, and until 2015 it was dated Saturday.
THIRD_WEEK = {3: range(14, 21), 4: range(15, 22), 5: range(16, 23)}
SATURDAY, LAST_YEAR_OF_SATURDAYS = 5, 2015


def bare_root(root: str) -> str:
    """Vendors mark an index as ^SPX, $SPX, _SPX or .SPX, and `SPX AM` stands in for a missing root."""
    return root.upper().lstrip("^$_.").partition(" ")[0]


@dataclass(frozen=True)
class Term:
    years: float
    working_days: int
    settlement: str


def working_calendar(stored: str | None, own_roots: Iterable[str]) -> str | None:
    is_known = any(bare_root(root) in UNDERLYINGS for root in own_roots)
    return stored or (HOME_CALENDAR if is_known else None)


class ExpiryClock:
    """Without a calendar, every weekday trades."""

    def __init__(self, calendar: str | None, date: pd.Timestamp, hour: float, last: pd.Timestamp) -> None:
        """`hour` is the time of the quotes, or NaN for the close. `last` is the latest expiration date."""
        self._days = pd.bdate_range(date - 30 * ONE_DAY, max(last, date) + 7 * ONE_DAY, unit="us")
        self._open, self._close = USUAL_OPEN, USUAL_CLOSE
        if calendar:
            sessions = calendars.sessions(calendar, pd.Series(self._days[[0, -1]]))
            self._days = sessions.index
            recent, zone = sessions.loc[:date].tail(20), calendars.time_zone(calendar)
            if len(recent):
                self._open, self._close = _usual_hour(recent.open, zone), _usual_hour(recent.close, zone)
        self.is_trading_day = date in self._days
        self._date, self._today = date, self._position(date)
        is_early = self.is_trading_day and hour < self._close
        self._hours_to_close = self._close - hour if is_early else 0.0

    def term(self, root: str, expiration: pd.Timestamp, stated: str | None) -> Term:
        """An expiry settles on its date, but for the monthly ones that were dated the Saturday after."""
        settlement = stated or _usual_settlement(bare_root(root), expiration)
        last, is_morning = self._position(expiration), settlement == "am"
        hours = self._hours_to_close - is_morning * (self._close - self._open)
        end = self._days[last] if _is_dated_after(expiration) else expiration
        days = (end - self._days[self._today]).days + hours / 24 if expiration >= self._date else 0.0
        return Term(days / DAYS_A_YEAR, max(last - self._today - is_morning, 0), settlement)

    def _position(self, date: pd.Timestamp) -> int:
        return max(int(self._days.searchsorted(date, "right")) - 1, 0)


def _usual_hour(instants: pd.Series, zone: str) -> float:
    return float((instants.dt.tz_convert(zone).dt.tz_localize(None) - instants.index).median() / ONE_DAY * 24)


def _is_dated_after(expiration: pd.Timestamp) -> bool:
    is_third_saturday = expiration.day_of_week == SATURDAY and expiration.day in THIRD_WEEK[SATURDAY]
    return is_third_saturday and expiration.year <= LAST_YEAR_OF_SATURDAYS


def _usual_settlement(root: str, expiration: pd.Timestamp) -> str:
    is_monthly = expiration.day in THIRD_WEEK.get(expiration.day_of_week, ())
    return "am" if root in ALWAYS_MORNING or (root in MORNING_MONTHLIES and is_monthly) else "pm"
