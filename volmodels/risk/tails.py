"""VaR and expected shortfall of a parametric or an empirical distribution of losses.

A loss is positive. `level` is the confidence, so 0.99 means a loss beyond the VaR one time in a hundred.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice, require_number
from volmodels.family.distributions import DISTRIBUTIONS
from volmodels.family.parameters import Values
from volmodels.risk.inputs import as_level, as_levels, as_series

#: The factor that turns a return into the position's loss.
SIGNS = {"long": -1.0, "short": 1.0}


class Risk(NamedTuple):
    """Numbers for one level, arrays for several."""

    value_at_risk: Any
    expected_shortfall: Any


def parametric(level: Any = 0.99, dist: str = "normal", *, position: str = "long", **shape: float) -> Risk:
    """VaR and ES of a return with mean 0 and variance 1. `shape` is `nu` and `skew`, as `dist` needs."""
    require_choice("dist", dist, DISTRIBUTIONS)
    require_choice("position", position, SIGNS)
    errors = DISTRIBUTIONS[dist]
    names = [each.name for each in errors.parameters]
    if set(shape) != set(names):
        raise ValueError(f"{dist} takes {', '.join(names) or 'no shape'}, got {', '.join(shape) or 'none'}")
    limits = {"nu": (0 if dist == "ged" else 2, np.inf), "skew": (-1, 1)}
    p = Values({name: require_number(name, shape[name], *limits[name]) for name in names})
    shares, weights = _nodes()
    chances = (1 - as_levels(level))[..., None] * np.append(1.0, shares)
    losses = SIGNS[position] * errors.quantile(p, chances if position == "long" else 1 - chances)
    return Risk(losses[..., 0][()], losses[..., 1:] @ weights)


def historical(losses: Any, level: float = 0.99) -> Risk:
    """Empirical VaR and ES. NaN if the sample is too small for the level: 99% needs 99 losses."""
    worst_first = -np.sort(-as_series("losses", losses))
    found = of_ranked(worst_first[None], np.array([len(worst_first)]), as_level(level))
    return Risk(*(float(each[0]) for each in found))


def of_ranked(worst_first: Array, counts: Any, level: float) -> Risk:
    """Empirical VaR and ES by row. A row has `counts` losses in descending order, and then NaN.

    A new loss exceeds the k-th worst of n with chance k / (n + 1), which sets the rank. NumPy's usual
    quantile of 250 days would be exceeded on 1.4% of days, not on 1%.
    """
    rank = np.round((counts + 1) * (1 - level), 9)
    rows, above = np.arange(len(rank)), np.maximum(rank.astype(np.int64), 1)
    worse, milder = (worst_first[rows, np.minimum(k, counts - 1)] for k in (above - 1, above))
    value_at_risk = np.where(rank >= 1, worse + (rank - above) * (milder - worse), np.nan)
    excess = np.fmax(worst_first[:, : above.max()] - value_at_risk[:, None], 0.0)
    # In order, so that the rounding of one row does not depend on the lengths of the others.
    total = excess.cumsum(axis=1)[:, -1]
    return Risk(value_at_risk, value_at_risk + total / (np.maximum(counts, 1) * (1 - level)))


@cache
def _nodes() -> tuple[Array, Array]:
    """Gauss-Legendre nodes for averaging a quantile over its tail, dense at the end where it diverges."""
    u, du = np.polynomial.legendre.leggauss(16)
    u = (u + 1) / 2
    return u**4, 2 * u**3 * du
