"""A symbol's history as it was known on the dates where today's screening of it rests on later prices.

A spike is a bad print only once the price is back. A forecast from that day must not profit from knowing so.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tasks.daily_measures import LONGEST_GAP, combine_measures
from tasks.history import History, with_targets
from tasks.measure import NO_SESSIONS
from tasks.measure_settings import MeasureSettings
from tasks.plans import MEASURES
from tasks.quality.measure_suite import is_possible
from tasks.screening.hindsight import FINAL_AT_ONCE, ONE_DAY, OPEN_FOR, Prices, Verdicts
from tasks.screening.stage import FOREVER
from tasks.sessions import REALIZED, measure_sessions
from warehouse import screening
from warehouse.database import Database
from warehouse.measures import daily_rows


@dataclass(frozen=True)
class Vintage:
    """Forecasts from `first` to `last` use this history. It parts from today's on `differs_from`."""

    first: pd.Timestamp
    last: pd.Timestamp
    differs_from: pd.Timestamp
    history: History


def load_vintages(db: Database, history: History, since: pd.Timestamp) -> list[Vintage]:
    """Those in force on or after `since`, oldest first. Most symbols have none."""
    doubts = screening.doubted_dates(db, [history.symbol], FINAL_AT_ONCE)
    doubts = doubts[doubts.date + OPEN_FOR >= since]
    if doubts.empty:
        return []
    calendar, implied_symbol, settings = screening.measuring_of(db, history.symbol)
    sources = [
        Prices(db, "daily_prices", history.symbol, calendar),
        Prices(db, "intraday_prices", history.symbol, calendar),
        Prices(db, "implied_volatility", implied_symbol, calendar),
    ]
    # A bar is doubted under its local date, and may belong to the next session.
    dates = history.days.index.union(pd.DatetimeIndex(doubts.date.unique()))
    latest = pd.DataFrame(
        {name: pd.Series(days.unique(), days.unique()) for name, days in doubts.groupby("table_name").date}
    )
    is_open = latest.reindex(dates).ffill().add(OPEN_FOR).ge(dates.to_series(), axis=0)

    vintages = []
    for position in np.flatnonzero(is_open.any(axis=1)):
        date = dates[position]
        last = dates[position + 1] - ONE_DAY if position + 1 < len(dates) else date
        asked = [prices for prices in sources if prices.table in is_open and is_open[prices.table][date]]
        if last < since or (differs_from := _first_difference(asked, date)) is None:
            continue
        known = _as_known(history, sources, MeasureSettings.model_validate_json(settings), differs_from, date)
        first = date
        if vintages and _continues(vintages[-1], date, known):
            first, differs_from = vintages[-1].first, min(differs_from, vintages.pop().differs_from)
        vintages.append(Vintage(first, last, differs_from, known))
    return vintages


def _first_difference(sources: list[Prices], date: pd.Timestamp) -> pd.Timestamp | None:
    """A date no later than that of the first row whose verdict has changed."""
    changed = [
        (stamp.tz_convert(None) - ONE_DAY).normalize() if prices.has_bars else stamp
        for prices in sources
        for then, today in [prices.verdicts_on(date)]
        for stamp, _ in then.items() ^ today.items()
    ]
    return min(changed, default=None)


def _continues(vintage: Vintage, date: pd.Timestamp, known: History) -> bool:
    return vintage.last + ONE_DAY == date and known.until(vintage.last).days.equals(vintage.history.days)


def _as_known(
    history: History,
    sources: list[Prices],
    settings: MeasureSettings,
    start: pd.Timestamp,
    date: pd.Timestamp,
) -> History:
    """Today's history before `start`, and from there to `date` what the prices said at the time."""
    daily, bars, implied = sources
    verdicts = {prices.table: prices.verdicts_on(date)[0] for prices in sources}
    measured = _measure(daily, bars, verdicts, settings, start, date)
    volatility = implied.screened(verdicts[implied.table], start, date).set_index("date").volatility
    days = measured.join((volatility * volatility / history.days_per_year).rename("implied"), how="outer")
    days = with_targets(days.assign(is_measured=days.index.isin(measured.index)))
    return replace(history, days=pd.concat([history.until(start - ONE_DAY).days[days.columns], days]))


def _measure(
    daily: Prices,
    bars: Prices,
    verdicts: dict[str, Verdicts],
    settings: MeasureSettings,
    start: pd.Timestamp,
    date: pd.Timestamp,
) -> pd.DataFrame:
    recent = bars.screened(verdicts[bars.table], start - 2 * LONGEST_GAP * ONE_DAY, date)
    sessions = (
        measure_sessions(recent, bars.calendar, settings) if len(recent) and bars.calendar else NO_SESSIONS
    )
    lost = [stamp for stamp, verdict in verdicts[daily.table].items() if verdict == "no_return"]
    rows = combine_measures(
        daily.screened(verdicts[daily.table], FOREVER, date).set_index("date"),
        sessions.loc[:date],
        daily_rows(daily.db, "supplied_measures", [daily.symbol]).set_index("date").loc[:date],
        pd.DatetimeIndex(lost),
        daily.calendar,
        settings,
    ).set_index("date")
    rows.loc[rows.rv.notna() & ~is_possible(rows), [*REALIZED, "jump"]] = np.nan
    return rows.loc[start:, ["log_return", *MEASURES]].rename(columns={"log_return": "returns"})
