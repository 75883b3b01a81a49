"""The normal mixture that makes the model linear (Omori, Chib, Shephard and Nakajima 2007).

ln e^2 = h + ln z^2, and ln z^2 is close to a mixture of ten normals. Within a component of mean m and
variance v, |z| = exp(ln z^2 / 2) is close to its regression line exp(m / 2 + v / 8) (1 + (ln z^2 - m) / 2).
Given each day's component, both equations of the model are therefore linear in h, with normal errors.
"""

import numpy as np
from numpy.typing import NDArray

from volmodels.core.sample import Array
from volmodels.engine.caching import compiled, inlined

WEIGHTS, MEANS, VARIANCES = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ]
).T.copy()
#: The mean of |z| in each component.
SIZES = np.exp(MEANS / 2 + VARIANCES / 8)


@inlined
def _decay(x: float) -> float:
    """exp(-x), to a relative 3e-7 up to x = 30, in plain arithmetic that the compiler can vectorise."""
    y = min(x, 600.0) * (1 / 1024)
    y = 1 - y * (1 - y * (1 / 2 - y * (1 / 6 - y * (1 / 24))))
    for _ in range(10):
        y *= y
    return y


@compiled
def draw_components(
    random: np.random.Generator, noise: Array, signs: Array, shocks: Array, rho: float, work: Array
) -> NDArray[np.int64]:
    """Each day's component, given its ln z^2 (`noise`), the sign of z, and the variance's next shock.

    `shocks` lacks the last day. `work` has a row per component, and one more, and a column per day.
    """
    days, tightness = len(noise), 0.5 / (1 - rho * rho)
    for j in range(len(WEIGHTS)):
        below, total = work[j], work[j + 1]
        height, curvature = WEIGHTS[j] / np.sqrt(VARIANCES[j]), 0.5 / VARIANCES[j]
        mean, pull = MEANS[j], rho * SIZES[j]
        for t in range(days - 1):
            gap = noise[t] - mean
            surprise = shocks[t] - pull * signs[t] * (1 + 0.5 * gap)
            total[t] = below[t] + height * _decay(curvature * gap * gap + tightness * surprise * surprise)
        total[-1] = below[-1] + height * _decay(curvature * (noise[-1] - mean) ** 2)

    points = random.random(days) * work[-1]
    components = np.zeros(days, np.int64)
    for j in range(1, len(WEIGHTS)):
        for t in range(days):
            components[t] += work[j, t] < points[t]
    return components
