"""Intraday returns as a history that any model can run on.

Variance swings with the time of day and week. Each week's returns are divided by the pattern of the year
before it, models see what is left, and their forecasts are multiplied by the pattern's mean over the horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.data.measure.intraday import intraday_returns
from tasks.forecasting.history import History, with_targets, without_rounding
from tasks.forecasting.plans import SERIES
from volmodels.core.model import BOUNDS, Target
from volmodels.core.sample import Array, Sample
from volmodels.models.activity import COLUMN, DAY, LEAST_WEEKS, Pattern

PATTERN_WEEKS = 52


@dataclass(frozen=True)
class BarHistory(History):
    """A row per period, indexed by its end in UTC. To the models, each is a day from close to close."""

    #: What the periods add up to: `close_to_close` with the nights, `realized` without.
    target: Target
    #: By origin and horizon.
    pattern_ahead: pd.DataFrame

    def trading_days(self, target: Target) -> pd.Series:
        return self.days.close_to_close * self.days.pattern

    def restore(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Forecasts with the pattern put back, and with their trading dates."""
        origin, fit = (self.days.index.get_indexer(rows[name]) for name in ("origin_date", "fit_date"))
        pattern = self.pattern_ahead.to_numpy()[origin, self.pattern_ahead.columns.get_indexer(rows.horizon)]
        dates = self.days.date.to_numpy()
        return rows.assign(
            **{name: rows[name] * pattern for name in rows.columns.intersection(["variance", *BOUNDS])},
            target=self.target,
            origin_ts=rows.origin_date.dt.tz_localize("UTC"),
            origin_date=dates[origin],
            fit_date=dates[fit],
        )


def bar_histories(
    daily: History, bars: pd.DataFrame, calendar: str, minutes: int, horizons: Sequence[int]
) -> list[BarHistory]:
    """One for each target, up to the last date of `daily`. Variances are per trading day."""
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
        ).reindex(columns=["date", *SERIES])
        days = with_targets(days.assign(pattern=pattern, is_measured=True))
        ahead_of = pd.DataFrame(ahead, days.index, horizons)
        histories.append(
            BarHistory(daily.symbol, days, daily.days_per_year, daily.due_from, target, ahead_of)
        )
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
