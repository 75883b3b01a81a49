"""Keep live forecasts from knowing how screening judged a price later on."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from tasks.data.screening.hindsight import FINAL_AT_ONCE, OPEN_FOR
from tasks.data.screening.unconfirmed import unconfirmed_among
from tasks.forecasting.history import History, load_histories
from tasks.forecasting.vintages import Vintage, load_vintages, unconfirmed_splits_on
from warehouse import screening
from warehouse.database import Database
from warehouse.due import first_origins_due, mark_forecasts_due
from warehouse.portfolios import all_holdings


@dataclass(frozen=True)
class Hindsight:
    #: By symbol, where the run's `as_of` is a date on which the history stood otherwise than today.
    current: dict[str, Vintage] = field(default_factory=dict)
    #: By symbol, the other such dates. Forecasts from them stay as they were published.
    closed: dict[str, list[pd.Timestamp]] = field(default_factory=dict)
    #: By symbol or portfolio, the unconfirmed splits in the histories that the run uses.
    splits: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def load(cls, db: Database, symbols: list[str], as_of: date | None, backfill: date | None) -> "Hindsight":
        hindsight = cls(splits=_unconfirmed_splits(db))
        due = first_origins_due(db, backfill or as_of)
        doubts = screening.doubted_dates(db, symbols, FINAL_AT_ONCE).merge(due)
        since = doubts[doubts.date + OPEN_FOR >= doubts.since].groupby("symbol").since.first()
        for symbol in since.index:
            for history in load_histories(db, [symbol]):
                for vintage in load_vintages(db, history, since[symbol]):
                    dates = pd.date_range(vintage.first, vintage.last)
                    if pd.Timestamp(as_of) in dates:
                        hindsight.current[symbol] = vintage
                        hindsight.splits[symbol] = unconfirmed_splits_on(db, symbol, pd.Timestamp(as_of))
                    # Until a sound price follows, a forecast from a withheld one would stand as the latest.
                    elif history.days.index[-1] > vintage.last:
                        hindsight.closed.setdefault(symbol, []).extend(dates)
        return hindsight

    def histories(self, db: Database, symbols: list[str], series: Collection[str]) -> list[History]:
        return [
            self.current[history.symbol].history if history.symbol in self.current else history
            for history in load_histories(db, symbols, series=series)
        ]

    def expire(self, db: Database) -> None:
        """Fits on a history that no longer stands must not serve later origins."""
        changes = [(symbol, vintage.differs_from) for symbol, vintage in self.current.items()]
        mark_forecasts_due(db, pd.DataFrame(changes, columns=["symbol", "date"]))


def _unconfirmed_splits(db: Database) -> dict[str, pd.DataFrame]:
    """A portfolio has those of its holdings."""
    splits = unconfirmed_among(screening.splits(db))
    if splits.empty:
        return {}
    return dict([*splits.groupby("symbol"), *splits.merge(all_holdings(db)).groupby("portfolio")])
