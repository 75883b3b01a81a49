"""Realized covariance."""

from typing import Any

import numpy as np

from volmodels.core.sample import Array


def realized_covariance(returns: Any) -> Array:
    """The sum of the outer products of a day's returns on one grid (Barndorff-Nielsen and Shephard 2004).

    The last two axes are interval and asset. Any before them, such as days, are kept.
    """
    returns = np.asarray(returns, float)
    if returns.ndim < 2:
        raise ValueError(f"returns need a row per interval and a column per asset, got {returns.shape}")
    return returns.swapaxes(-1, -2) @ returns
