"""Standardized returns over several days, by simulated paths that need nothing of the model but its past.

A path draws past days at random, each with its residual and with the jump in the log variance that the
model made after it. So a fall raises the risk of the days that follow, as it did in the window. The paths
give the shape only: their variance is that of the residuals, to be scaled by the model's summed forecasts.
"""

from functools import cache

import numpy as np

from volmodels.core.sample import Array

PATHS = 8192


def simulate_periods(residuals: Array, variances: Array, days: int) -> Array:
    """The sum of `days` residuals over the root of `days`, on each path. `variances` are the residuals'."""
    logs = np.log(variances / variances[0])  # exactly zero for a constant variance
    logs -= logs.mean()
    spread = logs[:-1] @ logs[:-1]
    persistence = np.clip(logs[1:] @ logs[:-1] / spread, 0, 1) if spread else 0.0
    # A mean residual is mostly noise, which every day of the path would add again.
    shocks, jumps = residuals[:-1] - residuals[:-1].mean(), logs[1:] - persistence * logs[:-1]
    total, level = np.zeros((2, PATHS))
    for day in range(days):
        drawn = (_uniforms(day) * len(shocks)).astype(np.int64)
        volatility = np.exp(level / 2)
        total += shocks[drawn] * volatility / np.sqrt(volatility @ volatility / PATHS)
        level = persistence * level + jumps[drawn]
    return total / np.sqrt(days)


@cache
def _uniforms(day: int) -> Array:
    """Evenly spaced and shuffled, so that every past day is drawn equally often. Always the same."""
    return np.random.default_rng(day).permutation((np.arange(PATHS) + 0.5) / PATHS)
