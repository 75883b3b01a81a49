"""An underlying on a valuation date, its option chain, and the forwards and rates of contracts on it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from tasks.analysis.pricing.settings import PricingSettings
from tasks.core import calendars
from tasks.core.calendars import LONGEST_GAP, ONE_DAY
from tasks.core.text import count
from tasks.data.history import History, vintage_on
from tasks.data.screening.suspects import describe_split, unconfirmed_among
from tasks.data.vintages import with_vintages
from volmodels.core.sample import Array
from warehouse import screening
from warehouse.analysis import chain_dates, chain_smiles
from warehouse.database import Database

#: In years. Between expiries that lie closer, the growth of the forward is mostly noise.
SHORTEST_SPAN = 0.05

#: A chain further than this from the valuation date says nothing about it.
CHAIN_REACH = 7 * ONE_DAY
#: The spot of a symbol that has returns but no prices.
NOMINAL = 100.0

#: Returns a year, over the symbol's trading days a year.
USUAL_FREQUENCY = (0.8, 1.1)
#: No market moves so far between a close and a chain of the same week, but a split does.
MOST_APART = 1.25
#: Possible, but more often a percentage written as a decimal.
UNUSUAL_RATE = 0.15


@dataclass(frozen=True)
class Chain:
    date: pd.Timestamp
    #: expiration_date, years, forward, rate, rate_source, strike and volatility, by years and strike.
    smiles: pd.DataFrame

    @cached_property
    def expiries(self) -> pd.DataFrame:
        return self.smiles.drop_duplicates("years")

    @cached_property
    def carry(self) -> float | None:
        """The yearly growth of its forwards, which is the rate less the dividend yield."""
        years, forwards = self.expiries.years, self.expiries.forward
        if years.iloc[-1] - years.iloc[0] < SHORTEST_SPAN:
            return None
        return float(np.polyfit(years, np.log(forwards), 1)[0])

    @property
    def has_rate(self) -> bool:
        return bool((self.expiries.rate_source != "none").any())

    @property
    def tells_dividends(self) -> bool:
        """Without a rate found apart from the forwards, their growth cannot be split into its two causes."""
        return not self.expiries.rate_source.isin(["none", "carry"]).any()

    def rates(self, years: Array) -> Array:
        return np.interp(years, self.expiries.years, self.expiries.rate)

    def forwards(self, years: Array, carry: Array | float) -> Array:
        """Beyond its first and last expiry they grow by `carry`."""
        listed = self.expiries.years.to_numpy()
        beyond = years - np.clip(years, listed[0], listed[-1])
        return np.exp(np.interp(years, listed, np.log(self.expiries.forward)) + carry * beyond)

    def volatility(self, years: float, moneyness: float) -> float:
        """Linear in the log strike, and then in total variance. NaN beyond what is quoted."""
        quoted = {
            life: np.interp(
                np.log(moneyness), np.log(smile.strike / smile.forward), smile.volatility, np.nan, np.nan
            )
            for life, smile in self._around(years).groupby("years")
        }
        lives, volatilities = np.array(list(quoted)), np.array(list(quoted.values()))
        if len(lives) == 1:
            return float(volatilities[0]) if abs(lives[0] - years) <= 2 / 365 else np.nan
        return float(np.sqrt(np.interp(years, lives, volatilities**2 * lives) / years))

    def _around(self, years: float) -> pd.DataFrame:
        """The smiles of the nearest expiry on each side."""
        listed = self.expiries.years
        nearest = listed[listed <= years].max(), listed[listed >= years].min()
        return self.smiles[self.smiles.years.isin(nearest)]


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


@dataclass(frozen=True)
class Rates:
    """Continuous, decimal a year. None is not stated."""

    rate: float | None = None
    dividend_yield: float | None = None


@dataclass(frozen=True)
class Contracts:
    #: days, years, moneyness, strike, forward, rate and market_volatility.
    rows: pd.DataFrame
    forward_source: str
    rate_source: str


@dataclass(frozen=True)
class OptionMarket:
    """Rates and forwards: from the `flags`, else the chain, else the `configured` ones, else zero."""

    underlying: Underlying
    configured: Rates
    flags: Rates = Rates()

    def grid(self, settings: PricingSettings) -> Contracts:
        per_year = self.underlying.days_per_year
        days = sorted({max(round(months * per_year / 12), 1) for months in settings.months})
        rows = pd.MultiIndex.from_product(
            [days, sorted({1.0, *settings.moneyness})], names=["days", "moneyness"]
        ).to_frame(index=False)
        return self.complete(rows.assign(years=rows.days / per_year))

    def years_to(self, expiry: pd.Timestamp) -> float:
        """To the hour of settlement if the day's chain lists it, so that the two prices compare."""
        underlying, chain = self.underlying, self.underlying.chain
        if chain and chain.date == underlying.date and expiry in set(chain.expiries.expiration_date):
            return float(chain.expiries.set_index("expiration_date").years[expiry])
        return (expiry - underlying.date).days / 365

    def complete(self, rows: pd.DataFrame) -> Contracts:
        """From days, years, and either strike or moneyness."""
        years, chain = rows.years.to_numpy(), self.underlying.chain
        rates, rate_source = self._rates(years)
        forwards, forward_source = self._forwards(years, rates)
        if "strike" in rows:
            rows = rows.assign(moneyness=rows.strike / forwards)
        else:
            rows = rows.assign(strike=rows.moneyness * forwards)
        quoted = list(map(chain.volatility, years, rows.moneyness)) if chain else np.nan
        rows = rows[["days", "years", "moneyness", "strike"]]
        rows = rows.assign(forward=forwards, rate=rates, market_volatility=quoted)
        return Contracts(rows, forward_source, rate_source)

    def _rates(self, years: np.ndarray) -> tuple[np.ndarray | float, str]:
        if self.flags.rate is not None:
            return self.flags.rate, "flags"
        if self.underlying.chain and self.underlying.chain.has_rate:
            return self.underlying.chain.rates(years), "chain"
        return (0.0, "none") if self.configured.rate is None else (self.configured.rate, "settings")

    def _forwards(self, years: np.ndarray, rates: np.ndarray | float) -> tuple[np.ndarray, str]:
        underlying, chain = self.underlying, self.underlying.chain
        if self.flags.dividend_yield is not None:
            return underlying.spot * np.exp((rates - self.flags.dividend_yield) * years), "flags"
        stated = self.configured.dividend_yield
        carry, source = rates - (stated or 0.0), "none" if stated is None else "settings"
        own_carry = chain.carry if chain else None
        # A rate of the user's own moves the forward, and leaves the chain's dividends as they are.
        shift = rates - chain.rates(years) if chain and chain.tells_dividends else 0.0
        is_untouched = not np.any(shift) and underlying.spot_source != "flags"
        if chain and chain.date == underlying.date and is_untouched:
            return chain.forwards(years, carry if own_carry is None else own_carry), "chain"
        if chain and own_carry is not None:
            growth = chain.forwards(years, own_carry) / chain.forwards(np.zeros(1), own_carry)
            return underlying.spot * growth * np.exp(shift * years), "chain_carry"
        return underlying.spot * np.exp(carry * years), source


def find_data_warnings(underlying: Underlying, window: int) -> Iterator[str]:
    returns = underlying.returns.iloc[-window:]
    if len(doubtful := returns[returns.index.isin(underlying.doubted)]):
        day = doubtful.abs().idxmax()
        yield (
            f"the fit takes {count(len(doubtful), 'doubtful return')} as real, the largest "
            f"{np.expm1(doubtful[day]):+.0%} on {day:%F}: if that is a split or an error, "
            "see `volcast quarantine`"
        )
    for split in underlying.unconfirmed_splits.itertuples():
        if returns.index[0] <= split.date <= underlying.date:
            yield describe_split(split)
    steps = returns.index.to_series().diff().dt.days
    frequency = 365.25 / steps[steps <= LONGEST_GAP].mean()
    if not USUAL_FREQUENCY[0] <= frequency / underlying.days_per_year <= USUAL_FREQUENCY[1]:
        yield (
            f"it has {frequency:.0f} returns a year but {underlying.days_per_year} trading days, "
            "so its volatility is misstated: look for missing rows, or ingest it with the right --calendar"
        )
    if underlying.chain and underlying.spot_source != "nominal":
        [implied] = underlying.chain.forwards(np.zeros(1), underlying.chain.carry or 0.0)
        if not 1 / MOST_APART < implied / underlying.spot < MOST_APART:
            yield (
                f"the spot is {underlying.spot:.6g}, but the chain's is about {implied:.6g}: "
                "check that both are for the same shares and unit"
            )


def find_request_warnings(
    underlying: Underlying, contracts: Contracts, as_of: date | None, has_strike: bool
) -> Iterator[str]:
    if as_of and (age := (as_of - underlying.date.date()).days) > LONGEST_GAP:
        yield f"its last return by {as_of} is {age} days old, and lives count from {underlying.date:%F}"
    if has_strike and underlying.spot_source == "adj_close" and contracts.forward_source != "chain":
        yield (
            "--strike is set against an adjusted close, which later splits and dividends rescale: "
            "pass the quoted price as --spot"
        )
    last = contracts.rows.iloc[-1]
    payout = last.rate - np.log(last.forward / underlying.spot) / last.years
    for name, source, number in (
        ("rate", contracts.rate_source, last.rate),
        ("dividend yield", contracts.forward_source, payout),
    ):
        if source in ("flags", "settings") and number > UNUSUAL_RATE:
            yield f"the {name} is {number:.0%} a year: for {number:.3g}%, write {number / 100:.3g}"
