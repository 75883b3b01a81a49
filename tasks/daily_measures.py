"""One symbol's row per day, from whatever it has: daily prices, measured sessions, supplied measures."""

import numpy as np
import pandas as pd

from tasks import calendars
from volmodels import measures

#: Calendar days. No exchange holiday is longer, so a return across more spans missing data.
LONGEST_GAP = 14
#: Where the calendar is known: sessions that a return may pass over and still count as one day's.
MOST_SESSIONS_MISSED = 1


def combine_measures(
    daily: pd.DataFrame, sessions: pd.DataFrame, supplied: pd.DataFrame, calendar: str | None
) -> pd.DataFrame:
    """All three are indexed by date. Daily prices come first for returns, and bars first for rv."""
    trading_days = _trading_days(calendar, daily.index.union(sessions.index))
    if trading_days is not None:
        # A holiday that repeats the last close was filled in by the vendor, and was no calm day.
        is_repeat = daily.close.fillna(daily.adj_close).diff().eq(0)
        daily = daily[daily.index.isin(trading_days) | ~is_repeat]
    dates = daily.index.union(sessions.index).union(supplied.index)
    daily, sessions, supplied = (frame.reindex(dates) for frame in (daily, sessions, supplied))
    rows = _returns(
        pd.DataFrame({"adjusted": daily.adj_close, "raw": daily.close, "bars": sessions.close}), trading_days
    )
    rows["overnight_return"] = rows.log_return.where(rows.pop("follows_close")) - _open_to_close(
        daily, sessions
    )

    is_measured = sessions.rv.notna()
    rows["rv"] = sessions.rv.where(is_measured, supplied.rv)
    rows["bv"] = sessions.bv.where(is_measured, supplied.bv)
    rows["jump"] = measures.jump_variation(rows.rv, rows.bv)
    rows["rv_status"] = pd.Series(np.nan, dates, dtype="str").case_when(
        [
            (is_measured, "measured"),
            (supplied.rv.notna(), "supplied"),
            (sessions.session.notna(), "too_few_bars"),
        ]
    )
    rows[["bar_coverage", "grid_minutes"]] = sessions[["bar_coverage", "grid_minutes"]]

    ohlc = ["open", "high", "low", "close"]
    bar = daily[ohlc].where(daily.high.notna() & daily.low.notna(), sessions[ohlc], axis=0)
    bar = bar[bar.high > bar.low]  # equal ones are a filled-in close, not a calm day
    rows["parkinson"] = measures.parkinson(bar.high, bar.low)
    rows["garman_klass"] = np.maximum(measures.garman_klass(bar.open, bar.high, bar.low, bar.close), 0.0)
    return rows.rename_axis("date").reset_index()


def _trading_days(calendar: str | None, dates: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    if calendar is None or dates.empty:
        return None
    return calendars.sessions(calendar, dates.to_series()).index


def _returns(closes: pd.DataFrame, trading_days: pd.DatetimeIndex | None) -> pd.DataFrame:
    """Each return is taken within one series, the first that has both closes: their levels may differ."""
    has_close = closes.notna().any(axis=1)
    closed = closes[has_close]
    changes = np.log(closed / closed.shift()).bfill(axis=1).iloc[:, 0]
    gaps = closed.index.to_series().diff()
    returns = changes.where(gaps <= pd.Timedelta(days=LONGEST_GAP))
    if trading_days is not None:
        sessions_passed = pd.Series(trading_days.searchsorted(closed.index, "right"), closed.index).diff()
        returns = returns.mask(sessions_passed > 1 + MOST_SESSIONS_MISSED)
    return pd.DataFrame(
        {
            "log_return": returns.reindex(closes.index),
            "is_after_gap": (returns.isna() & gaps.notna()).reindex(closes.index, fill_value=False),
            "days_since_close": gaps.dt.days.where(returns.notna()).reindex(closes.index),
            "follows_close": has_close.shift(fill_value=False),
        }
    )


def _open_to_close(daily: pd.DataFrame, sessions: pd.DataFrame) -> pd.Series:
    """Subtracted from the adjusted return, this leaves an overnight return that is free of splits."""
    # After a session without data, what came before the open is more than a night.
    skips_a_session = sessions.session.diff() > 1
    from_bars = np.log(sessions.close / sessions.open).mask(skips_a_session)
    return from_bars.fillna(np.log(daily.close / daily.open))
