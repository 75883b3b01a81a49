"""A history of weeks that end on Wednesdays, which holidays disturb least."""

import numpy as np
import pandas as pd

from tasks.forecasting.history import History, with_targets, without_rounding
from tasks.forecasting.plans import MEASURES

WEEKS_PER_YEAR = 365.25 / 7


def wednesday_of(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The Wednesday on or after each date."""
    return dates + pd.to_timedelta((2 - dates.day_of_week) % 7, "D").as_unit(dates.unit)


def wednesday_returns(daily: pd.Series) -> pd.Series:
    """Those of the whole weeks that lack no return. Where a Wednesday has no close, the last one counts.

    So a holiday of a week, as in China, has a return of zero. Two weeks without a close are missing data.
    """
    weeks = daily.resample("W-WED")
    is_closed = weeks.size() == 0
    is_in_gap = is_closed.rolling(2).sum() == 2
    is_broken = (weeks.count() < weeks.size()) | (is_in_gap.rolling(3, center=True, min_periods=1).sum() > 0)
    return without_rounding(weeks.sum())[1:].loc[: daily.index[-1]][~is_broken]


def weekly_history(history: History) -> History:
    """A row per finished week, under the last date that it has. Variances stay per trading day.

    A measure is NaN for a week that lacks it on any of its days.
    """
    days = history.days
    measured = days[days.is_measured]
    sums = _weekly_sums(
        measured[["returns", *MEASURES]].assign(overnight_return=measured.overnight_return**2)
    )
    weeks = sums / (days_per_week := history.days_per_year / WEEKS_PER_YEAR)
    weeks["returns"] = sums.returns / np.sqrt(days_per_week)
    weeks["overnight_return"] = np.sqrt(weeks.overnight_return)

    last = days[["implied"]].assign(date=days.index).groupby(wednesday_of(days.index)).last()
    last = last[last.index <= days.index.max()]
    weeks = weeks.reindex(last.index).assign(implied=last.implied, is_measured=last.index.isin(sums.index))
    return History(
        history.symbol, with_targets(weeks.set_index(last.date)), history.days_per_year, history.due_from
    )


def _weekly_sums(days: pd.DataFrame) -> pd.DataFrame:
    sums = days.groupby(wednesday_of(days.index)).sum(skipna=False)
    sums["returns"] = without_rounding(sums.returns)
    # After a week without a close, the first return spans that week too.
    sums[sums.index.diff() != pd.Timedelta(days=7)] = np.nan
    return sums[sums.index <= days.index.max()]
