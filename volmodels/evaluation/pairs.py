"""Do two forecasts have the same loss? The three tests of Diebold and Mariano (1995).

Each takes the two series of losses, oldest first, with an origin every period. A negative statistic says that
the first has the lower loss. The p-value is two-sided, and NaN if there are too few origins.
"""

from typing import Any, NamedTuple

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.evaluation.inputs import aligned, check_losses
from volmodels.evaluation.long_run import LongRun, Method
from volmodels.evaluation.signs import Overlap, sign_tests, wilcoxon_tests

#: Losses that differ by less than this share of their usual size differ by rounding.
ROUNDING = 1e-11


class Comparison(NamedTuple):
    statistic: float
    p_value: float


def diebold_mariano(
    loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Method = "cosine", lags: int | None = None
) -> Comparison:
    """Test that the mean difference is zero.

    `hansen_hodrick` is the original test. It and `newey_west` get the small-sample correction of Harvey,
    Leybourne and Newbold (1997).
    """
    differences = _differences(loss_a, loss_b, horizon)
    return _first(*LongRun(differences.shape[1], horizon, method, lags).t_tests(differences))


def sign_test(loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Overlap = "subsamples") -> Comparison:
    """Test that each is as often the better one. Ties are left out.

    `subsamples` is exact if origins a horizon apart are independent. `cosine` allows for longer spells.
    """
    return _first(*sign_tests(_differences(loss_a, loss_b, horizon), horizon, method))


def wilcoxon_test(
    loss_a: Any, loss_b: Any, horizon: int = 1, *, method: Overlap = "subsamples"
) -> Comparison:
    """Test that the differences are symmetric about zero, by their signed ranks. Otherwise as `sign_test`."""
    return _first(*wilcoxon_tests(_differences(loss_a, loss_b, horizon), horizon, method))


def loss_differences(losses: Array, rivals: Array) -> Array:
    """One model's losses minus each row of `rivals`."""
    differences = losses - rivals
    return np.where(np.abs(differences) > ROUNDING * np.abs(losses).mean(), differences, 0.0)


def _differences(loss_a: Any, loss_b: Any, horizon: int) -> Array:
    if np.ndim(horizon):
        raise ValueError("this test takes two series of losses: make each with loss(actual, forecast)")
    require_whole("horizon", horizon, 1)
    first, second = aligned({"loss_a": loss_a, "loss_b": loss_b})
    check_losses({"loss_a": first, "loss_b": second})
    return loss_differences(first, second[None])


def _first(statistics: Array, p_values: Array) -> Comparison:
    return Comparison(float(statistics[0]), float(p_values[0]))
