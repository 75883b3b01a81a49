"""The weights b of an autoregression x[t] = sum b_j x[t-j] + shock, and when it is stable.

It is stable if the roots of z^p - b_1 z^(p-1) - ... - b_p lie inside the unit circle. That is so exactly if
every partial autocorrelation lies between -1 and 1 (Barndorff-Nielsen and Schou 1973).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from volmodels.core.sample import Array
from volmodels.engine.expression import Value


def weights_of(partials: Iterable[Value]) -> list[Value]:
    """The AR coefficients with these partial autocorrelations, by the Durbin-Levinson recursion."""
    found: list[Value] = []
    for partial in partials:
        found = [*(a - partial * b for a, b in zip(found, found[::-1], strict=True)), partial]
    return found


def partials_of(weights: Sequence[Value]) -> list[Value]:
    """The inverse of `weights_of`."""
    found: list[Value] = []
    while len(weights):
        *rest, last = weights
        found.insert(0, last)
        weights = [(a + last * b) / (1 - last**2) for a, b in zip(rest, rest[::-1], strict=True)]
    return found


def largest_root(weights: Sequence[float]) -> float:
    """The modulus of the largest root: the long-run decay factor of a shock."""
    return float(np.abs(np.roots([1.0, *np.negative(weights)])).max(initial=0))


def hull_of_stable(lags: int) -> Array:
    """Rows c with c[0] + c[1:] b >= 0 for all stable b. For one or two lags this is also sufficient.

    The convex hull of the stable weights is the simplex whose corners have every root at 1 or -1 (Fam and
    Meditch 1978). The rows give the barycentric coordinates in it.
    """
    corners = np.array([np.poly([1.0] * k + [-1.0] * (lags - k)) for k in range(lags + 1)]).T
    rows = np.linalg.inv(corners) * np.append(1.0, -np.ones(lags))
    return np.round(rows * 2.0**lags) / 2.0**lags  # they are whole multiples, and a zero must be exact
