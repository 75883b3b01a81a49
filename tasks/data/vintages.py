"""Point-in-time prices: find the dates on which a symbol's or a portfolio's data were screened otherwise."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.calendars import LONGEST_GAP, ONE_DAY
from tasks.core.validation import Findings
from tasks.data.covariances import SharedSessions, measure_covariances, measured_together
from tasks.data.history import History, Vintage, load_histories, vintage_on
from tasks.data.holdings import Holdings
from tasks.data.measure.daily import combine_measures
from tasks.data.measure.measure import NO_SESSIONS, is_possible
from tasks.data.measure.sessions import REALIZED, measure_sessions
from tasks.data.screening.screen import FINAL_AT_ONCE, OPEN_FOR, ReceivedPrices, Verdicts
from tasks.data.screening.suspects import unconfirmed_among
from tasks.data.series import MEASURES
from tasks.data.settings import MeasureSettings
from warehouse import screening
from warehouse.database import Database
from warehouse.ledger import EVER
from warehouse.measures import daily_rows
from warehouse.portfolios import all_holdings


def with_vintages(db: Database, histories: Sequence[History], since: Mapping[str, Any]) -> list[History]:
    """With the vintages in force from each symbol's date in `since`; NaT for none. Most have none anyway."""
    symbols, held = [history.symbol for history in histories], all_holdings(db)
    held = held[held.portfolio.isin(symbols)]
    doubts = screening.doubted_dates(db, [*symbols, *held.symbol] or [""], FINAL_AT_ONCE)
    open_until = (doubts.groupby("symbol").date.max() + OPEN_FOR).to_dict()
    splits, found = unconfirmed_among(screening.splits(db)), []
    for history in histories:
        symbol, first = history.symbol, pd.Timestamp(since[history.symbol])
        members = [symbol, *(held.symbol[held.portfolio == symbol] if len(held) else ())]
        vintages: Sequence[Vintage] = ()
        if any(open_until.get(member, pd.NaT) >= first for member in members):
            vintages = list(_own_vintages(db, history, doubts[doubts.symbol == symbol], first))
            if len(members) > 1:
                vintages = list(_portfolio_vintages(db, replace(history, vintages=vintages), first))
        own = splits[splits.symbol.isin(members)] if len(splits) else None
        found.append(replace(history, vintages=vintages, splits=own))
    return found


def as_known_on(db: Database, history: History, day: date | None) -> History:
    """As a warehouse that had never seen a later row would have it."""
    return with_vintages(db, [history], {history.symbol: day})[0].as_known_on(day)


def load_holdings(
    db: Database, portfolio: str, since: pd.Timestamp, more: Sequence[Vintage] = ()
) -> Holdings:
    """With a vintage for each span from `since` on in which a holding has one, or `more` has."""
    holdings = Holdings.load(db, portfolio)
    symbols = list(holdings.symbols.index)
    doubted = screening.doubted_dates(db, symbols, FINAL_AT_ONCE)
    doubted = doubted.symbol[doubted.date + OPEN_FOR >= since].unique().tolist()
    members = with_vintages(db, load_histories(db, doubted or [""]), dict.fromkeys(doubted, since))
    every = [*more, *(vintage for member in members for vintage in member.vintages)]
    splits = unconfirmed_among(screening.splits(db))
    holdings, vintages = replace(holdings, splits=splits[splits.symbol.isin(symbols)]), []
    for first, stop in pairwise(
        sorted({edge for each in every for edge in (each.first, each.last + ONE_DAY)})
    ):
        if in_force := [each for each in every if each.covers(first)]:
            own = {each.symbol: then for each in members if (then := vintage_on(each.vintages, first))}
            start = min(each.differs_from for each in in_force)
            vintages.append(_holdings_vintage(db, holdings, own, first, stop - ONE_DAY, start))
    return replace(holdings, vintages=vintages)


def _holdings_vintage(
    db: Database,
    holdings: Holdings,
    own: Mapping[str, Vintage],
    first: pd.Timestamp,
    last: pd.Timestamp,
    start: pd.Timestamp,
) -> Vintage:
    """`own` has the holdings' vintages that are in force from `first` to `last`."""
    today, splits = holdings.days, pd.DataFrame(holdings.splits)
    parts = [
        today[~(today.date >= pd.to_datetime(today.symbol.map({s: v.differs_from for s, v in own.items()})))]
    ]
    for symbol, vintage in own.items():
        days = vintage.rows["days"].query("is_measured").reset_index(names="date")
        parts.append(
            days.assign(symbol=symbol, log_return=days.returns).astype({"has_bars": bool})[today.columns]
        )
    days = pd.concat(parts, ignore_index=True)
    days = days[days.date.between(start, last)]
    covariances = holdings.realized[holdings.realized.date.between(start, last)]
    measured = measured_together(replace(holdings, days=days), start)
    if any("bars" in vintage.rows for vintage in own.values()):
        whole = measured[measured.map(len) == len(holdings.symbols)]
        covariances = _covariances_then(db, holdings, own, whole) if len(whole) else covariances[:0]
    splits = pd.concat([splits[~splits.symbol.isin(list(own))], *(each.splits for each in own.values())])
    return Vintage(first, last, start, {"days": days, "covariances": covariances}, splits)


def _covariances_then(
    db: Database, holdings: Holdings, own: Mapping[str, Vintage], measured: pd.Series
) -> pd.DataFrame:
    shared = SharedSessions.load(db, holdings, measured, _measure_settings(db, next(iter(own))).grid_seconds)
    bars = {
        symbol: (own[symbol].restate_bars(rows) if symbol in own else rows, calendar)
        for symbol, (rows, calendar) in shared.bars.items()
    }
    rows = measure_covariances(replace(shared, bars=bars), Findings())
    return rows[holdings.realized.columns] if len(rows) else holdings.realized[:0]


def _portfolio_vintages(db: Database, history: History, since: pd.Timestamp) -> Iterator[Vintage]:
    """Of a portfolio as one symbol. The `history` has those of a linked implied series."""
    holdings = load_holdings(db, history.symbol, since, history.vintages)
    for vintage in holdings.vintages:
        span = slice(vintage.differs_from, vintage.last)
        measured = holdings.restated(vintage).measures().loc[span].dropna(subset="log_return")
        implied = history.as_known_on(vintage.last).days.implied.dropna().loc[span]
        yield replace(vintage, rows={"days": _with_implied(measured, implied)})


@dataclass(frozen=True)
class _Span:
    """Consecutive dates with the same changed verdicts, but for those on the rows that each date adds."""

    first: pd.Timestamp
    date: pd.Timestamp
    #: The day before the next trading date.
    last: pd.Timestamp
    changes: dict[ReceivedPrices, Verdicts]

    def leads_to(self, other: "_Span") -> bool:
        return self.last + ONE_DAY == other.first and all(
            {stamp: was for stamp, was in other.changes[prices].items() if stamp <= prices.end_of(self.date)}
            == own
            for prices, own in self.changes.items()
        )


def _own_vintages(
    db: Database, history: History, doubts: pd.DataFrame, since: pd.Timestamp
) -> Iterator[Vintage]:
    """Screen again on each date on which a verdict on one of the `doubts` was still open."""
    calendar, implied_symbol, _ = screening.measuring_of(db, history.symbol)
    sources = [
        ReceivedPrices(db, "daily_prices", history.symbol, calendar),
        ReceivedPrices(db, "intraday_prices", history.symbol, calendar),
        ReceivedPrices(db, "implied_volatility", implied_symbol, calendar),
    ]
    dates = history.dates.union(pd.DatetimeIndex(doubts.date.unique()))
    open_dates = {
        table: {day for doubted in days for day in dates[dates.slice_indexer(doubted, doubted + OPEN_FOR)]}
        for table, days in doubts.groupby("table_name").date
    }
    spans: list[_Span] = []
    for day in sorted(set().union(*open_dates.values())):
        last = next(iter(dates[dates > day] - ONE_DAY), day)
        if last < since:
            continue
        changes = {
            each: each.changes(day) if day in open_dates.get(each.table, ()) else {} for each in sources
        }
        if any(changes.values()):
            span = _Span(day, day, last, changes)
            continues = spans and spans[-1].leads_to(span)
            spans.append(replace(span, first=spans.pop().first) if continues else span)
    return (_vintage(history, span, _measure_settings(db, history.symbol)) for span in spans)


def _vintage(history: History, span: _Span, settings: MeasureSettings) -> Vintage:
    """From the first changed verdict on, what the prices said at the time."""
    daily, bars, implied = span.changes
    start = min(
        (stamp.tz_convert(None) - ONE_DAY).normalize() if prices.has_bars else stamp
        for prices, changes in span.changes.items()
        for stamp in changes
    )
    recent = bars.screened(span.changes[bars], start - 2 * LONGEST_GAP * ONE_DAY, span.date)
    measured = _measure(daily, recent, span, settings).loc[start:]
    volatility = implied.screened(span.changes[implied], start, span.date).set_index("date").volatility
    rows = {"days": _with_implied(measured, volatility * volatility / history.days_per_year)}
    if span.changes[bars] and len(recent):
        rows["bars"] = recent.drop(columns="has_no_return")
    splits = pd.concat(prices.unconfirmed_splits(span.date) for prices in (daily, bars))
    return Vintage(span.first, span.last, start, rows, splits)


def _measure(
    daily: ReceivedPrices, bars: pd.DataFrame, span: _Span, settings: MeasureSettings
) -> pd.DataFrame:
    days, calendar = daily.screened(span.changes[daily], EVER, span.date).set_index("date"), daily.calendar
    sessions = measure_sessions(bars, calendar, settings) if len(bars) and calendar else NO_SESSIONS
    supplied = daily_rows(daily.db, "supplied_measures", [daily.symbol]).set_index("date")
    rows = combine_measures(
        days,
        sessions.loc[: span.date],
        supplied.loc[: span.date],
        days.index[days.has_no_return],
        calendar,
        settings,
    ).set_index("date")
    rows.loc[rows.rv.notna() & ~is_possible(rows), [*REALIZED, "jump"]] = np.nan
    return rows[["log_return", *MEASURES]].assign(has_bars=rows.rv_status.eq("measured") & rows.rv.notna())


def _with_implied(measured: pd.DataFrame, implied: pd.Series) -> pd.DataFrame:
    days = measured.rename(columns={"log_return": "returns"}).join(implied.rename("implied"), how="outer")
    return days.assign(is_measured=days.index.isin(measured.index))


def _measure_settings(db: Database, symbol: str) -> MeasureSettings:
    return MeasureSettings.model_validate_json(screening.measuring_of(db, symbol)[2])
