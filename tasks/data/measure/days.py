"""One symbol's row per day, from whatever it has: daily prices, measured sessions, supplied measures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tasks.core import calendars
from tasks.core.calendars import LONGEST_GAP
from tasks.data.measure.false_prices import false_opens_and_ranges
from tasks.data.measure.rest_days import with_sundays_in_mondays, without_filled_days
from tasks.data.measure.sessions import COLUMNS, REALIZED
from tasks.data.measure.settings import MeasureSettings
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
    daily, supplied = without_filled_days(daily, supplied, trading_days)
    if calendar == "FX":
        daily = with_sundays_in_mondays(daily)
    dates = daily.index.union(sessions.index).union(supplied.index)
    session = None
    if (
        trading_days is not None
    ):  # a weekday beyond the calendar's range may be a holiday, so it is not missed
        session = trading_days[~calendars.is_beyond_range(calendar, trading_days)].searchsorted(
            dates, "right"
        )
    is_known = ~calendars.is_beyond_range(calendar, dates) & (session is not None)
    day = _on(dates, daily, [*OHLC, "adj_close"])
    bars, given = _on(dates, sessions, COLUMNS), _on(dates, supplied, SUPPLIED)

    closes = [day["adj_close"], day["close"], bars["close"]]
    rows = _returns(dates, closes, given["log_return"], session, is_known)
    rows["log_return"][dates.isin(lost_returns)] = np.nan
    rows |= _realized(bars, given, settings.jump_level)
    first, never_closes = int(np.count_nonzero(dates < since)), calendars.is_round_the_clock(calendar)
    rows |= _ranges(day, bars, rows, never_closes, settings.yang_zhang_days, first)
    columns = {name: values[first:].copy() for name, values in {"date": dates, **rows}.items()}
    return pd.DataFrame(
        columns | {name: pd.array(columns[name], "str") for name in ("rv_status", "withheld")}
    )


def _on(dates: pd.DatetimeIndex, rows: pd.DataFrame, names: Sequence[str]) -> Columns:
    values = np.full((len(names), len(dates)), np.nan)
    if len(rows):
        values[:, dates.get_indexer(rows.index)] = [rows[name].to_numpy(float) for name in names]
    return dict(zip(names, values, strict=True))


def _first(*choices: Array) -> Array:
    """On each date, the first value that is known."""
    return np.select([~np.isnan(values) for values in choices], choices, np.nan)


def _returns(
    dates: pd.DatetimeIndex,
    closes: list[Array],
    supplied: Array,
    session: np.ndarray | None,
    is_known: np.ndarray,
) -> Columns:
    """Each return is taken within one series, the first that has both closes: their levels may differ.

    `session` counts the known sessions up to each date. `is_known` tells the dates whose holidays are known.
    """
    closed = np.flatnonzero(~np.isnan(_first(*closes)))
    before, after = closed[:-1], closed[1:]
    days, missed, changes = np.full((3, len(dates)), np.nan)
    days[after] = (dates.to_numpy()[after] - dates.to_numpy()[before]) / np.timedelta64(1, "D")
    missed[after] = 0 if session is None else session[after] - session[before] - is_known[after]
    changes[after] = _first(*(np.log(series[after] / series[before]) for series in closes))
    # Supplied returns between two closes have already told part of that change.
    told = np.cumsum(~np.isnan(supplied))
    changes[after[told[after - 1] > told[before]]] = np.nan
    changes[(days > LONGEST_GAP) | (missed > MOST_SESSIONS_MISSED)] = np.nan
    if (is_unsure := ~(is_known[before] & is_known[after])).any():
        changes[after[is_unsure & _are_no_holidays(dates.to_numpy("datetime64[D]")[closed])]] = np.nan
    returns = _first(changes, supplied)
    follows_close = np.zeros(len(dates), bool)
    follows_close[after] = (after - before == 1) & (missed[after] <= 0)
    return {
        "log_return": returns,
        "is_after_gap": np.isnan(returns) & ~np.isnan(days),
        "days_since_close": np.where(np.isnan(changes), np.nan, days),
        "follows_close": follows_close,
    }


def _are_no_holidays(days: np.ndarray) -> np.ndarray:
    """For each step from one of these days to the next: whether it is far longer than this market rests."""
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
        rows[other] = _first(rows[other], np.where(rest >= 0, rest, np.nan))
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
    """What rests on opens, highs and lows: the daily ones if they are real, else those of the bars."""
    false_open, false_range = np.zeros((2, len(day["close"])), bool)
    listed = ~np.isnan(day["close"])
    open_, high, low, close = (day[name][listed] for name in OHLC)
    false_open[listed], false_range[listed] = false_opens_and_ranges(open_, high, low, close, never_closes)
    day = day | {"open": np.where(false_open, np.nan, day["open"])}
    day |= {name: np.where(false_range, np.nan, day[name]) for name in ("high", "low")}

    use_bars = (bars["high"] > bars["low"]) & (false_open | np.isnan(day["high"] + day["low"]))
    open_, high, low, close = (np.where(use_bars, bars[name], day[name]) for name in OHLC)
    rogers_satchell = np.maximum(measures.rogers_satchell(open_, high, low, close), 0.0)
    # Taken as what the day leaves of the adjusted return, a night is free of splits and dividends.
    whole = np.where(returns["follows_close"], returns["log_return"], np.nan)
    daytime = np.log(close / open_)
    return {
        "overnight_return": whole - np.log(_first(bars["close"] / bars["open"], day["close"] / day["open"])),
        "parkinson": measures.parkinson(high, low),
        "garman_klass": np.maximum(measures.garman_klass(open_, high, low, close), 0.0),
        "rogers_satchell": rogers_satchell,
        "yang_zhang": _yang_zhang(whole - daytime, daytime, rogers_satchell, window, first),
        "withheld": WITHHELD[false_open + 2 * false_range],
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
