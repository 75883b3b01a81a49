"""Weekly and intraday returns as histories that any model can run on.

Weeks end on Wednesdays, which holidays disturb least.

Intraday variance swings with the time of day and week. Each week's returns are divided by the pattern of
the year before it, models see what is left, and their forecasts are multiplied by the pattern's mean over
the horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.data.history import History, with_targets, without_rounding
from tasks.data.measure.paths import intraday_returns
from tasks.data.series import catalogue
from volmodels.core.model import BOUNDS, Target
from volmodels.core.sample import Array, Sample
from volmodels.models.activity import COLUMN, DAY, LEAST_WEEKS, Pattern

PATTERN_WEEKS = 52
WEEKS_PER_YEAR = 365.25 / 7


class WeeklyHistory(History):
    """A row per finished week, under the last date that it has. Variances stay per trading day."""

    @property
    def made_on(self) -> pd.DatetimeIndex:
        """A withheld Wednesday makes Tuesday an origin only in hindsight."""
        return wednesday_of(self.dates)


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
    """A measure is NaN for a week that lacks it on any of its days."""
    days = history.days
    measured = days[days.is_measured]
    summed, others = (
        [name for name, source in catalogue().items() if name in days and source.weekly == how]
        for how in ("sum", "last")
    )
    sums = _weekly_sums(measured[summed].assign(overnight_return=measured.overnight_return**2))
    weeks = sums / (days_per_week := history.days_per_year / WEEKS_PER_YEAR)
    weeks["returns"] = sums.returns / np.sqrt(days_per_week)
    weeks["overnight_return"] = np.sqrt(weeks.overnight_return)

    last = days[others].assign(date=days.index).groupby(wednesday_of(days.index)).last()
    last = last[last.index <= days.index.max()]
    weeks = weeks.reindex(last.index).join(last[others]).assign(is_measured=last.index.isin(sums.index))
    return WeeklyHistory(history.symbol, with_targets(weeks.set_index(last.date)), history.days_per_year)


def _weekly_sums(days: pd.DataFrame) -> pd.DataFrame:
    sums = days.groupby(wednesday_of(days.index)).sum(skipna=False)
    sums["returns"] = without_rounding(sums.returns)
    # After a week without a close, the first return spans that week too.
    sums[sums.index.diff() != pd.Timedelta(days=7)] = np.nan
    return sums[sums.index <= days.index.max()]


@dataclass(frozen=True)
class BarHistory(History):
    """A row per period, indexed by its end in UTC. To the models, each is a day from close to close."""

    #: What the periods add up to: `close_to_close` with the nights, `realized` without.
    target: Target
    #: By origin and horizon.
    pattern_ahead: pd.DataFrame

    def trading_days(self, target: Target) -> pd.Series:
        return self.days.close_to_close * self.days.pattern

    @property
    def made_on(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.days.date)

    def label(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Forecasts with what `with_pattern` needs, once they are validated."""
        origin, fit = (self.dates.get_indexer(rows[name]) for name in ("origin_date", "fit_date"))
        pattern = self.pattern_ahead.to_numpy()[origin, self.pattern_ahead.columns.get_indexer(rows.horizon)]
        dates = self.days.date.to_numpy()
        return rows.assign(
            pattern=pattern, own_target=self.target, origin_day=dates[origin], fit_day=dates[fit]
        )


def with_pattern(rows: pd.DataFrame) -> pd.DataFrame:
    """Labelled forecasts with the pattern put back, and with their trading dates."""
    return rows.assign(
        **{name: rows[name] * rows.pattern for name in rows.columns.intersection(["variance", *BOUNDS])},
        target=rows.own_target,
        origin_ts=rows.origin_date.dt.tz_localize("UTC"),
        origin_date=rows.origin_day,
        fit_date=rows.fit_day,
    )


def bar_histories(daily: History, minutes: int, horizons: Sequence[int]) -> list[BarHistory]:
    """One for each target, from the bars of `daily` up to its last date. Variances are per trading day."""
    bars, calendar = daily.bars, str(daily.calendar)
    periods = intraday_returns(bars, calendar, minutes).tz_convert(None)
    periods = periods[periods.date <= daily.days.index[-1]]
    per_day = _periods_per_day(calendar, minutes)
    nights = {"close_to_close": periods.overnight_return, "realized": 0.0}
    histories = []
    for target in ("close_to_close", "realized"):
        returns = without_rounding(periods.returns + nights[target])
        pattern, ahead = _patterns(periods.assign(returns=returns), horizons)
        scale = per_day / pattern
        days = periods.assign(
            returns=returns * np.sqrt(scale),
            overnight_return=nights[target] * np.sqrt(scale),
            rv=periods.rv.where(returns.notna()) * scale,
        ).reindex(columns=["date", *catalogue()])
        days = with_targets(days.assign(pattern=pattern, is_measured=True))
        ahead_of = pd.DataFrame(ahead, days.index, horizons)
        histories.append(BarHistory(daily.symbol, days, daily.days_per_year, target, ahead_of))
    return histories


def _periods_per_day(calendar: str, minutes: int) -> float:
    """In a usual session of fixed years, so that it never depends on a symbol's data."""
    schedule = calendars.sessions(calendar, pd.Series(pd.to_datetime(["2016-01-01", "2023-12-31"])))
    step = pd.Timedelta(minutes=minutes)
    close, pause, resume = (
        (schedule[bell] - schedule.open) / step for bell in ("close", "break_start", "break_end")
    )
    idle = (np.floor(resume) - np.ceil(pause)).clip(lower=0).fillna(0)
    return float((np.ceil(close) - idle).median())


def _patterns(periods: pd.DataFrame, horizons: Sequence[int]) -> tuple[Array, Array]:
    """Each period's relative variance, and its mean over each horizon; NaN until a pattern is known."""
    weekday = periods.date.dt.day_of_week.to_numpy()
    week = (periods.date.to_numpy("datetime64[D]").astype(np.int64) - weekday) // 7
    seconds, returns = weekday * DAY + periods.second.to_numpy() - 1, periods.returns.to_numpy()
    known = np.flatnonzero(~np.isnan(returns))
    pattern, ahead = np.full(len(periods), np.nan), np.full((len(periods), len(horizons)), np.nan)
    known_weeks, steps = week[known], np.asarray(horizons)
    for number in np.unique(week):
        past = known[slice(*known_weeks.searchsorted([number - PATTERN_WEEKS, number]))]
        if len(np.unique(week[past])) >= LEAST_WEEKS:
            now = slice(*week.searchsorted([number, number + 1]))
            found = Pattern.of(Sample({COLUMN: seconds[past], "returns": returns[past]}))
            pattern[now] = found.at(seconds[now])
            ahead[now] = found.after(seconds[now], steps.max()).cumsum(axis=1)[:, steps - 1] / steps
    return pattern, ahead
