"""Daily rows that are no trading days. Counted as such, they would understate annualised volatility.

The frames are one symbol's, indexed by date.
"""

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)


def without_filled_days(
    daily: pd.DataFrame, supplied: pd.DataFrame, trading_days: pd.DatetimeIndex | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A holiday or, without a calendar, a weekend on which nothing moved was filled in by the vendor."""

    def without(rows: pd.DataFrame, is_unmoved: np.ndarray) -> pd.DataFrame:
        if not is_unmoved.any():
            return rows
        is_trading_day = rows.index.day_of_week < 5 if trading_days is None else rows.index.isin(trading_days)
        return rows[is_trading_day | ~is_unmoved]

    if len(daily):
        close, adjusted = daily.close.to_numpy(float), daily.adj_close.to_numpy(float)
        daily = without(daily, np.diff(np.where(np.isnan(close), adjusted, close), prepend=np.nan) == 0)
    if len(supplied):
        supplied = without(supplied, (supplied.log_return.eq(0) & supplied.rv.isna()).to_numpy())
    return daily, supplied


def with_sundays_in_mondays(daily: pd.DataFrame) -> pd.DataFrame:
    """Some brokers give Sunday evening a row of its own, though it opens Monday's session."""
    # Without the Friday before it, such a row is a whole day that is dated by its start.
    is_evening = (daily.index.day_of_week == 6) & (daily.index - 2 * DAY).isin(daily.index)
    days = daily[~is_evening]
    evenings = daily[is_evening].shift(freq=DAY).reindex(days.index)
    return days.assign(
        open=evenings.open.fillna(days.open),
        high=np.fmax(evenings.high, days.high).where(days.high.notna()),
        low=np.fmin(evenings.low, days.low).where(days.low.notna()),
    )
