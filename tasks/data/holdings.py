"""A portfolio's holdings on the days that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from typing import Self

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.calendars import LONGEST_GAP
from tasks.data.history import Vintage
from volmodels.core.sample import Array
from volmodels.multivariate.panel import Panel, portfolio_returns
from warehouse import portfolios as stored
from warehouse.database import Database


@dataclass(frozen=True)
class Holdings:
    #: The portfolio's name.
    symbol: str
    #: By symbol: weight, calendar and days_per_year.
    symbols: pd.DataFrame
    #: Every measured day of every holding.
    days: pd.DataFrame
    realized: pd.DataFrame
    #: As in a `History`.
    vintages: Sequence[Vintage] = ()
    splits: pd.DataFrame | None = None

    @classmethod
    def load(cls, db: Database, portfolio: str) -> "Holdings":
        symbols, days = stored.holdings(db, portfolio), stored.holdings_days(db, portfolio)
        return cls(portfolio, symbols, days, stored.realized_covariances(db, portfolio))

    def until(self, last: date | None) -> Self:
        if last is None:
            return self
        days, realized = (rows[rows.date <= pd.Timestamp(last)] for rows in (self.days, self.realized))
        return replace(self, days=days, realized=realized)

    def restated(self, vintage: Vintage) -> Self:
        days, realized = (
            pd.concat([today[today.date < vintage.differs_from], vintage.rows.get(name)], ignore_index=True)
            for name, today in (("days", self.days), ("covariances", self.realized))
        )
        return replace(self, days=days, realized=realized, splits=vintage.splits, vintages=())

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.returns.index

    @property
    def weights(self) -> Array:
        return self.symbols.weight.to_numpy()

    @cached_property
    def own_returns(self) -> pd.DataFrame:
        """Each holding's, on its own days: NaN where it did not trade, infinity where the return is lost."""
        return self._by_symbol(self.days.assign(log_return=self.days.log_return.fillna(np.inf)), "log_return")

    @cached_property
    def returns(self) -> pd.DataFrame:
        """On the common days. A return across a long gap in some holding's data is no day's return."""
        traded = self.own_returns.dropna().index
        after_gaps = traded[1:][np.diff(traded) > np.timedelta64(LONGEST_GAP, "D")]
        return common_returns(self.own_returns).drop(after_gaps, errors="ignore")

    @cached_property
    def total(self) -> pd.Series:
        """The portfolio's log returns; NaN on a day that would have wiped it out."""
        return pd.Series(portfolio_returns(self.returns.to_numpy(), self.weights), self.returns.index)

    @cached_property
    def covariances(self) -> tuple[pd.DatetimeIndex, Array]:
        """The dates with a whole realized covariance matrix, and those matrices."""
        dates, assets = pd.DatetimeIndex(self.realized.date.unique()), len(self.symbols)
        rows, columns = np.triu_indices(assets)
        matrices = np.empty((len(dates), assets, assets))
        cells = self.realized.covariance.to_numpy().reshape(len(dates), len(rows))
        matrices[:, rows, columns] = matrices[:, columns, rows] = cells
        return dates, matrices

    def measures(self) -> pd.DataFrame:
        """The portfolio's own `log_return` and `rv`, by date."""
        days = pd.DataFrame({"log_return": self.total, "rv": np.nan})
        if self.symbols.calendar.nunique() == 1:  # else the shared hours are not the whole day
            dates, matrices = self.covariances
            days["rv"] = pd.Series(matrices @ self.weights @ self.weights, dates)
        return days

    def panel(self, needs: str | None) -> tuple[pd.DatetimeIndex, Panel]:
        """On the common days that have what a model needs."""
        dates, measured = self.returns.index, {}
        if needs == "rv":
            variances = self._by_symbol(self.days[self.days.rv > 0], "rv").dropna()
            dates = dates.intersection(variances.index)
            measured["rv"] = variances.loc[dates].to_numpy()
        elif needs == "rcov":
            known, matrices = self.covariances
            dates = dates.intersection(known)
            measured["rcov"] = matrices[known.get_indexer(dates)]
        closes = np.array(
            [_closing_hour(name) if isinstance(name, str) else np.nan for name in self.symbols.calendar]
        )
        returns = np.ascontiguousarray(self.returns.loc[dates].to_numpy())
        return dates, Panel(tuple(self.symbols.index), returns, closes, measured)

    def last_dates(self, as_of: date | None) -> pd.Series:
        """Of each holding's returns, the stalest last."""
        known = self.days[self.days.log_return.notna() & (self.days.date <= pd.Timestamp(as_of or date.max))]
        return known.groupby("symbol").date.max().sort_values(ascending=False)

    def scarcest(self, needs: str | None) -> str:
        """The holding with the fewest days of what a model needs."""
        days = self.days.assign(rcov=self.days.has_bars.where(self.days.has_bars))
        return str(self._by_symbol(days, needs or "log_return").count().idxmin())

    def days_per_year(self, first: pd.Timestamp, last: pd.Timestamp) -> float:
        """Common trading days: a holding's own, times the share of them that is common in this span."""
        traded = self.own_returns.loc[first:last].notna()
        return float((self.symbols.days_per_year * traded.all(axis=1).sum() / traded.sum()).min())

    def _by_symbol(self, days: pd.DataFrame, column: str) -> pd.DataFrame:
        return days.pivot(index="date", columns="symbol", values=column).reindex(columns=self.symbols.index)


def common_returns(returns: pd.DataFrame) -> pd.DataFrame:
    """Log returns from each date on which every asset traded to the next such date.

    NaN marks a market that was closed: what the others gained meanwhile goes into their next common return.
    Infinity marks a return that is not known, and takes the common return around it out.
    """
    is_common = returns.notna().all(axis=1).to_numpy()
    ends = np.flatnonzero(is_common)
    if not len(ends):
        return returns[:0]
    # Before the first common date the youngest asset has no price, so that return covers its own day only.
    starts = np.append(ends[0], ends[:-1] + 1)
    sums = np.add.reduceat(returns.fillna(0.0).to_numpy(float)[: ends[-1] + 1], starts)
    return pd.DataFrame(sums, returns.index[ends], returns.columns)[np.isfinite(sums).all(axis=1)]


@cache
def _closing_hour(calendar: str) -> float:
    """In UTC, from the midnight that begins its date: the mean of one fixed year, summer and winter."""
    closes = calendars.sessions(calendar, pd.Series([pd.Timestamp("2023-07-01")])).close
    return float((closes.dt.tz_localize(None) - closes.index).mean() / pd.Timedelta(hours=1))
