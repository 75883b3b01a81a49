"""Fractional differences, and fast filtering with long lag polynomials.

    (1 - L)^d = 1 - sum of weight[j] L^j,    weight[1] = d,    weight[j] = weight[j-1] (j - 1 - d) / j

A polynomial in the lag operator is the array of its coefficients, that of L^0 first.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled

#: The degree of the polynomials in d that `exponentials` fits.
DEGREE = 15


def difference(d: float, lags: int) -> Array:
    """(1 - L)^d up to L^lags. A negative `d` gives the moving-average weights of long memory."""
    j = np.arange(lags)
    return np.append(1.0, np.cumprod((j - d) / (j + 1)))


def convolve(polynomial: Array, series: Array) -> Array:
    """The polynomial applied to a series that is zero before its start, by FFT along the last axis."""
    length = series.shape[-1]
    polynomial = polynomial[..., :length]
    size = fft.next_fast_len(length + polynomial.shape[-1] - 1, real=True)
    return fft.irfft(fft.rfft(polynomial, size) * fft.rfft(series, size), size)[..., :length]


def divide(series: Array, polynomial: Sequence[float] | Array) -> Array:
    """The y for which polynomial(L) y = series, along the last axis. For a short polynomial."""
    rows = np.array(series, dtype=np.float64, ndmin=2)
    _divide(rows, np.array(polynomial, dtype=np.float64))
    return rows.reshape(np.shape(series))


@compiled
def _divide(rows: Array, polynomial: Array) -> None:
    for y in rows:
        for t in range(len(y)):
            total = y[t]
            for lag in range(1, min(len(polynomial), t + 1)):
                total -= polynomial[lag] * y[t - lag]
            y[t] = total / polynomial[0]


def invert(polynomial: Array, length: int) -> Array:
    """The first `length` coefficients of 1 / polynomial. Each of Newton's steps doubles those known."""
    inverse = 1 / polynomial[:1]
    while len(inverse) < length:
        inverse = np.append(inverse, np.zeros(min(len(inverse), length - len(inverse))))
        inverse = 2 * inverse - convolve(inverse, convolve(polynomial, inverse))
    return inverse


class Exponentials(NamedTuple):
    """weight[j] as the sum of amplitude decay^(j - 2), for every d from 0 to 1 and every lag j from 2 on.

    The decays do not depend on d. A row of `series` is the Chebyshev series of an amplitude / (d (1 - d)).
    """

    decays: Array
    series: Array

    def amplitudes(self, d: Any) -> list[Any]:
        """The amplitudes at d, which may be a number, an array or an expression."""
        x = 2 * d - 1
        basis = [d * (1 - d), d * (1 - d) * x]
        while len(basis) <= DEGREE:
            basis.append(2 * x * basis[-1] - basis[-2])
        return [sum(c * term for c, term in zip(row, basis, strict=True)) for row in self.series.tolist()]


@cache
def exponentials(lags: int, rough: bool = False) -> Exponentials:
    """Approximate the fractional weights by exponentials, to a relative error of about 1e-6.

    1,000 lags take twenty terms. `rough` uses a quarter as many, and errs by a few percent.
    """
    count = min(math.ceil(2.3 * math.log(5 * lags)), lags - 1)
    rates = (np.geomspace(0.6, 5 * lags, count) - 0.5) / lags
    if rough:
        rates = np.geomspace(2 / lags, 1.2, math.ceil(count / 4))
    nodes = chebyshev.chebpts1(DEGREE + 1)
    weights = np.array([-difference(d, lags)[2:] / (d * (1 - d)) for d in (nodes + 1) / 2]).T
    importance = np.arange(2, lags + 1)[:, None] ** 1.5
    powers = np.exp(-np.outer(np.arange(lags - 1), rates)) * importance
    size = np.linalg.norm(powers, axis=0)
    amplitudes = np.linalg.lstsq(powers / size, weights * importance, rcond=1e-13)[0] / size[:, None]
    return Exponentials(np.exp(-rates), chebyshev.chebfit(nodes, amplitudes.T, DEGREE).T)
