"""The tables with several rows to a session: jump times, and realized variance by grid."""

from itertools import pairwise

import numpy as np
import pandas as pd

from tasks.core.calendars import LONGEST_GAP
from tasks.data.measure.sessions import signature_column
from tasks.data.measure.settings import MeasureSettings
from volmodels import measures
from volmodels.measures.jumps import PATTERN_DAYS

#: Measured days that a jump's test looks back on: the pattern's, and its window of sqrt(252 n) returns.
JUMP_MEMORY_DAYS = PATTERN_DAYS + 20
DAYS_AT_ONCE = 1000


def jump_rows(sessions: pd.DataFrame, settings: MeasureSettings) -> pd.DataFrame:
    """`sessions` are one symbol's measured ones."""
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
