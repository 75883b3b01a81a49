"""One symbol's row per day, from whatever it has: daily prices, measured sessions, supplied measures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tasks.core import calendars
from tasks.core.calendars import LONGEST_GAP, ONE_DAY
from tasks.data.measure.sessions import COLUMNS, REALIZED
from tasks.data.settings import MeasureSettings
from volmodels import measures
from volmodels.core.sample import Array
from volmodels.measures.ranges import yang_zhang_of_returns

#: Where the calendar is known: sessions that a return may pass over and still count as one day's.
MOST_SESSIONS_MISSED = 1
#: Elsewhere a gap is this many weekdays without a close, and over twice any break of the year before.
FEWEST_WEEKDAYS_MISSED, YEAR = 5, np.timedelta64(366, "D")

OHLC = ["open", "high", "low", "close"]
SUPPLIED = ["log_return", "rv", "bv", "rq", "rv_up", "rv_down", "medrv", "rk"]
WITHHELD = np.array([None, "opens", "ranges", "opens and ranges"])

#: Arrays of one length, an element per date. A frame would cost more than the arithmetic.
Columns = dict[str, np.ndarray]


Mask = np.typing.NDArray[np.bool_]

#: A pattern is persistent if most of the last 60 days show it, or 5 in a row.
PERSISTENT_DAYS, STREAK_DAYS = 60, 5
#: An open this close to the last close, as a share of the day's range, only repeats it.
STALE_SHARE_OF_RANGE = 0.01
#: For a random walk, a day's return is on average this share of its range. The mean of n days lies no more
#: than the tolerance over sqrt(n) below it, which is over five standard errors.
RETURN_TO_RANGE, TOLERANCE, RANGE_DAYS = 0.47, 1.5, 250


def combine_measures(
    daily: pd.DataFrame,
    sessions: pd.DataFrame,
    supplied: pd.DataFrame,
    lost_returns: pd.DatetimeIndex,
    calendar: str | None,
    settings: MeasureSettings,
    since: pd.Timestamp = pd.Timestamp.min,
) -> pd.DataFrame:
    """The frames are indexed by date. Daily prices come first for returns, and bars first for rv.

    `lost_returns` are dates whose close follows days that were set aside. Rows before `since` are left out.
    """
    dates = daily.index.union(sessions.index).union(supplied.index)
    trading_days = calendars.sessions(calendar, dates.to_series()).index if calendar and len(dates) else None
    daily, supplied = _drop_filled_days(daily, supplied, trading_days)
    if calendar == "FX":
        daily = _merge_sundays_into_mondays(daily)
    dates = daily.index.union(sessions.index).union(supplied.index)
    session_count = None
    if trading_days is not None:
        # A weekday beyond the calendar's range may be a holiday, so it is not missed.
        known_days = trading_days[~calendars.is_beyond_range(calendar, trading_days)]
        session_count = known_days.searchsorted(dates, "right")
    is_in_calendar = ~calendars.is_beyond_range(calendar, dates) & (session_count is not None)
    day = _aligned(dates, daily, [*OHLC, "adj_close"])
    bars, given = _aligned(dates, sessions, COLUMNS), _aligned(dates, supplied, SUPPLIED)

    closes = [day["adj_close"], day["close"], bars["close"]]
    rows = _returns(dates, closes, given["log_return"], session_count, is_in_calendar)
    rows["log_return"][dates.isin(lost_returns)] = np.nan
    rows |= _realized(bars, given, settings.jump_level)
    first, never_closes = int(np.count_nonzero(dates < since)), calendars.is_round_the_clock(calendar)
    rows |= _ranges(day, bars, rows, never_closes, settings.yang_zhang_days, first)
    columns = {name: values[first:].copy() for name, values in {"date": dates, **rows}.items()}
    return pd.DataFrame(
        columns | {name: pd.array(columns[name], "str") for name in ("rv_status", "withheld")}
    )


def _aligned(dates: pd.DatetimeIndex, rows: pd.DataFrame, names: Sequence[str]) -> Columns:
    values = np.full((len(names), len(dates)), np.nan)
    if len(rows):
        values[:, dates.get_indexer(rows.index)] = [rows[name].to_numpy(float) for name in names]
    return dict(zip(names, values, strict=True))


def _coalesce(*choices: Array) -> Array:
    """On each date, the first value that is known."""
    return np.select([~np.isnan(values) for values in choices], choices, np.nan)


def _returns(
    dates: pd.DatetimeIndex,
    closes: list[Array],
    supplied: Array,
    session_count: np.ndarray | None,
    is_in_calendar: np.ndarray,
) -> Columns:
    """Log returns from the first of `closes` (adjusted, raw, last bar) that has a price on both days.

    `session_count` counts the sessions up to each date. `is_in_calendar` marks those in its range.
    """
    close_rows = np.flatnonzero(~np.isnan(_coalesce(*closes)))
    before, after = close_rows[:-1], close_rows[1:]
    days, missed, log_returns = np.full((3, len(dates)), np.nan)
    days[after] = (dates.to_numpy()[after] - dates.to_numpy()[before]) / np.timedelta64(1, "D")
    missed[after] = (
        0 if session_count is None else session_count[after] - session_count[before] - is_in_calendar[after]
    )
    log_returns[after] = _coalesce(*(np.log(series[after] / series[before]) for series in closes))
    # Supplied returns between two closes already account for part of that change.
    supplied_so_far = np.cumsum(~np.isnan(supplied))
    log_returns[after[supplied_so_far[after - 1] > supplied_so_far[before]]] = np.nan
    log_returns[(days > LONGEST_GAP) | (missed > MOST_SESSIONS_MISSED)] = np.nan
    if (is_unsure := ~(is_in_calendar[before] & is_in_calendar[after])).any():
        log_returns[after[is_unsure & _find_gaps(dates.to_numpy("datetime64[D]")[close_rows])]] = np.nan
    returns = _coalesce(log_returns, supplied)
    follows_close = np.zeros(len(dates), bool)
    follows_close[after] = (after - before == 1) & (missed[after] <= 0)
    return {
        "log_return": returns,
        "is_after_gap": np.isnan(returns) & ~np.isnan(days),
        "days_since_close": np.where(np.isnan(log_returns), np.nan, days),
        "follows_close": follows_close,
    }


def _find_gaps(days: np.ndarray) -> np.ndarray:
    """For each step from one of these days to the next: whether it is far longer than any recent holiday."""
    missed = np.busday_count(days[:-1] + 1, days[1:])
    is_gap = np.zeros(len(missed), bool)
    for step in np.flatnonzero(missed >= FEWEST_WEEKDAYS_MISSED):
        if days[0] <= (year_ago := days[step] - YEAR):
            breaks = slice(max(days.searchsorted(year_ago) - 1, 0), step)
            is_gap[step] = missed[step] > 2 * missed[breaks][~is_gap[breaks]].max(initial=0)
    return is_gap


def _realized(bars: Columns, given: Columns, jump_level: float) -> Columns:
    """A day's measures all come from its bars or all from a file, so that they fit together."""
    is_measured, is_supplied = ~np.isnan(bars["rv"]), ~np.isnan(given["rv"])
    rows = {name: np.where(is_measured, bars[name], given.get(name, np.nan)) for name in REALIZED}
    for known, other in (("rv_up", "rv_down"), ("rv_down", "rv_up")):
        rest = rows["rv"] - rows[known]
        rows[other] = _coalesce(rows[other], np.where(rest >= 0, rest, np.nan))
    has_bars = ~np.isnan(bars["bar_coverage"])
    status = np.array(["measured", "supplied", "too_few_bars", None])
    return rows | {
        "jump": measures.jump_variation(rows["rv"], rows["bv"]),
        "signed_jump": rows["rv_up"] - rows["rv_down"],
        "is_jump_day": pd.arrays.BooleanArray(rows["jump_z"] > -ndtri(jump_level), np.isnan(rows["jump_z"])),
        "rv_status": status[np.select([is_measured, is_supplied, has_bars], [0, 1, 2], 3)],
        "bar_coverage": bars["bar_coverage"],
        "grid_minutes": bars["grid_minutes"],
    }


def _ranges(
    day: Columns, bars: Columns, returns: Columns, never_closes: bool, window: int, first: int
) -> Columns:
    """Range-based measures, from the daily opens, highs and lows if they are real, else those of the bars."""
    bad_open, bad_range = np.zeros((2, len(day["close"])), bool)
    listed = ~np.isnan(day["close"])
    open_, high, low, close = (day[name][listed] for name in OHLC)
    bad_open[listed], bad_range[listed] = _find_artificial_prices(open_, high, low, close, never_closes)
    day = day | {"open": np.where(bad_open, np.nan, day["open"])}
    day |= {name: np.where(bad_range, np.nan, day[name]) for name in ("high", "low")}

    use_bars = (bars["high"] > bars["low"]) & (bad_open | np.isnan(day["high"] + day["low"]))
    open_, high, low, close = (np.where(use_bars, bars[name], day[name]) for name in OHLC)
    rogers_satchell = np.maximum(measures.rogers_satchell(open_, high, low, close), 0.0)
    # The overnight return is the adjusted return less the daytime one, so it has no splits or dividends.
    whole = np.where(returns["follows_close"], returns["log_return"], np.nan)
    daytime = np.log(close / open_)
    return {
        "overnight_return": whole
        - np.log(_coalesce(bars["close"] / bars["open"], day["close"] / day["open"])),
        "parkinson": measures.parkinson(high, low),
        "garman_klass": np.maximum(measures.garman_klass(open_, high, low, close), 0.0),
        "rogers_satchell": rogers_satchell,
        "yang_zhang": _yang_zhang(whole - daytime, daytime, rogers_satchell, window, first),
        "withheld": WITHHELD[bad_open + 2 * bad_range],
    }


def _yang_zhang(overnight: Array, daytime: Array, in_range: Array, window: int, first: int) -> Array:
    """From the day `first` on. Over the latest days with all its parts, unless they span twice as many."""
    days = np.flatnonzero(~np.isnan(overnight + daytime + in_range))
    days = days[days > first - 2 * window]
    variance = np.full(len(overnight), np.nan)
    variance[days] = yang_zhang_of_returns(overnight[days], daytime[days], in_range[days], window)
    last_days = days[window - 1 :]
    variance[last_days[last_days - days[: len(last_days)] >= 2 * window]] = np.nan
    return variance


def _drop_filled_days(
    daily: pd.DataFrame, supplied: pd.DataFrame, trading_days: pd.DatetimeIndex | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Drop unchanged prices on holidays or, without a calendar, on weekends: they understate volatility."""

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


def _merge_sundays_into_mondays(daily: pd.DataFrame) -> pd.DataFrame:
    """Some brokers give Sunday evening a row of its own, though it opens Monday's session."""
    # Without the Friday before it, such a row is a whole day that is dated by its start.
    is_evening = (daily.index.day_of_week == 6) & (daily.index - 2 * ONE_DAY).isin(daily.index)
    days = daily[~is_evening]
    evenings = daily[is_evening].shift(freq=ONE_DAY).reindex(days.index)
    return days.assign(
        open=evenings.open.fillna(days.open),
        high=np.fmax(evenings.high, days.high).where(days.high.notna()),
        low=np.fmin(evenings.low, days.low).where(days.low.notna()),
    )


def _find_artificial_prices(
    open_: Array, high: Array, low: Array, close: Array, never_closes: bool
) -> tuple[Mask, Mask]:
    """Whether a vendor made up each day's open, and its high and low, judged by it and the days before.

    A market that `never_closes` does open at its last close.
    """
    last_close, span = np.append(np.nan, close)[:-1], np.log(high / low)
    is_flat, has_range = span == 0, span > 0
    has_open = ~np.isnan(open_) & ~is_flat

    repeats_close = _is_persistent(open_ == close, has_open)
    is_stale = np.abs(np.log(open_ / last_close)) <= STALE_SHARE_OF_RANGE * np.fmax(span, 0.0)
    repeats_last_close = _is_persistent(is_stale, has_open & ~np.isnan(last_close)) & (not never_closes)

    is_only_body = (high == np.fmax(open_, close)) & (low == np.fmin(open_, close))
    explained = np.minimum(np.abs(np.log(close / last_close)) / np.where(has_range, span, np.nan), 1.0)
    days = np.maximum(_trailing_sum(~np.isnan(explained), RANGE_DAYS), 1)
    mean_explained = _trailing_sum(np.nan_to_num(explained), RANGE_DAYS) / days
    # As when an index's high was computed from the highs of its members, which came at different times.
    is_too_wide = has_range & (mean_explained < RETURN_TO_RANGE - TOLERANCE / np.sqrt(days))

    is_outside = (np.fmax(open_, close) > high * 1.0001) | (np.fmin(open_, close) < low / 1.0001)
    return (
        (is_flat & ~np.isnan(open_)) | repeats_close | repeats_last_close,
        is_flat | (span < 0) | is_outside | is_too_wide | _is_persistent(is_only_body, has_range),
    )


def _is_persistent(has_pattern: Mask, can_tell: Mask) -> Mask:
    """Among the days that `can_tell`; false on the others. It takes at least three."""
    patterns = has_pattern[can_tell]
    days, seen = (
        _trailing_sum(np.ones(len(patterns)), PERSISTENT_DAYS),
        _trailing_sum(patterns, PERSISTENT_DAYS),
    )
    persistent = np.zeros(len(can_tell), bool)
    persistent[can_tell] = ((seen > days / 2) & (seen > 2)) | (
        _trailing_sum(patterns, STREAK_DAYS) == STREAK_DAYS
    )
    return persistent


def _trailing_sum(values: np.ndarray, days: int) -> Array:
    running = np.append(np.zeros(days), values.cumsum())
    return running[days:] - running[:-days]
