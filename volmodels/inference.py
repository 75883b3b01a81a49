"""Covariances of estimates that hold when the model's distribution does not."""

import numpy as np

from volmodels.sample import Array


def sandwich(curvature: Array, scores: Array, lags: int = 0) -> Array:
    """From minus the Hessian and a row of scores per observation; with `lags`, Newey-West."""
    influence = scores @ invert(curvature)
    covariance = influence.T @ influence
    for lag in range(1, min(lags + 1, len(scores))):
        lagged = influence[lag:].T @ influence[:-lag]
        covariance += (1 - lag / (lags + 1)) * (lagged + lagged.T)
    return covariance


def invert(matrix: Array) -> Array:
    """NaN where there is no inverse. A unit diagonal first takes the parameters' units out of it."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    if not (np.isfinite(matrix).all() and size.all()):
        return np.full_like(matrix, np.nan)
    balanced = matrix / np.outer(size, size)
    if len(matrix) and np.linalg.cond(balanced) > 1e13:
        return np.full_like(matrix, np.nan)
    return np.linalg.inv(balanced) / np.outer(size, size)
