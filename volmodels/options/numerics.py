"""The normal distribution and a root finder, which compiled code cannot take from SciPy."""

import math
from functools import reduce
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.caching import inlined, inner

ROOT_TWO_PI = math.sqrt(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def _mills_polynomial(terms: int = 26) -> Array:
    """(z + 2) M(z) in y = (z - 4) / (z + 6), which maps z >= -1 onto [-1, 1), through Chebyshev's points."""
    y = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    points = (4 + 6 * y) / (1 - y)
    values = []
    for z in points.tolist():
        if z < 1:
            fraction = math.exp(-0.5 * z * z) / (0.5 * ROOT_TWO_PI * math.erfc(z * ROOT_HALF))
        else:
            fraction = reduce(lambda rest, k: z + k / rest, range(500, 0, -1), z)  # Laplace's
        values.append((z + 2) / fraction)
    return np.linalg.solve(np.vander(y), values)


MILLS = _mills_polynomial()


@inner
def normal_pdf(z: float) -> float:
    return math.exp(-0.5 * z * z) / ROOT_TWO_PI


@inner
def normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * ROOT_HALF)


@inlined
def mills_ratio(z: float) -> float:
    """M(z) = P(Z > z) / density(z) for z >= -1, even where both underflow. Loops over it vectorise."""
    y, total = 1 - 10 / (z + 6), 0.0
    for k in range(len(MILLS)):
        total = total * y + MILLS[k]
    return total / (z + 2)


@inner
def bivariate_normal_cdf(a: float, b: float, correlation: float) -> float:
    """The bivariate distribution function: its derivative in the correlation, integrated (Plackett 1954).

    The variable is the arc cosine of the correlation, in panels that halve towards the singularity at zero.
    """
    a, b = min(max(a, -40.0), 40.0), min(max(b, -40.0), 40.0)
    sign = math.copysign(1.0, correlation)
    total, end, high = 0.0, max(math.acos(abs(correlation)), 1e-16), 0.5 * math.pi
    while high > end:
        half = 0.5 * (high - max(0.5 * high, end))
        for k in range(len(NODES)):
            angle = high - half * (1 + NODES[k])
            exponent = 0.5 * ((a - sign * b) / math.sin(angle)) ** 2 + sign * a * b / (1 + math.cos(angle))
            total += half * WEIGHTS[k] * math.exp(-exponent)
        high *= 0.5
    return normal_cdf(a) * normal_cdf(b) + sign * total / (2 * math.pi)


@inlined
def root_between(function: Any, arguments: Any, low: float, high: float) -> float:
    """Where `function(x, arguments)`, whose signs at the two ends differ, is zero (Chandrupatla 1997)."""
    x, other, share = low, high, 0.5
    at_x, at_other = function(x, arguments), function(other, arguments)
    for _ in range(200):
        trial = x + share * (other - x)
        at_trial = function(trial, arguments)
        if (at_trial < 0) == (at_x < 0):
            dropped, at_dropped = x, at_x
        else:
            dropped, at_dropped, other, at_other = other, at_other, x, at_x
        x, at_x = trial, at_trial
        least = 1e-14 * abs(x / (other - x))
        if at_x == 0 or least > 0.5:
            break
        along, rise = (x - other) / (dropped - other), (at_x - at_other) / (at_dropped - at_other)
        share = 0.5
        if rise**2 < along and (1 - rise) ** 2 < 1 - along:  # an inverse parabola is then monotone
            share = at_x / (at_other - at_x) * at_dropped / (at_other - at_dropped)
            share += (
                (dropped - x) / (other - x) * at_x / (at_dropped - at_x) * at_other / (at_dropped - at_other)
            )
        share = min(max(share, least), 1 - least)
    return x if abs(at_x) < abs(at_other) else other
