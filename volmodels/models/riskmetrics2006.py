"""RiskMetrics 2006: a long-memory model with fixed parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from volmodels.core.settings import require_whole
from volmodels.engine.expression import Value, log
from volmodels.family.multiscale import MOST_COMPONENTS, Multiscale, time_scale
from volmodels.family.parameters import Parameter, Values


@dataclass(kw_only=True)
class Riskmetrics2006(Multiscale):
    """RiskMetrics 2006 (Zumbach 2007): averages of e^2 over the time scales s = tau sqrt(2)^k, weighted in
    proportion to 1 - ln s / ln tau_zero. Nothing is estimated: tau is 4 and tau_zero 1,560.
    """

    name = "riskmetrics2006"
    mean: Literal["constant", "zero"] = "zero"
    components: int = 14

    def __post_init__(self) -> None:
        self.components = require_whole("components", self.components, 1, 2 * MOST_COMPONENTS)
        if isinstance(self.fixed, Mapping | pd.Series):
            self.fixed = {"tau": 4.0, "tau_zero": 1560.0, **self.fixed}
        super().__post_init__()
        longest = self.fixed["tau"] * math.sqrt(2) ** (self.components - 1)
        if self.fixed["tau_zero"] <= max(longest, 1):
            raise ValueError(f"tau_zero must be above 1 and above the longest time scale, {longest:g}")

    def parameters(self) -> list[Parameter]:
        return [time_scale("tau"), time_scale("tau_zero")]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {}

    def scales(self, p: Values) -> list[tuple[Value, Value]]:
        taus = [p.tau * math.sqrt(2) ** k for k in range(self.components)]
        return [(tau, 1 - log(tau) / log(p.tau_zero)) for tau in taus]
