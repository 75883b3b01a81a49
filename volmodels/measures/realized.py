"""Realized variance, semivariances and multipower variations of a day's n returns r."""

from math import gamma

import numpy as np
from numpy.typing import ArrayLike

from volmodels.core.sample import Array

#: E|z|^(4/3) of a standard normal z.
MU_FOUR_THIRDS = 2 ** (2 / 3) * gamma(7 / 6) / gamma(1 / 2)


def realized_variance(returns: ArrayLike) -> Array:
    """Sum of squared intraday returns along the last axis: one day, or a row per day."""
    return np.square(np.asarray(returns, dtype=float)).sum(axis=-1)


def semivariances(returns: ArrayLike) -> tuple[Array, Array]:
    """Realized variance of the rises and of the falls (Barndorff-Nielsen, Kinnebrock and Shephard 2010)."""
    r = np.asarray(returns, dtype=float)
    return realized_variance(np.maximum(r, 0.0)), realized_variance(np.minimum(r, 0.0))


def bipower_variation(returns: ArrayLike) -> Array:
    """The variance without jumps: pi/2 sum |r[j]| |r[j-1]| (Barndorff-Nielsen and Shephard 2004)."""
    size = _sizes(returns)
    return np.pi / 2 * (size[..., 1:] * size[..., :-1]).sum(axis=-1)


def minrv(returns: ArrayLike) -> Array:
    """pi/(pi-2) n/(n-1) sum min(|r[j]|, |r[j-1]|)^2 (Andersen, Dobrev and Schaumburg 2012)."""
    size = _sizes(returns)
    smaller = np.minimum(size[..., 1:], size[..., :-1])
    return np.pi / (np.pi - 2) * _sum_for_all(smaller**2, size)


def medrv(returns: ArrayLike) -> Array:
    """pi/(6 - 4 sqrt(3) + pi) n/(n-2) sum median(|r[j]|, |r[j-1]|, |r[j-2]|)^2 (the source of `minrv`)."""
    size = _sizes(returns)
    a, b, c = size[..., 2:], size[..., 1:-1], size[..., :-2]
    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return np.pi / (6 - 4 * np.sqrt(3) + np.pi) * _sum_for_all(median**2, size)


def realized_quarticity(returns: ArrayLike) -> Array:
    """n/3 sum r^4, in the unit of a variance squared (Barndorff-Nielsen and Shephard 2002)."""
    squares = np.square(np.asarray(returns, dtype=float))
    return squares.shape[-1] / 3 * np.square(squares).sum(axis=-1)


def tripower_quarticity(returns: ArrayLike) -> Array:
    """The quarticity without jumps: n mu^-3 n/(n-2) sum |r[j] r[j-1] r[j-2]|^(4/3), mu = E|z|^(4/3)."""
    size = _sizes(returns)
    product = size[..., 2:] * size[..., 1:-1] * size[..., :-2]
    return size.shape[-1] / MU_FOUR_THIRDS**3 * _sum_for_all(product * np.cbrt(product), size)


def _sizes(returns: ArrayLike) -> Array:
    return np.abs(np.asarray(returns, dtype=float))


def _sum_for_all(terms: Array, returns: Array) -> Array:
    """The sum, scaled as if there were a term for every return."""
    return terms.sum(axis=-1) * (returns.shape[-1] / terms.shape[-1] if terms.shape[-1] else np.nan)
