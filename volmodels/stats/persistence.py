"""Evidence for long memory in volatility, and for breaks, which can mimic it.

With long memory the spectrum is proportional to w^(-2d) at low frequencies w, and the n-period variance
ratio to n^(2d) for large n (Taylor 2000, section 2.1).

The estimators of d take a finite series that is not constant. The functions that return `Rows` of a table
take a frame indexed by date, with the columns `returns`, `rv` and `implied`, and NaN in any gaps.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import fft, special

from volmodels.core.sample import Array
from volmodels.stats.breaks import find_breaks

#: The spectral estimators use the lowest n^0.6 frequencies of n observations.
BANDWIDTH_POWER = 0.6
#: Days summed for the variance ratios. Shorter sums mostly show the noise of a daily proxy.
PERIODS = np.array([5, 7, 10, 14, 20, 28, 40])

Rows = Iterator[dict[str, Any]]

LEAST_DAYS = 250
#: Poon (2005, Table 5.1) sums 1,000 lags. A history of a few years can show only the shorter sum.
LAGS = (100, 1000)
#: Returns are clipped at this quantile of each tail for the search: one crash would hide every break.
TRIM = 0.01
SHORTEST_REGIME = 63


class MemoryEstimate(NamedTuple):
    d: float
    #: NaN where the method has none.
    std_error: float
    #: The number of frequencies used, or the longest period summed.
    bandwidth: int


def periodogram(values: Array) -> tuple[Array, Array]:
    """The Fourier frequencies strictly between 0 and pi, and the power at each: 2 pi times the spectrum."""
    n = len(values)
    harmonics = np.arange(1, (n + 1) // 2)
    return 2 * np.pi * harmonics / n, np.abs(fft.rfft(values - values.mean())[harmonics]) ** 2 / n


def autocorrelations(values: Array) -> Array:
    """The sample autocorrelations at every lag from 0 to n - 1."""
    size = fft.next_fast_len(2 * len(values), real=True)
    products = fft.irfft(np.abs(fft.rfft(values - values.mean(), size)) ** 2, size)[: len(values)]
    return products / products[0]


def log_periodogram(values: Array) -> MemoryEstimate:
    """Geweke and Porter-Hudak (1983): d is the slope of the log power on -2 ln(2 sin(w / 2))."""
    frequencies, power = _low_frequencies(values)
    x = -2 * np.log(2 * np.sin(frequencies / 2))
    x -= x.mean()
    return MemoryEstimate(float(x @ np.log(power) / (x @ x)), float(np.pi / np.sqrt(6 * x @ x)), len(x))


def local_whittle(values: Array) -> MemoryEstimate:
    """Robinson (1995): the Whittle likelihood of the spectrum G w^(-2d), at low frequencies only.

    The standard error is from the information of the frequencies used; its limit, 1 / (2 sqrt(m)), is too
    small for the bandwidths m of real samples.
    """
    frequencies, power = _low_frequencies(values)
    x = 2 * np.log(frequencies)
    x -= x.mean()
    return MemoryEstimate(_solve(lambda d: x @ (power * np.exp(d * x))), float(1 / np.sqrt(x @ x)), len(x))


def variance_ratio(values: Array) -> MemoryEstimate:
    """The d that explains the slope of the log variance of overlapping n-day sums on ln n.

    About the true mean that variance goes with n^(2d + 1). About the mean of T days it is smaller by the
    share (n / T)^(1 - 2d). Left out, that would take 0.06 off a d of 0.4 and keep every d below 0.5.
    """
    totals = np.append(0.0, np.cumsum(values - values.mean()))
    observed = np.log([np.mean((totals[n:] - totals[:-n]) ** 2) for n in PERIODS])
    x = np.log(PERIODS / len(values))

    def excess_slope(d: float) -> float:
        expected = 2 * x + np.log(-x * special.exprel((2 * d - 1) * x))  # up to a constant; smooth at d = 0.5
        return float((x - x.mean()) @ (expected - observed))

    return MemoryEstimate(_solve(excess_slope), np.nan, int(PERIODS[-1]))


def _solve(rising: Callable[[float], float]) -> float:
    """The d at which the function is zero; NaN if there is none from -1 to 2."""
    return float(scipy.optimize.brentq(rising, -1, 2)) if rising(-1) < 0 < rising(2) else np.nan


def _low_frequencies(values: Array) -> tuple[Array, Array]:
    frequencies, power = periodogram(values)
    bandwidth = int(len(values) ** BANDWIDTH_POWER)
    return frequencies[:bandwidth], power[:bandwidth]


def estimate_memory(days: pd.DataFrame) -> Rows:
    for series, values in _proxies(days, "abs_return", "log_rv", "log_implied"):
        for method in (log_periodogram, local_whittle, variance_ratio):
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
        sums = np.cumsum(autocorrelations(values)) - 1
        for lags in LAGS:
            if len(values) >= 2 * lags:
                yield {
                    "series": series,
                    "lags": lags,
                    "autocorrelation_sum": sums[lags],
                    "observations": len(values),
                }


def find_regimes(days: pd.DataFrame) -> Rows:
    """The regimes between variance breaks, each with the mean square of its unclipped returns."""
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
    """The named volatility proxies, without gaps. Short or constant ones are skipped."""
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
