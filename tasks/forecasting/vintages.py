"""A symbol's history as it was known on the dates where today's screening of it rests on later prices.

A spike is a bad print only once the price is back. A forecast from that day must not profit from knowing so.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tasks.core.calendars import LONGEST_GAP
from tasks.data.measure.days import combine_measures
from tasks.data.measure.sessions import REALIZED, measure_sessions
from tasks.data.measure.settings import MeasureSettings
from tasks.data.measure.stage import NO_SESSIONS
from tasks.data.measure.suites import is_possible
from tasks.data.screening.hindsight import FINAL_AT_ONCE, ONE_DAY, OPEN_FOR, Prices, Verdicts
from tasks.forecasting.history import History, with_targets
from tasks.forecasting.plans import MEASURES
from warehouse import screening
from warehouse.database import Database
from warehouse.due import EVER
from warehouse.measures import daily_rows


@dataclass(frozen=True)
class Vintage:
    """Forecasts from `first` to `last` use this history. It parts from today's on `differs_from`."""

    first: pd.Timestamp
    last: pd.Timestamp
    differs_from: pd.Timestamp
    history: History


@dataclass(frozen=True)
class _Spell:
    """Consecutive dates with the same changed verdicts, but for those on the rows that each date adds."""

    first: pd.Timestamp
    date: pd.Timestamp
    #: The day before the next trading date.
    last: pd.Timestamp
    changes: dict[Prices, Verdicts]

    def leads_to(self, other: "_Spell") -> bool:
        return self.last + ONE_DAY == other.first and all(
            {stamp: was for stamp, was in other.changes[prices].items() if stamp <= prices.end_of(self.date)}
            == own
            for prices, own in self.changes.items()
        )


def load_vintages(db: Database, history: History, since: pd.Timestamp) -> list[Vintage]:
    """Those in force on or after `since`, oldest first. Most symbols have none."""
    doubts = screening.doubted_dates(db, [history.symbol], FINAL_AT_ONCE)
    if not (doubts.date + OPEN_FOR >= since).any():
        return []
    calendar, implied_symbol, settings = screening.measuring_of(db, history.symbol)
    sources = [
        Prices(db, "daily_prices", history.symbol, calendar),
        Prices(db, "intraday_prices", history.symbol, calendar),
        Prices(db, "implied_volatility", implied_symbol, calendar),
    ]
    dates = history.days.index.union(pd.DatetimeIndex(doubts.date.unique()))
    open_dates = {
        table: {day for doubted in days for day in dates[dates.slice_indexer(doubted, doubted + OPEN_FOR)]}
        for table, days in doubts.groupby("table_name").date
    }
    spells: list[_Spell] = []
    for date in sorted(set().union(*open_dates.values())):
        last = next(iter(dates[dates > date] - ONE_DAY), date)
        if last < since:
            continue
        changes = {
            each: each.changes(date) if date in open_dates.get(each.table, ()) else {} for each in sources
        }
        if any(changes.values()):
            spell = _Spell(date, date, last, changes)
            is_sequel = spells and spells[-1].leads_to(spell)
            spells.append(replace(spell, first=spells.pop().first) if is_sequel else spell)
    return [_vintage(history, spell, MeasureSettings.model_validate_json(settings)) for spell in spells]


def as_known_on(db: Database, history: History, day: pd.Timestamp) -> History:
    """`history` itself, unless later prices have changed a verdict of that day."""
    in_force = (each for each in load_vintages(db, history, day) if each.first <= day <= each.last)
    return next((vintage.history for vintage in in_force), history)


def unconfirmed_splits_on(db: Database, symbol: str, day: pd.Timestamp) -> pd.DataFrame:
    """Also those that later days have shown to be crashes."""
    calendar, _, _ = screening.measuring_of(db, symbol)
    tables = ("daily_prices", "intraday_prices")
    return pd.concat(Prices(db, table, symbol, calendar).unconfirmed_splits(day) for table in tables)


def _vintage(history: History, spell: _Spell, settings: MeasureSettings) -> Vintage:
    """Today's history up to the first changed verdict, and from there what the prices said at the time."""
    daily, bars, implied = spell.changes
    start = min(
        (stamp.tz_convert(None) - ONE_DAY).normalize() if prices.has_bars else stamp
        for prices, changes in spell.changes.items()
        for stamp in changes
    )
    measured = _measure(daily, bars, spell, start, settings)
    volatility = implied.screened(spell.changes[implied], start, spell.date).set_index("date").volatility
    days = measured.join((volatility * volatility / history.days_per_year).rename("implied"), how="outer")
    days = with_targets(days.assign(is_measured=days.index.isin(measured.index)))
    known = replace(history, days=pd.concat([history.until(start - ONE_DAY).days[days.columns], days]))
    return Vintage(spell.first, spell.last, start, known)


def _measure(
    daily: Prices, bars: Prices, spell: _Spell, start: pd.Timestamp, settings: MeasureSettings
) -> pd.DataFrame:
    days = daily.screened(spell.changes[daily], EVER, spell.date).set_index("date")
    recent = bars.screened(spell.changes[bars], start - 2 * LONGEST_GAP * ONE_DAY, spell.date)
    sessions = (
        measure_sessions(recent, bars.calendar, settings) if len(recent) and bars.calendar else NO_SESSIONS
    )
    supplied = daily_rows(daily.db, "supplied_measures", [daily.symbol]).set_index("date")
    rows = combine_measures(
        days,
        sessions.loc[: spell.date],
        supplied.loc[: spell.date],
        days.index[days.has_no_return],
        daily.calendar,
        settings,
    ).set_index("date")
    rows.loc[rows.rv.notna() & ~is_possible(rows), [*REALIZED, "jump"]] = np.nan
    return rows.loc[start:, ["log_return", *MEASURES]].rename(columns={"log_return": "returns"})
