"""What models see of a symbol, and what came true."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from tasks.data.series import MEASURES, sources_of
from volmodels.core.memo import Memo
from volmodels.core.model import Target
from volmodels.core.sample import Array
from warehouse.database import Database
from warehouse.forecasts import histories

#: An outcome is the mean over the horizon's measured days, if they are at least this share of it.
LEAST_SHARE_MEASURED = 0.8


@dataclass(frozen=True)
class Vintage:
    """The data as they were known from `first` to `last`, where later prices have changed their screening.

    A spike is a bad print only once the price is back. A forecast from that day must not profit from that.
    """

    first: pd.Timestamp
    last: pd.Timestamp
    #: Before this date, the data are today's.
    differs_from: pd.Timestamp
    #: The rows from then on: `days`, and `bars` or `covariances` where there are any.
    rows: Mapping[str, pd.DataFrame]
    #: The splits that rested on their ratio alone at the time.
    splits: pd.DataFrame

    def covers(self, dates: Any) -> Any:
        return (dates >= self.first) & (dates <= self.last)

    def restate_bars(self, bars: pd.DataFrame) -> pd.DataFrame:
        then = self.rows.get("bars")
        return bars if then is None else pd.concat([bars[bars.ts < then.ts.iloc[0]], then], ignore_index=True)


@dataclass(frozen=True)
class History:
    """A symbol's series by date, with each target's daily observation, as they are screened today."""

    symbol: str
    days: pd.DataFrame
    days_per_year: int
    _: KW_ONLY
    #: Oldest first. `with_vintages` loads them, and the `splits` that are unconfirmed today.
    vintages: Sequence[Vintage] = ()
    splits: pd.DataFrame | None = None
    #: Only for work on intraday returns.
    bars: pd.DataFrame | None = None
    calendar: str | None = None
    memo: Memo | None = None
    _arrays: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    def __getitem__(self, name: str) -> Array:
        """A column of `days`, which all jobs share."""
        if name not in self._arrays:
            self._arrays[name] = self.days[name].to_numpy(float, copy=True)
        return self._arrays[name]

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.days.index

    @property
    def made_on(self) -> pd.DatetimeIndex:
        """For each row, the trading date on which a forecast from it is made."""
        return self.days.index

    def until(self, last: date | None) -> Self:
        return self if last is None else replace(self, days=self.days.loc[: pd.Timestamp(last)])

    def restated(self, vintage: Vintage) -> Self:
        then, today = vintage.rows["days"], self.days
        # Screening does not touch the other series.
        others = today[today.columns.difference(then.columns)].reindex(then.index, method="ffill")
        then = with_targets(then.join(others))[today.columns]
        days = pd.concat([today[today.index < vintage.differs_from], then])
        bars = None if self.bars is None else vintage.restate_bars(self.bars)
        return replace(self, days=days, bars=bars, splits=vintage.splits, vintages=())

    def as_known_on(self, day: date | None) -> Self:
        """With nothing that came later, be it a price or what that price showed about earlier ones."""
        vintage = vintage_on(self.vintages, day)
        return (self.restated(vintage) if vintage else self).until(day)

    def trading_days(self, target: Target) -> pd.Series:
        """The target's observations on the days that its horizons count."""
        return self.days.implied.dropna() if target == "implied" else self.days[target][self.days.is_measured]

    def outcomes(self, target: Target, horizons: Sequence[int]) -> pd.DataFrame:
        """What came true, by origin and horizon; NaN where that is not known."""
        return outcomes_of(self.trading_days(target), target, horizons)


def vintage_on(vintages: Iterable[Vintage], day: date | None) -> Vintage | None:
    return next((each for each in vintages if day and each.covers(pd.Timestamp(day))), None)


def outcomes_of(observed: pd.Series, target: Target, horizons: Sequence[int]) -> pd.DataFrame:
    """By row and horizon: the mean of the rows after it, or for implied variance the last of them."""
    if target == "implied":
        return pd.DataFrame({days: observed.shift(-days) for days in horizons})
    # Plain sums, so that an outcome does not depend on the rounding of all earlier days.
    values, known = observed.fillna(0).to_numpy(), observed.notna().to_numpy(float)
    outcomes = np.full((len(observed), len(horizons)), np.nan)
    for column, days in enumerate(horizons):
        if days < len(observed):
            total, number = (np.convolve(series[1:], np.ones(days), "valid") for series in (values, known))
            enough = number >= LEAST_SHARE_MEASURED * days
            np.divide(total, number, out=outcomes[: len(total), column], where=enough)
    return pd.DataFrame(outcomes, observed.index, horizons)


def with_targets(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each target's daily proxy. `close_to_close` is rv + overnight return^2, else the return^2."""
    whole_day = (rows.rv + rows.overnight_return**2).fillna(rows.returns**2)
    return rows.assign(close_to_close=whole_day, realized=rows.rv)


def without_rounding(sums: pd.Series) -> pd.Series:
    """Returns that lead back to the same price add up to zero, and not to a speck with a huge logarithm."""
    return sums.mask(sums.abs() < 1e-12, 0.0)


def load_histories(
    db: Database, symbols: list[str], since: date = date.min, series: Collection[str] = MEASURES
) -> list[History]:
    """With these `series` of the catalogue, and those that the targets are made of."""
    sources = [(source.query, names, source.has_days) for source, names in sources_of(series)]
    owners, rows = histories(db, symbols, sources, since)
    edges = rows.pop("owner").searchsorted(np.arange(len(owners) + 1))
    days = with_targets(rows).set_index("date")
    return [
        History(symbol, days.iloc[start:stop], int(days_per_year))
        for (symbol, days_per_year), start, stop in zip(
            owners.itertuples(index=False), edges[:-1], edges[1:], strict=True
        )
        if start < stop
    ]
