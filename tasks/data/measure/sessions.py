"""From one symbol's bars to realized measures per session, jump times, and the volatility signature."""

from itertools import pairwise

import numpy as np
import pandas as pd

from tasks.core.calendars import LONGEST_GAP
from tasks.data.measure.paths import Paths, SessionBlock, session_paths
from tasks.data.settings import MeasureSettings
from volmodels import measures
from volmodels.core.sample import Array
from volmodels.measures import noise
from volmodels.measures.jumps import PATTERN_DAYS

#: Whatever the grid, a day is measured if this share of its five minutes holds a new price, and this many,
COVERAGE_SECONDS, LEAST_COVERAGE, LEAST_RETURNS = 300, 0.8, 6
#: and no more than this share of its hours is missing at either end, where much of the variance lies.
MOST_MISSING_AT_EDGE = 0.05
MOST_SUBSAMPLES = 10
#: On a finer grid, the bounce between bid and ask would pass for jumps.
FINEST_JUMP_SECONDS = 60

REALIZED = [
    *("rv", "bv", "rv_subsampled", "medrv", "minrv", "rv_up", "rv_down"),
    *("rq", "tq", "rk", "tsrv", "jump_z"),
]
COLUMNS = ["open", "high", "low", "close", "bar_coverage", "grid_minutes", "opens_at", *REALIZED]
DEFAULTS = MeasureSettings()

#: Measured days that a jump's test looks back on: the pattern's, and its window of sqrt(252 n) returns.
JUMP_MEMORY_DAYS = PATTERN_DAYS + 20
DAYS_AT_ONCE = 1000


def signature_column(seconds: int) -> str:
    return f"rv_{seconds}s"


def measure_sessions(bars: pd.DataFrame, calendar: str, settings: MeasureSettings = DEFAULTS) -> pd.DataFrame:
    """A row per session that has bars, indexed by date. What a day's bars do not show is NaN.

    Beside `COLUMNS` and a `signature_column` per spacing, a measured day has the arrays in which to look
    for jumps: `grid` (seconds after `opens_at`) and `returns`.
    """
    paths = session_paths(bars, calendar)
    days, numeric = len(paths.days), (*COLUMNS, *map(signature_column, settings.signature_seconds))
    table = {
        **{name: np.full(days, np.nan) for name in numeric},
        **{name: np.full(days, None) for name in ("grid", "returns")},
        **_extent(paths),
        "opens_at": paths.days.opens_at.to_numpy(),
        # On a grid finer than the bars every other return is zero, and so is bipower variation.
        "grid_minutes": np.maximum(paths.days.bar_seconds.to_numpy(), settings.grid_seconds) / 60,
    }
    is_measured = table.pop("is_measured")
    for block in paths.blocks(is_measured):
        for name, values in _on_grids(paths, block, settings).items():
            table[name][block.days] = values
    for name, values in _from_every_bar(paths).items():
        table[name] = np.where(is_measured, values, np.nan)
    return pd.DataFrame(table, paths.days.index)


def _extent(paths: Paths) -> dict[str, np.ndarray]:
    """How much of each session the bars cover, and its open and close where the bars reach them."""
    new_prices, intervals = np.zeros((2, len(paths.days)))
    for block in paths.blocks(np.ones(len(paths.days), bool)):
        is_new = np.diff(paths.latest(block, max(COVERAGE_SECONDS, block.bar_seconds))) > 0
        new_prices[block.days], intervals[block.days] = is_new.sum(axis=1), is_new.shape[1]
    first, last, hours = paths.bounds[:-1], paths.bounds[1:] - 1, paths.days.close.to_numpy()
    has_open = paths.days.first_second.to_numpy() <= MOST_MISSING_AT_EDGE * hours
    has_close = hours - paths.seconds[last] <= MOST_MISSING_AT_EDGE * hours
    coverage = new_prices / intervals
    return {
        "open": np.where(has_open, paths.prices[first], np.nan),
        "close": np.where(has_close, paths.prices[last], np.nan),
        "bar_coverage": coverage,
        "is_measured": has_open & has_close & (coverage >= LEAST_COVERAGE) & (new_prices >= LEAST_RETURNS),
    }


def _on_grids(paths: Paths, block: SessionBlock, settings: MeasureSettings) -> dict[str, np.ndarray]:
    step = max(settings.grid_seconds, block.bar_seconds)
    returns = paths.returns(block, step)
    shifts = max(k for k in range(1, MOST_SUBSAMPLES + 1) if k == 1 or step % (k * block.bar_seconds) == 0)
    up, down = measures.semivariances(returns)
    jump_step = max(step, FINEST_JUMP_SECONDS)
    return {
        "rv": measures.realized_variance(returns),
        "bv": measures.bipower_variation(returns) if returns.shape[1] > 1 else np.array(np.nan),
        "rv_subsampled": measures.subsampled_variance(paths.returns(block, step / shifts), shifts),
        "medrv": measures.medrv(returns),
        "minrv": measures.minrv(returns),
        "rv_up": up,
        "rv_down": down,
        "rq": measures.realized_quarticity(returns),
        "tq": measures.tripower_quarticity(returns),
        "jump_z": measures.jump_statistic(returns),
        "grid": _boxed([block.grid(jump_step)]),
        "returns": _boxed(list(returns if jump_step == step else paths.returns(block, jump_step))),
        **{
            signature_column(seconds): measures.realized_variance(paths.returns(block, seconds))
            for seconds in settings.signature_seconds
            if seconds % block.bar_seconds == 0
        },
    }


def _from_every_bar(paths: Paths) -> dict[str, Array]:
    two_scale = noise.two_scale_variances(paths.log_prices, paths.bounds, noise.CHOSEN_BY_DAY)
    return {
        "high": paths.days.high.to_numpy(),
        "low": paths.days.low.to_numpy(),
        "rk": noise.realized_kernels(paths.log_prices, paths.bounds, noise.CHOSEN_BY_DAY),
        "tsrv": np.where(two_scale > 0, two_scale, np.nan),
    }


def _boxed(arrays: list[Array]) -> np.ndarray:
    return np.fromiter(arrays, object, len(arrays))


def jump_rows(sessions: pd.DataFrame, settings: MeasureSettings) -> pd.DataFrame:
    """The jumps of Lee and Mykland (2008) in one symbol's measured `sessions`."""
    # After a long gap or on another grid, earlier returns say nothing of the usual size.
    is_fresh_start = (np.diff(sessions.index) > np.timedelta64(LONGEST_GAP, "D")) | (
        np.diff(sessions.grid_minutes) != 0
    )
    found = []
    for start, stop in pairwise([0, *np.flatnonzero(is_fresh_start) + 1, len(sessions)]):
        for first in range(start, stop, DAYS_AT_ONCE):
            days = sessions[max(first - JUMP_MEMORY_DAYS, start) : min(first + DAYS_AT_ONCE, stop)]
            jumps = _jumps(days, settings.jump_level)
            found.append(jumps[jumps.date >= sessions.index[first]])
    return pd.concat(found)


def _jumps(sessions: pd.DataFrame, level: float) -> pd.DataFrame:
    lengths = np.array([len(returns) for returns in sessions.returns])
    returns = np.full((len(sessions), lengths.max()), np.nan)
    returns[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(sessions.returns.to_numpy())
    found = measures.lee_mykland(returns, level)
    days, points = np.nonzero(found.is_jump)
    grids = sessions.grid.to_numpy()[days]
    seconds = sessions.opens_at.to_numpy()[days] + [grid[at] for grid, at in zip(grids, points, strict=True)]
    return pd.DataFrame(
        {
            "date": sessions.index[days],
            "ts": pd.to_datetime(seconds.astype(np.int64), unit="s", utc=True),
            "log_return": returns[days, points],
            # Its last digits depend on where the running sums began.
            "statistic": found.statistic[days, points].round(4),
            "threshold": found.threshold[days, points],
        }
    )


def signature_rows(sessions: pd.DataFrame, settings: MeasureSettings) -> pd.DataFrame:
    variances = sessions[list(map(signature_column, settings.signature_seconds))].to_numpy(float)
    days, grids = np.nonzero(~np.isnan(variances))
    minutes = np.array(settings.signature_seconds) / 60
    return pd.DataFrame(
        {"date": sessions.index[days], "grid_minutes": minutes[grids], "rv": variances[days, grids]}
    )
