"""Backtests of VaR and expected shortfall against realized returns.

Each takes the position's returns (for a short one, minus the asset's), and beside each return the forecast
that was made for it, as a positive loss. An exception is a loss beyond the VaR. Returns must not overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.core.units import warning_once
from volmodels.risk.inputs import aligned, as_level, refuse_newest_first

RESAMPLES, SEED = 1999, 0
LEAST_EXCEPTIONS = 5
OBSERVATIONS_PER_LAG = 5


class Verdict(NamedTuple):
    """A small p-value rejects the forecasts. Both are NaN where there is too little to test."""

    statistic: float
    p_value: float


UNDECIDED = Verdict(math.nan, math.nan)


def exceptions(returns: Any, value_at_risk: Any) -> Any:
    """True where the loss exceeds the VaR; a Series if `returns` is one."""
    hits = _hits(returns, value_at_risk)
    return pd.Series(hits, returns.index, name="exception") if isinstance(returns, pd.Series) else hits


def kupiec(returns: Any, value_at_risk: Any, level: float = 0.99) -> Verdict:
    """Are there as many exceptions as the level implies, no more and no fewer? (Kupiec 1995)"""
    counts = np.bincount(_hits(returns, value_at_risk), minlength=2)
    level = as_level(level)
    return _chi_squared(_likelihood_ratio(counts, counts.sum() * np.array([level, 1 - level])), 1)


def independence(returns: Any, value_at_risk: Any) -> Verdict:
    """Is an exception as likely after an exception as after none? (Christoffersen 1998)"""
    hits = _hits(returns, value_at_risk)
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1)
    return _chi_squared(_likelihood_ratio(pairs, expected), 1)


@warning_once()
def conditional_coverage(returns: Any, value_at_risk: Any, level: float = 0.99) -> Verdict:
    """The joint test of `kupiec` and `independence` (Christoffersen 1998)."""
    parts = kupiec(returns, value_at_risk, level), independence(returns, value_at_risk)
    return _chi_squared(sum(part.statistic for part in parts), 2)


def dynamic_quantile(returns: Any, value_at_risk: Any, level: float = 0.99, lags: int = 4) -> Verdict:
    """Do a constant, earlier exceptions or the VaR itself predict exceptions? (Engle and Manganelli 2004)

    A regressor that the others explain, as a lag without exceptions is, costs no degree of freedom.
    """
    refuse_newest_first(returns)
    losses, limits = aligned(returns, value_at_risk=value_at_risk)
    chance, lags = 1 - as_level(level), require_whole("lags", lags, 0)
    if len(losses) < OBSERVATIONS_PER_LAG * max(lags, 1):
        return UNDECIDED
    hits = (losses > limits) - chance
    earlier = [hits[lags - lag : -lag] for lag in range(1, lags + 1)]
    regressors = np.column_stack([np.ones(len(hits) - lags), limits[lags:] / np.median(limits), *earlier])
    slopes, _, rank, _ = np.linalg.lstsq(regressors, hits[lags:], rcond=1e-10)
    explained = regressors @ slopes
    return _chi_squared(explained @ explained / (chance * (1 - chance)), int(rank))


def shortfall_test(returns: Any, value_at_risk: Any, expected_shortfall: Any) -> Verdict:
    """Do the losses beyond the VaR exceed the expected shortfall on average? (McNeil and Frey 2000)

    One-sided, on loss / shortfall - 1. That is skewed, so the t statistic's p-value is from a seeded
    bootstrap.
    """
    losses, limits, shortfalls = aligned(
        returns, value_at_risk=value_at_risk, expected_shortfall=expected_shortfall
    )
    misses = losses[losses > limits] / shortfalls[losses > limits] - 1
    if len(misses) < LEAST_EXCEPTIONS or not np.ptp(misses) > 0:
        return UNDECIDED
    statistic = float(_t_statistic(misses))
    resampled = np.random.default_rng(SEED).choice(misses - misses.mean(), (RESAMPLES, len(misses)))
    with np.errstate(all="ignore"):  # a resample may repeat one value
        return Verdict(statistic, float(1 + np.sum(_t_statistic(resampled) >= statistic)) / (1 + RESAMPLES))


def _hits(returns: Any, value_at_risk: Any) -> np.ndarray:
    losses, limits = aligned(returns, value_at_risk=value_at_risk)
    return losses > limits


def _likelihood_ratio(counts: np.ndarray, expected: Array) -> float:
    """The likelihood-ratio statistic. An empty cell adds zero, so a sample without exceptions is valid."""
    return max(2 * float(special.rel_entr(counts, expected).sum()), 0.0)


def _chi_squared(statistic: float, freedom: int) -> Verdict:
    return Verdict(float(statistic), float(special.chdtrc(freedom, statistic)))


def _t_statistic(values: Array) -> Array:
    return values.mean(axis=-1) / values.std(axis=-1, ddof=1) * math.sqrt(values.shape[-1])
