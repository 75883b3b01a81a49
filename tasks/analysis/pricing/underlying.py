"""All that is known of a symbol on a valuation date: its returns, its price and its option chain."""

import hashlib
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from tasks.analysis.pricing.chain import Chain
from tasks.core import calendars
from tasks.data.history import History, vintage_on
from tasks.data.screening.unconfirmed import unconfirmed_among
from tasks.data.vintages import with_vintages
from warehouse import screening
from warehouse.analysis import chain_dates, chain_smiles
from warehouse.database import Database

ONE_DAY = pd.Timedelta(days=1)
#: A chain further than this from the valuation date says nothing about it.
CHAIN_REACH = 7 * ONE_DAY
#: The spot of a symbol that has returns but no prices.
NOMINAL = 100.0


@dataclass(frozen=True)
class Underlying:
    symbol: str
    date: pd.Timestamp
    returns: pd.Series
    calendar: str | None
    days_per_year: int
    spot: float
    spot_source: str
    chain: Chain | None
    #: The dates of prices that screening doubted, and that count all the same.
    doubted: pd.DatetimeIndex
    unconfirmed_splits: pd.DataFrame

    def digest(self, window: int) -> str:
        quotes = [] if self.chain is None else self.chain.smiles.select_dtypes("number").to_numpy()
        dates = [day.toordinal() for day in (self.date, self.chain.date if self.chain else self.date)]
        numbers = [dates, [self.days_per_year, self.spot], self.returns.iloc[-window:], np.ravel(quotes)]
        return hashlib.sha256(np.concatenate(numbers, dtype=float).tobytes()).hexdigest()[:16]

    def trading_days_to(self, expiry: pd.Timestamp) -> int:
        """By its calendar as far as that reaches, and else by the weekdays less their share of holidays."""
        if self.calendar:
            sessions = calendars.sessions(self.calendar, pd.Series([self.date, expiry])).index
            days = sessions[(sessions > self.date) & (sessions <= expiry)]
            weekdays = calendars.is_beyond_range(self.calendar, days).sum()
            counted = len(days) - int(weekdays)
        else:
            counted, weekdays = 0, np.busday_count((self.date + ONE_DAY).date(), (expiry + ONE_DAY).date())
        return counted + round(int(weekdays) * self.days_per_year / 261)


def load_underlying(
    db: Database, history: History, as_of: date | None, with_later_chain: bool = False
) -> Underlying | None:
    """On the last date with a return by `as_of`, if there is one.

    The chain is the nearest by that date, or `with_later_chain` the nearest by `as_of`.
    """
    [history] = with_vintages(db, [history], {history.symbol: as_of})
    known = history.as_known_on(as_of)
    returns = known.days.returns.dropna()
    if returns.empty:
        return None
    symbol, day = history.symbol, returns.index[-1]
    calendar, _, _ = screening.measuring_of(db, symbol)
    dates = chain_dates(db, symbol, as_of if with_later_chain else day.date())
    nearest = min(dates[abs(dates - day) <= CHAIN_REACH], key=lambda each: abs(each - day), default=None)
    chain = None if nearest is None else Chain(nearest, chain_smiles(db, symbol, nearest))
    spot = _spot(db, symbol, calendar, day)
    # A price that is withheld today may have counted then.
    counted = ["flagged", "withheld"] if vintage_on(history.vintages, as_of) else ["flagged"]
    findings = screening.findings(db, "daily_prices", symbol)
    doubted = pd.DatetimeIndex(findings.date[findings.treatment.isin(counted) & findings.decision.isna()])
    splits = unconfirmed_among(pd.DataFrame()) if known.splits is None else known.splits
    return Underlying(symbol, day, returns, calendar, history.days_per_year, *spot, chain, doubted, splits)


def _spot(db: Database, symbol: str, calendar: str | None, day: pd.Timestamp) -> tuple[float, str]:
    """Strikes refer to the quoted price, so an adjusted one is the last resort."""
    daily = screening.received_rows(db, "daily_prices", symbol, day, day)
    prices = {"close": daily.close}
    if calendar and day in (sessions := calendars.sessions(calendar, pd.Series([day]))).index:
        hours = sessions.open[day], sessions.close[day]
        prices["last_bar"] = screening.received_rows(db, "intraday_prices", symbol, *hours).close
    for source, values in (prices | {"adj_close": daily.adj_close}).items():
        if values.notna().any():
            return float(values.dropna().iloc[-1]), source
    return NOMINAL, "nominal"
