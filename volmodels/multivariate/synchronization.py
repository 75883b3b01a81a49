"""The correction for markets that close at different times (Burns, Engle and Mezrich 1998).

A market that closes early prices the rest of the day's news tomorrow, so its return is a moving average:

    r[t] = mu + e[t] + M e[t-1]

Had all closed together, the returns would have been mu + (I + M) e[t], with covariance (I + M) H (I + M)'.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled
from volmodels.multivariate.panel import Panel

#: Closes this many hours apart, or fewer, count as one.
SAME_CLOSE_HOURS = 1.0
#: The probability of finding a lead-lag relation among assets that have none.
FALSE_ALARM = 0.001
LEAST_DAYS = 100
#: Many assets of one market enter a regression through this many principal components.
COMPONENTS = 3
ROUNDS = 8


def closes_before(window: Panel) -> NDArray[np.bool_]:
    """Whether the row's asset closes before the column's: by the clock, or else as the returns show.

    The returns show it if the row's return is better predicted by the column's previous return than by its
    own.
    """
    days, assets = window.returns.shape
    if days < LEAST_DAYS:
        return np.zeros((assets, assets), bool)
    evidence = _lead_statistics(window.returns)
    follows = (evidence > -ndtri(FALSE_ALARM / (2 * assets**2))) & (evidence > evidence.T)
    hours = window.closes - window.closes[:, None]
    return np.where(np.isnan(hours), follows, hours > SAME_CLOSE_HOURS)


def estimate_lags(window: Panel) -> Array:
    """Estimate M by iterated regressions on the shocks. The last markets to close have rows of zeros.

    An early market's own shock is a regressor too: it controls for the news already in its price.
    """
    is_later, centred = closes_before(window), window.returns - window.returns.mean(axis=0)
    lags, early = np.zeros(is_later.shape), np.flatnonzero(is_later.any(axis=1))
    if not len(early):
        return lags
    markets, market = np.unique(is_later[early], axis=0, return_inverse=True)
    loadings = [np.hstack([_components(centred, later), _components(centred, ~later)]) for later in markets]
    for _ in range(ROUNDS):
        shocks = unlagged(centred, lags)
        for number, loading in enumerate(loadings):
            rows = early[market == number]
            slopes = np.linalg.lstsq(shocks[:-1] @ loading, centred[1:, rows], rcond=1e-4)[0]
            lags[rows] = (loading @ slopes).T
    return lags


def synchronized(returns: Array, lags: Array, fitted: int) -> Array:
    """The returns that common closes would have given. The mean is that of the first `fitted` days."""
    if not lags.any():
        return returns
    mean = returns[:fitted].mean(axis=0)
    return mean + unlagged(returns - mean, lags) @ (np.eye(len(lags)) + lags).T


@compiled
def unlagged(centred: Array, lags: Array) -> Array:
    """e[t] = r[t] - M e[t-1]."""
    shocks = centred.copy()
    for t in range(1, len(shocks)):
        for i in range(len(lags)):
            for j in range(len(lags)):
                shocks[t, i] -= lags[i, j] * shocks[t - 1, j]
    return shocks


def _lead_statistics(returns: Array) -> Array:
    """Robust lead-lag t statistics for every pair. They use ranks, so one crash and rebound cannot decide.

    Late news adds to a pair's covariance, of either sign. A reversal takes from it, and counts as negative.
    """
    ranks = pd.DataFrame(returns).rank().to_numpy() - (len(returns) + 1) / 2
    today, before = ranks[1:], ranks[:-1]
    with np.errstate(all="ignore"):  # a constant asset, and an asset with itself, give NaN
        slope = before.T @ before / (before**2).sum(axis=0)[:, None]
        products, squares = today.T @ before, (today**2).T @ before**2
        mixed = (today**2 * before).T @ before
        variance = squares - 2 * slope * mixed + slope**2 * np.diag(squares)[:, None]
        statistics = (products - slope * np.diag(products)[:, None]) / np.sqrt(variance)
    return np.where(np.isfinite(statistics), statistics, 0.0) * np.sign(ranks.T @ ranks + products)


def _components(centred: Array, chosen: NDArray[np.bool_]) -> Array:
    """Weights on all assets, a column for each leading principal component of the chosen ones."""
    size = centred.std(axis=0)
    chosen = chosen & (size > 0)
    scaled = centred[:, chosen] / size[chosen]
    vectors = np.linalg.eigh(scaled.T @ scaled)[1][:, -COMPONENTS:]
    weights = np.zeros((len(chosen), vectors.shape[1]))
    weights[chosen] = vectors / size[chosen, None]
    return weights
