"""A model as the start of a simulation under Duan's (1995) risk-neutral measure.

    r[t] = rate - dividend yield - h[t] / 2 + sqrt(h[t]) z*[t],    z[t] = z*[t] - risk premium

h is the same function of past z as in the fitted model. The model's mean serves the history only.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.core.settings import require_choice, require_number
from volmodels.family.equation import Presample, State, map_state
from volmodels.family.fit import ArchFit
from volmodels.family.parameters import Values
from volmodels.models.egarch import CENTRE
from volmodels.models.fiegarch import FiegarchFit
from volmodels.models.garch import Lagged
from volmodels.registry import create_model

PRICING_MODELS = ("fiegarch", "egarch", "garch", "gjr")
#: Per day, decimal squared. An explosive path is held here, so that it stays a number and a martingale.
CEILING = 1.0


def check_model(name: str, settings: Mapping[str, Any]) -> None:
    require_choice("the model for option prices", name, PRICING_MODELS)
    _refuse_exogenous(create_model(name, **settings))


def _refuse_exogenous(model: Any) -> None:
    if model.regressors or model.events:
        raise ValueError("options cannot be priced with regressors or events, which have no risk-neutral law")


@dataclass(frozen=True)
class Process:
    """A model and its state before the first simulated day, in the unit of its returns."""

    model: Lagged
    p: Values
    state: State
    #: Taylor's C': the mean of |z| that real shocks have.
    centre: float = CENTRE
    #: The history's standardized residuals, if there is one.
    residuals: Array | None = None

    @classmethod
    def of_fit(cls, fit: Any) -> "Process":
        if not isinstance(fit, ArchFit) or fit._model.name not in PRICING_MODELS:
            raise ValueError(
                f"options need a fit of {', '.join(PRICING_MODELS)}, without activity, but got {fit!r}"
            )
        model: Any = fit._model
        _refuse_exogenous(model)
        if not fit.converged:
            raise ValueError(f"{model.name} did not converge, so it cannot price options")
        residuals = fit._standardized[model.burn_in :]
        centre = fit.centre if isinstance(fit, FiegarchFit) else float(np.abs(residuals).mean())
        return cls(model, fit._p, map_state(float, fit._state), centre, residuals)

    @classmethod
    def of_params(cls, name: str, params: Mapping[str, float], variance: float) -> "Process":
        """From parameters alone, with a constant past `variance` that also holds on the first day."""
        require_choice("model", name, PRICING_MODELS)
        p = Values({key: require_number(key, value) for key, value in dict(params).items()})
        orders = {} if name == "fiegarch" else {"p": len(p.lags("beta")), "q": len(p.lags("alpha")) or 1}
        model: Any = create_model(name, **orders)
        names = [each.name for each in model.parameters()]
        if set(p) - {"mu"} != set(names):
            raise ValueError(f"params of {name} must be {', '.join(names)}, got {', '.join(map(str, p))}")
        for each in model.parameters():
            lowest = 0.0 if each.unit == "level" else each.lower  # that bound is for unit variance
            if not lowest <= p[each.name] <= each.upper:
                raise ValueError(f"{each.name} must be from {lowest:g} to {each.upper:g}, got {p[each.name]}")
        if name == "gjr" and min(np.add(p.lags("alpha"), p.lags("gamma"))) < 0:
            raise ValueError("alpha + gamma must not be negative, as a fall could make the variance so")
        _, *due = model.start(p, Presample(variance))
        return cls(model, p, [float(model.level(p, variance)), *due])

    def starting_at(self, variance: float) -> "Process":
        return replace(self, state=self.model.moved_to(self.p, self.state, variance))

    @property
    def variance(self) -> float:
        """The variance of the first simulated day."""
        return float(self.model.variance(self.p, self.state))
