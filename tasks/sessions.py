"""From one symbol's bars to a row per trading session, on a previous-tick grid."""

import numpy as np
import pandas as pd

from tasks import calendars
from volmodels import measures

GRID_SECONDS, STALE_SECONDS = 300, 3600
#: A day is measured if this share of its grid intervals holds a new price, and there are this many,
LEAST_COVERAGE, LEAST_RETURNS = 0.8, 6
#: and no more than this share of its hours is missing at either end, where much of the variance lies.
MOST_MISSING_AT_EDGE = 0.05

COLUMNS = ["session", "open", "high", "low", "close", "rv", "bv", "bar_coverage", "grid_minutes"]


def measure_sessions(bars: pd.DataFrame, calendar: str) -> pd.DataFrame:
    """A row per session that has bars, indexed by date. What a day's bars do not show is NaN.

    `session` numbers the calendar's sessions, so a missing day shows as a step of more than one.
    """
    schedule = calendars.sessions(calendar, bars.ts)
    ends, lengths = _seconds(bars.ts), bars.bar_seconds.to_numpy()
    prices = {name: bars[name].to_numpy() for name in ("open", "high", "low", "close", "volume")}
    bells = zip(
        *(_seconds(schedule[name]) for name in ("open", "close", "break_start", "break_end")), strict=True
    )
    longest = lengths.max()
    days = {}
    for number, (date, (opens, closes, *pause)) in enumerate(zip(schedule.index, bells, strict=True)):
        first, stop = np.searchsorted(ends, [opens, closes + longest])
        near = np.arange(first, stop)
        overlaps = (ends[near] > opens) & (ends[near] - lengths[near] < closes)
        # Without opens, a price stamped with the opening bell is the opening price.
        is_opening_price = (ends[near] == opens) & np.isnan(prices["open"][near])
        if overlaps.any():
            inside = near[overlaps | is_opening_price]
            inside = inside[
                ~_is_filler(lengths[inside], {name: values[inside] for name, values in prices.items()})
            ]
            day = {name: values[inside] for name, values in prices.items()}
            days[date] = {
                "session": number,
                **_measure_day(ends[inside], lengths[inside], day, opens, closes, pause),
            }
    index = pd.DatetimeIndex(list(days)).as_unit("us")
    return pd.DataFrame(list(days.values()), index, COLUMNS, dtype=float)


def _is_filler(lengths: np.ndarray, bars: dict[str, np.ndarray]) -> np.ndarray:
    """Bars that only repeat the last price, without volume or for an hour on end. They are gaps, not calm."""
    is_unchanged = np.append(False, np.diff(bars["close"]) == 0) & ~(bars["high"] > bars["low"])
    stretch = np.cumsum(~is_unchanged)
    seconds_unchanged = np.bincount(stretch, lengths * is_unchanged)[stretch]
    is_long = (seconds_unchanged >= STALE_SECONDS) & (seconds_unchanged > 2 * lengths)
    return is_unchanged & ((bars["volume"] == 0) | is_long)


def _measure_day(
    ends: np.ndarray,
    lengths: np.ndarray,
    bars: dict[str, np.ndarray],
    opens: float,
    closes: float,
    pause: list[float],
) -> dict[str, float]:
    # On a grid finer than the bars every other return is zero, and so is bipower variation.
    step = max(GRID_SECONDS, lengths.max())
    grid = np.append(np.arange(opens + step, closes, step), closes)
    grid = grid[~((grid - step >= pause[0]) & (grid <= pause[1]))]

    earliest = np.argmin(ends - lengths)
    if np.isnan(bars["open"][earliest]):
        opening_price, opened = bars["close"][0], ends[0] - lengths[0]
    else:
        opening_price, opened = bars["open"][earliest], ends[earliest] - lengths[earliest]
    bars_ended = np.searchsorted(np.minimum(ends, closes), grid, side="right")
    on_grid = np.append(opening_price, bars["close"])[np.append(0, bars_ended)]
    new_prices = np.count_nonzero(np.diff(bars_ended, prepend=0))

    day = {"bar_coverage": new_prices / len(grid), "grid_minutes": step / 60}
    allowance = MOST_MISSING_AT_EDGE * (closes - opens)
    has_open, has_close = opened - opens <= allowance, closes - ends[-1] <= allowance
    if has_open:
        day["open"] = opening_price
    if has_close:
        day["close"] = on_grid[-1]
    if has_open and has_close and day["bar_coverage"] >= LEAST_COVERAGE and new_prices >= LEAST_RETURNS:
        returns = np.diff(np.log(on_grid))
        day["rv"], day["bv"] = measures.realized_variance(returns), measures.bipower_variation(returns)
        day["high"], day["low"] = bars["high"].max(), bars["low"].min()
    return day


def _seconds(instants: pd.Series) -> np.ndarray:
    return (instants - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
