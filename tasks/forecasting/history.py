"""What models see of a symbol, and what came true."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from tasks.forecasting.plans import MEASURES
from volmodels.core.memo import Memo
from volmodels.core.model import Target
from volmodels.core.sample import Array
from warehouse.database import Database
from warehouse.forecasts import histories

#: An outcome is the mean over the horizon's measured days, if they are at least this share of it.
LEAST_SHARE_MEASURED = 0.8


@dataclass(frozen=True)
class History:
    """All that is stored of a symbol, indexed by date: the `SERIES`, and each target's daily observation."""

    symbol: str
    days: pd.DataFrame
    days_per_year: int
    #: Live results from this date on rest on data that has changed; NaT if none do.
    due_from: pd.Timestamp
    memo: Memo | None = field(default=None, kw_only=True, compare=False)
    _arrays: dict[str, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __getitem__(self, name: str) -> Array:
        """A column of `days`, which all jobs share."""
        if name not in self._arrays:
            self._arrays[name] = self.days[name].to_numpy(float, copy=True)
        return self._arrays[name]

    def until(self, last: date | None) -> "History":
        days = self.days if last is None else self.days.loc[: pd.Timestamp(last)]
        return History(self.symbol, days, self.days_per_year, self.due_from, memo=self.memo)

    def trading_days(self, target: Target) -> pd.Series:
        """The target's observations on the days that its horizons count."""
        return self.days.implied.dropna() if target == "implied" else self.days[target][self.days.is_measured]

    def outcomes(self, target: Target, horizons: Sequence[int]) -> pd.DataFrame:
        """What came true, by origin and horizon; NaN where that is not known."""
        return outcomes_of(self.trading_days(target), target, horizons)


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
    whole_day = (rows.rv + rows.overnight_return**2).fillna(rows.returns**2)
    return rows.assign(close_to_close=whole_day, realized=rows.rv)


def without_rounding(sums: pd.Series) -> pd.Series:
    """Returns that lead back to the same price add up to zero, and not to a speck with a huge logarithm."""
    return sums.mask(sums.abs() < 1e-12, 0.0)


def load_histories(
    db: Database, symbols: list[str], since: date = date.min, series: Collection[str] = MEASURES
) -> list[History]:
    """Of the measures, only those among the `series` are read, and what the targets are made of."""
    measures = [name for name in MEASURES if name in {*series, "rv", "overnight_return"}]
    owners, rows = histories(db, symbols, measures, since)
    edges = rows.pop("owner").searchsorted(np.arange(len(owners) + 1))
    days = with_targets(rows.rename(columns={"log_return": "returns"})).set_index("date")
    return [
        History(symbol, days.iloc[start:stop], int(days_per_year), due_from)
        for (symbol, days_per_year, due_from), start, stop in zip(
            owners.itertuples(index=False), edges[:-1], edges[1:], strict=True
        )
        if start < stop
    ]
