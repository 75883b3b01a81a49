"""The standard normal distribution, for kernels."""

import math
from functools import reduce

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
def density(z: float) -> float:
    return math.exp(-0.5 * z * z) / ROOT_TWO_PI


@inner
def below(z: float) -> float:
    return 0.5 * math.erfc(-z * ROOT_HALF)


@inlined
def mills_ratio(z: float) -> float:
    """M(z) = P(Z > z) / density(z) for z >= -1, even where both underflow. Loops over it vectorise."""
    y, total = 1 - 10 / (z + 6), 0.0
    for k in range(len(MILLS)):
        total = total * y + MILLS[k]
    return total / (z + 2)


@inner
def both_below(a: float, b: float, correlation: float) -> float:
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
    return below(a) * below(b) + sign * total / (2 * math.pi)
