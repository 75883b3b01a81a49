"""The exponentially weighted moving average of the returns' outer products."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Literal

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_number
from volmodels.models.ewma import RISKMETRICS
from volmodels.multivariate.matrices import normal_loglik, outer, recursion, second_moment, with_ridge
from volmodels.multivariate.model import CovarianceModel, CovariancePath, Params, minimize, per_day
from volmodels.multivariate.panel import Panel

#: The recursion starts from the mean of this many days.
START_DAYS = 250


@dataclass(kw_only=True)
class Ewma(CovarianceModel):
    """EWMA (RiskMetrics, J.P. Morgan 1996): H[t] = decay H[t-1] + (1 - decay) r[t-1] r[t-1]'."""

    name = "ewma"
    decay: float | Literal["estimate"] = RISKMETRICS

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay != "estimate":
            require_number('decay, unless it is "estimate",', self.decay, 0, 1)

    def least_days(self, assets: int) -> int:
        return super().least_days(assets) if self.decay == "estimate" else 20

    def shocks(self, params: Params, panel: Panel, fitted: int) -> Array:
        return self.synchronized_panel(params, panel, fitted).returns

    def _estimate(self, window: Panel) -> Params | None:
        if self.decay != "estimate":
            return {"decay": self.decay}
        shocks = self.shocks({}, window, len(window))
        shocks = shocks / shocks.std(axis=0)

        def loss(point: Array) -> float:
            blocks = _blocks(1 - np.exp(point[0]), shocks, len(shocks))
            return per_day(normal_loglik(map(with_ridge, blocks), shocks), shocks.size)

        found = minimize(loss, np.log([0.02]), [(-9.0, -0.7)])
        return None if found is None else {"decay": float(1 - np.exp(found[0]))}

    def _process(self, params: Params, panel: Panel, fitted: int, steps: int) -> CovariancePath:
        blocks = _blocks(params["decay"], self.shocks(params, panel, fitted), fitted)
        return CovariancePath(blocks, lambda tomorrow, _: repeat(tomorrow))


def _blocks(decay: float, shocks: Array, fitted: int) -> Iterator[Array]:
    start = second_moment(shocks[: min(fitted, START_DAYS)])
    return recursion(start, lambda days: (1 - decay) * outer(shocks[days]), decay, len(shocks))
