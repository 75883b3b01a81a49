"""The standard normal distribution, for kernels."""

import math

import numpy as np

from volmodels.engine.caching import inner

ROOT_TWO_PI = math.sqrt(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)


@inner
def density(z: float) -> float:
    return math.exp(-0.5 * z * z) / ROOT_TWO_PI


@inner
def below(z: float) -> float:
    return 0.5 * math.erfc(-z * ROOT_HALF)


@inner
def mills_ratio(z: float) -> float:
    """P(Z > z) / density(z), to full precision where both underflow."""
    if z > 30:
        fraction = z
        for k in range(8, 0, -1):
            fraction = z + k / fraction
        return 1 / fraction
    u = z * ROOT_HALF
    head = np.float64(np.float32(u))
    rounding = (head * head - u * u) + (u - head) * (u + head)  # of u * u, which exp would magnify
    return 0.5 * ROOT_TWO_PI * math.erfc(u) * math.exp(u * u) * (1 + rounding)
