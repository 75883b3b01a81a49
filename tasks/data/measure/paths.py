"""One symbol's bars as a price path per trading session, and the returns of those paths on a grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from volmodels.core.sample import Array, Positions
from volmodels.engine.caching import compiled

STALE_SECONDS = 3600
#: Days are sampled in blocks of at most this many bar lengths, which bounds memory where bars are sparse.
MOST_GRID_POINTS = 1_000_000

#: A period's realized variance is taken on this grid, or on longer bars, and needs this many returns.
RV_SECONDS, FEWEST_RV_RETURNS = 300, 3


@dataclass(frozen=True)
class SessionBlock:
    """Sessions with the same hours and bar length, which therefore share their grids."""

    days: Positions
    bar_seconds: float
    #: Seconds after the open. Without a break, it starts and ends at the close.
    close: float
    break_start: float
    break_end: float

    def grid(self, step: float) -> Array:
        """The intervals' ends, in seconds after the open. A break falls into one interval."""
        ends = np.append(np.arange(step, self.close, step), self.close)
        return ends[~((ends - step >= self.break_start) & (ends <= self.break_end))]


@dataclass(frozen=True)
class Paths:
    """Sessions end to end. Day d is `bounds[d]:bounds[d + 1]`: its opening price, then its bars' closes."""

    #: By date: `opens_at` (seconds since 1970), the fields of `SessionBlock`, `first_second`, `high`, `low`.
    days: pd.DataFrame
    bounds: Positions
    prices: Array
    log_prices: Array
    #: When each price was set, in seconds after the open.
    seconds: Array

    def blocks(self, wanted: np.ndarray) -> Iterator[SessionBlock]:
        hours = self.days[["bar_seconds", "close", "break_start", "break_end"]].to_numpy()[wanted]
        kinds, kind = np.unique(hours, axis=0, return_inverse=True)
        for number, (bar_seconds, close, *pause) in enumerate(kinds):
            days, most = np.flatnonzero(wanted)[kind == number], int(MOST_GRID_POINTS * bar_seconds / close)
            for first in range(0, len(days), most):
                yield SessionBlock(days[first : first + most], bar_seconds, close, *pause)

    def latest(self, block: SessionBlock, step: float) -> Positions:
        """A row per day: the position of its opening price, and of the last price by each grid point."""
        return _latest(self.seconds, self.bounds, block.days, block.grid(step))

    def returns(self, block: SessionBlock, step: float) -> Array:
        return np.diff(self.log_prices[self.latest(block, step)])


def session_paths(bars: pd.DataFrame, calendar: str) -> Paths:
    """The sessions that have bars. These are oldest first; those outside trading hours are left out."""
    schedule = calendars.sessions(calendar, bars.ts)
    opens, closes, *pause = (
        _seconds(schedule[edge]) for edge in ("open", "close", "break_start", "break_end")
    )
    ends, lengths = _seconds(bars.ts), bars.bar_seconds.to_numpy(float)
    open_, high, low, close, volume = (
        bars[name].to_numpy(float) for name in ("open", "high", "low", "close", "volume")
    )
    bar, day = _bars_in_sessions(ends, lengths, np.isnan(open_), opens, closes)
    is_real = ~_is_filler(day, lengths[bar], close[bar], (high > low)[bar], (volume == 0)[bar])
    bar, day = bar[is_real], day[is_real]

    firsts = np.flatnonzero(np.diff(day, prepend=-1))
    session, first_bar = day[firsts], bar[firsts]
    opening_price = np.where(np.isnan(open_[first_bar]), close[first_bar], open_[first_bar])
    hours = closes - opens
    days = {
        "opens_at": opens[session],
        "bar_seconds": np.maximum.reduceat(lengths[bar], firsts),
        "close": hours[session],
        "break_start": np.fmin(pause[0] - opens, hours)[session],
        "break_end": np.fmin(pause[1] - opens, hours)[session],
        "first_second": ends[first_bar] - lengths[first_bar] - opens[session],
        "high": np.maximum.reduceat(high[bar], firsts),
        "low": np.minimum.reduceat(low[bar], firsts),
    }
    prices = np.insert(close[bar], firsts, opening_price)
    return Paths(
        pd.DataFrame(days, schedule.index[session]),
        np.append(firsts + np.arange(len(firsts)), len(prices)),
        prices,
        np.log(prices),
        np.insert(np.minimum(ends[bar] - opens[day], hours[day]), firsts, 0.0),
    )


def _bars_in_sessions(
    ends: Array, lengths: Array, lacks_open: np.ndarray, opens: Array, closes: Array
) -> tuple[Positions, Positions]:
    """Every bar that overlaps a session, and that session. A bar across an open or close may be in two."""
    first, stop = np.searchsorted(ends, opens), np.searchsorted(ends, closes + lengths.max())
    near = stop - first
    day = np.arange(len(opens)).repeat(near)
    bar = np.arange(len(day)) + (stop - near.cumsum()).repeat(near)
    end = ends[bar]
    has_begun = end > opens[day]
    overlaps = has_begun & (end - lengths[bar] < closes[day])
    # Without opens, a price stamped with the time of the open is the opening price.
    is_opening_price = (
        ~has_begun & lacks_open[bar] & (np.bincount(day[overlaps], minlength=len(opens)) > 0)[day]
    )
    inside = overlaps | is_opening_price
    return bar[inside], day[inside]


def _is_filler(
    day: Positions, lengths: Array, close: Array, has_range: np.ndarray, is_untraded: np.ndarray
) -> np.ndarray:
    """Bars that only repeat the last price, without volume or for an hour on end. They count as missing."""
    is_unchanged = ~has_range & (np.diff(close, prepend=np.nan) == 0) & (np.diff(day, prepend=-1) == 0)
    stretch = np.cumsum(~is_unchanged)
    seconds_unchanged = np.bincount(stretch, lengths * is_unchanged)[stretch]
    is_long = (seconds_unchanged >= STALE_SECONDS) & (seconds_unchanged > 2 * lengths)
    return is_unchanged & (is_untraded | is_long)


def _seconds(instants: pd.Series) -> Array:
    return (instants.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


@compiled
def _latest(seconds: Array, bounds: Positions, days: Positions, grid: Array) -> Positions:
    positions = np.empty((len(days), len(grid) + 1), np.int64)
    for row in range(len(days)):
        position, last = bounds[days[row]], bounds[days[row] + 1] - 1
        positions[row, 0] = position
        for point in range(len(grid)):
            while position < last and seconds[position + 1] <= grid[point]:
                position += 1
            positions[row, point + 1] = position
    return positions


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


def _periods(paths: Paths, block: SessionBlock, step: int, nights: np.ndarray) -> pd.DataFrame:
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
