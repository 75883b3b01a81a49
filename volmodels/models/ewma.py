"""The exponentially weighted moving average of squared returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from volmodels.core.sample import Array
from volmodels.core.settings import require_number
from volmodels.engine.expression import Value
from volmodels.family.equation import Presample, State
from volmodels.family.forecasting import iterate
from volmodels.family.model import ArchModel
from volmodels.family.parameters import Parameter, Values

RISKMETRICS = 0.94


@dataclass(kw_only=True)
class Ewma(ArchModel):
    """EWMA (RiskMetrics, J.P. Morgan 1996): h[t] = decay h[t-1] + (1 - decay) e[t-1]^2."""

    name = "ewma"
    is_iterated = True
    mean: Literal["constant", "zero"] = "zero"
    decay: float | Literal["estimate"] = RISKMETRICS

    def __post_init__(self) -> None:
        if self.decay != "estimate" and isinstance(self.fixed, Mapping | pd.Series):
            decay = require_number('decay, unless it is "estimate",', self.decay, 0, 1)
            if decay not in (RISKMETRICS, self.fixed.get("decay", decay)):
                raise ValueError(f"decay is {decay}, but fixed holds it at {self.fixed['decay']}")
            self.fixed = {"decay": decay, **self.fixed}
        super().__post_init__()

    def parameters(self) -> list[Parameter]:
        return [Parameter("decay", 0.01, 1)]

    def guess(self, shock: float, persistence: float) -> dict[str, float]:
        return {"decay": 1 - shock}

    def start(self, p: Values, past: Presample) -> State:
        return [past.variance]

    def step(self, p: Values, state: State, e: Value) -> State:
        return [p.decay * state[0] + (1 - p.decay) * e**2]

    def expected_variances(self, p: Values, state: State, exog: Array) -> Array:
        return iterate(self, lambda now: now, state, exog)

    def persistence(self, p: Values) -> float:
        return 1.0
