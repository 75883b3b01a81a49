"""Measures of a day's variance from its prices. Log returns in, variances in the same unit squared out.

Missing inputs (NaN) give missing results.
"""

import numpy as np
from numpy.typing import ArrayLike

from volmodels.sample import Array

__all__ = ["bipower_variation", "garman_klass", "jump_variation", "parkinson", "realized_variance"]


def realized_variance(returns: ArrayLike) -> Array:
    """Sum of squared intraday returns along the last axis: one day, or a row per day."""
    return np.square(np.asarray(returns, dtype=float)).sum(axis=-1)


def bipower_variation(returns: ArrayLike) -> Array:
    """The variance without jumps: pi/2 sum |r[j]| |r[j-1]| (Barndorff-Nielsen and Shephard 2004)."""
    size = np.abs(np.asarray(returns, dtype=float))
    return np.pi / 2 * (size[..., 1:] * size[..., :-1]).sum(axis=-1)


def jump_variation(rv: ArrayLike, bv: ArrayLike) -> Array:
    """The part of realized variance that bipower variation does not explain, never below zero."""
    return np.maximum(np.subtract(rv, bv), 0.0)


def parkinson(high: ArrayLike, low: ArrayLike) -> Array:
    """ln(high/low)^2 / (4 ln 2) (Parkinson 1980)."""
    return np.log(np.divide(high, low)) ** 2 / (4 * np.log(2))


def garman_klass(open: ArrayLike, high: ArrayLike, low: ArrayLike, close: ArrayLike) -> Array:
    """ln(high/low)^2 / 2 - (2 ln 2 - 1) ln(close/open)^2 (Garman and Klass 1980)."""
    return 0.5 * np.log(np.divide(high, low)) ** 2 - (2 * np.log(2) - 1) * np.log(np.divide(close, open)) ** 2
