"""Returns over a fixed number of minutes, counted from each session's opening bell."""

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.data.measure.paths import Block, Paths, session_paths

#: A period's realized variance is taken on this grid, or on longer bars, and needs this many returns.
RV_SECONDS, FEWEST_RV_RETURNS = 300, 3


def intraday_returns(bars: pd.DataFrame, calendar: str, minutes: int) -> pd.DataFrame:
    """A row per period of each session that has bars, indexed by the period's end in the market's zone.

    `date` is the trading date, `second` the end in seconds after the open, `returns` the log return in
    trading hours and `rv` its realized variance. `overnight_return` leads up to a session's first period, and
    is zero in the others. A return is NaN without a recent price at both its ends. A session's last period
    may be short.
    """
    paths, step = session_paths(bars, calendar), 60 * minutes
    fits = step % paths.days.bar_seconds.to_numpy() == 0
    if not fits.any():
        lengths = paths.days.bar_seconds
        has = f"bars of {lengths.min() / 60:g} minutes" if len(lengths) else "no bars in trading hours"
        raise InputError(f"returns over {minutes} minutes cannot be made from {has}")
    nights = _nights(paths, calendars.sessions(calendar, bars.ts).index, step)
    periods = pd.concat(_periods(paths, block, step, nights) for block in paths.blocks(fits)).sort_index()
    return periods.loc[: bars.ts.max()].tz_convert(calendars.time_zone(calendar))


def _nights(paths: Paths, sessions: pd.DatetimeIndex, step: int) -> np.ndarray:
    """By session: the return since the close of the session before, if the bars reach that."""
    first, last = paths.bounds[:-1], paths.bounds[1:] - 1
    has_close = paths.days.close.to_numpy() - paths.seconds[last] < step / 2
    follows = (np.diff(sessions.get_indexer(paths.days.index)) == 1) & has_close[:-1]
    return np.append(
        np.nan, np.where(follows, paths.log_prices[first[1:]] - paths.log_prices[last[:-1]], np.nan)
    )


def _periods(paths: Paths, block: Block, step: int, nights: np.ndarray) -> pd.DataFrame:
    days, ends, latest = paths.days.iloc[block.days], block.grid(step), paths.latest(block, step)
    # The last trade before a break is as recent as a price can be.
    due = np.where((ends > block.break_start) & (ends <= block.break_end), block.break_start, ends)
    is_recent = np.column_stack([days.first_second, due - paths.seconds[latest[:, 1:]]]) < step / 2
    is_known = is_recent[:, 1:] & is_recent[:, :-1] & (np.diff(latest) > 0)

    rv, night = np.full(is_known.shape, np.nan), np.zeros(is_known.shape)
    fine = max(RV_SECONDS, block.bar_seconds)
    if step % fine == 0 and step >= FEWEST_RV_RETURNS * fine:
        rv = np.add.reduceat(
            paths.returns(block, fine) ** 2, block.grid(fine).searchsorted([0, *ends[:-1]], "right"), axis=1
        )
    night[:, 0] = nights[block.days]
    seconds = (days.opens_at.to_numpy()[:, None] + ends).ravel().astype(np.int64)
    return pd.DataFrame(
        {
            "date": days.index.repeat(len(ends)),
            "second": np.tile(ends, len(days)),
            "returns": np.where(is_known, np.diff(paths.log_prices[latest]), np.nan).ravel(),
            "overnight_return": night.ravel(),
            "rv": np.where(is_known & (rv > 0), rv, np.nan).ravel(),
        },
        pd.to_datetime(seconds, unit="s", utc=True).as_unit("us").rename("ts"),
    )
