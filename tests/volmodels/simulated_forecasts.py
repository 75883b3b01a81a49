"""Simulated overlapping forecasts for which the null of every test holds. None of this is market data."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from volmodels import evaluation

PERSISTENCE, SPREAD = 0.98, 0.7


def autoregression(rng, shape, persistence):
    """Stationary from the start, with unit variance."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks)


def overlapping_forecasts(rng, origins, horizon, rivals=2, squared_returns=True):
    """The outcomes, their true expectation, and rivals that miss it by equally large and lasting errors.

    Log variance is an autoregression. A day is observed as its squared return, or as a realized variance.
    """
    level = SPREAD * autoregression(rng, origins + horizon, PERSISTENCE)
    freedom = 1 if squared_returns else 10
    observed = np.exp(level) * rng.chisquare(freedom, len(level)) / freedom
    actual = np.convolve(observed[1:], np.ones(horizon) / horizon, "valid")
    decay = PERSISTENCE ** np.arange(1, horizon + 1)
    expected = np.exp(level[:origins, None] * decay + SPREAD**2 * (1 - decay**2) / 2).mean(axis=1)
    return actual, expected, expected * np.exp(0.2 * autoregression(rng, (rivals, origins), 0.9))


def rejection_rates(rng, origins, horizon, simulations):
    """At 5% for the tests, and at 10% for the set. Every other simulation observes realized variances."""
    rejected = []
    for number in range(simulations):
        actual, expected, rivals = overlapping_forecasts(rng, origins, horizon, 4, number % 2)
        losses = np.array([evaluation.loss(actual, rival) for rival in rivals])
        results = {}
        for method in ("cosine", "hansen_hodrick", "newey_west"):
            how = {"horizon": horizon, "method": method}
            results["diebold_mariano", method] = evaluation.diebold_mariano(*losses[:2], **how)
            results["mincer_zarnowitz", method] = evaluation.mincer_zarnowitz(actual, expected, **how)
            results["encompassing", method] = evaluation.encompassing(actual, expected, rivals[0], **how)
        for method in ("subsamples", "cosine"):
            for test in (evaluation.sign_test, evaluation.wilcoxon_test):
                results[test.__name__, method] = test(*losses[:2], horizon, method=method)
        # Losses that are sums over the horizon: the strongest overlap that there can be.
        running = rng.standard_normal((len(losses), origins + horizon)).cumsum(axis=1)
        sums = running[:, horizon:] - running[:, :-horizon]
        results["diebold_mariano", "cosine, sums"] = evaluation.diebold_mariano(*sums[:2], horizon)
        rejected.append({key: result.p_value < 0.05 for key, result in results.items()})
        for name, rows in (("blocks", losses), ("blocks, sums", sums)):
            best = evaluation.model_confidence_set(rows.T, horizon, resamples=300, seed=number)
            rejected[-1]["model_confidence_set", name] = len(best.included) < len(rows)
    return pd.Series(pd.DataFrame(rejected).mean().to_dict()).sort_index()
