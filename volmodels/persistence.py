"""The evidence for long memory in one instrument's volatility, and for breaks, which can mimic it.

Each function takes a frame indexed by date, with gaps (NaN) where they occur, and returns rows of a table.
Its columns are `returns`, `rv` and `implied`.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from volmodels import memory
from volmodels.family.breaks import find_breaks
from volmodels.sample import Array

Rows = Iterator[dict[str, Any]]

LEAST_DAYS = 250
#: Poon (2005, Table 5.1) sums 1,000 lags. A history of a few years can show only the shorter sum.
LAGS = (100, 1000)
#: Returns are clipped at this quantile of each tail for the search: one crash would hide every break.
TRIM = 0.01
SHORTEST_REGIME = 63


def estimate_memory(days: pd.DataFrame) -> Rows:
    for series, values in _proxies(days, "abs_return", "log_rv", "log_implied"):
        for method in (memory.log_periodogram, memory.local_whittle, memory.variance_ratio):
            with np.errstate(divide="ignore", invalid="ignore"):  # a series that repeats itself has no d
                estimate = method(values)
            yield {
                "series": series,
                "method": method.__name__,
                **estimate._asdict(),
                "observations": len(values),
            }


def sum_autocorrelations(days: pd.DataFrame) -> Rows:
    for series, values in _proxies(
        days, "abs_return", "squared_return", "log_abs_return", "log_rv", "log_implied"
    ):
        sums = np.cumsum(memory.autocorrelations(values)) - 1
        for lags in LAGS:
            if len(values) >= 2 * lags:
                yield {
                    "series": series,
                    "lags": lags,
                    "autocorrelation_sum": sums[lags],
                    "observations": len(values),
                }


def find_regimes(days: pd.DataFrame) -> Rows:
    """The spans between breaks, each with the mean square of its returns as they were, not clipped."""
    returns = days.returns.dropna()
    if len(returns) < LEAST_DAYS:
        return
    clipped = returns.clip(*returns.quantile([TRIM, 1 - TRIM])).to_numpy()
    breaks = find_breaks(clipped, SHORTEST_REGIME, len(returns), "clustering")
    for start, stop in pairwise([0, *breaks, len(returns)]):
        yield {
            "start_date": returns.index[start],
            "end_date": returns.index[stop - 1],
            "variance": (returns.iloc[start:stop] ** 2).mean(),
            "observations": stop - start,
        }


def _proxies(days: pd.DataFrame, *names: str) -> Iterator[tuple[str, Array]]:
    """Those of the named series that are long enough and vary by more than rounding. Gaps are closed up."""
    size = days.returns.abs()
    with np.errstate(divide="ignore"):
        every = {
            "abs_return": size,
            "squared_return": size**2,
            "log_abs_return": np.log(size),
            "log_rv": np.log(days.rv),
            "log_implied": np.log(days.implied),
        }
    for name in names:
        values = every[name][np.isfinite(every[name])].to_numpy()
        if len(values) >= LEAST_DAYS and np.ptp(values) > 1e-9 * np.abs(values).max():
            yield name, values
