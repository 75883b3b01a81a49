"""Who takes part in a combination, and what each is trusted with before any outcome is known."""

from typing import Any, NamedTuple

import numpy as np

from volmodels.core.model import Model, Target
from volmodels.core.sample import Array
from volmodels.core.settings import require_names

#: By name: a model of the registry, or None for one of the combination's own regressions.
Members = dict[str, Model | None]

#: How far a symbol's coefficients are believed to lie from the pooled ones, as variances by group of terms.
CLOSE = {"other": 5e-4, "constant": 1e-3, "year_end": 3e-3, "weekday": 1e-3, "quarter": 0.0}
LOOSE = {"other": 3e-3, "constant": 3e-2, "year_end": 2e-2, "weekday": 3e-2, "quarter": 1e-3}
#: The share of those variances by stretch: outcomes further ahead overlap, and so tell less.
FREEDOM = ((slice(0, 4), 1.0), (slice(4, None), 0.25))
#: Days of its data before a regression forecasts.
FIRST_REGRESSION = 20
#: Of the models of the registry.
WINDOW, REFIT_EVERY = 1500, 126


class Regression(NamedTuple):
    measure: str
    variances: dict[str, float]
    #: Its first weight, relative to the others'. Better data count for more.
    preference: float


REGRESSIONS = {
    "pooled_closes": Regression("closes", CLOSE, 2),
    "own_closes": Regression("closes", LOOSE, 1),
    "pooled_ranges": Regression("parkinson", CLOSE, 8),
    "own_ranges": Regression("parkinson", LOOSE, 4),
    "pooled_rv": Regression("rv", CLOSE | {"weekday": 2e-2}, 24),
    "own_rv": Regression("rv", LOOSE | {"weekday": 0.2}, 12),
}
WITH_IMPLIED = "with_implied"
DEFAULTS: dict[Target, tuple[str, ...]] = {
    "close_to_close": (*REGRESSIONS, WITH_IMPLIED, "gjr", "log_har"),
    "realized": ("pooled_ranges", "pooled_rv", "own_rv", WITH_IMPLIED, "gjr", "log_har"),
    "implied": ("log_har", "har", "random_walk"),
}


def choose(names: Any, target: Target) -> Members:
    """Those of `names` that can forecast the target; None stands for the defaults."""
    names = require_names("members", DEFAULTS[target] if names is None else names)
    chosen: Members = {}
    for name in names:
        if name in (*REGRESSIONS, WITH_IMPLIED):
            chosen |= {} if target == "implied" else {name: None}
        elif model := _from_registry(name, target):
            chosen[name] = model
    if not chosen:
        raise ValueError(
            f"members must name a model that can forecast the target {target}, got {list(names)}"
        )
    return chosen


def preferences(chosen: Members) -> Array:
    def preference(name: str, model: Model | None) -> float:
        if model is not None:
            return 0.5 if model.needs == ("returns",) else 4.0
        return 100.0 if name == WITH_IMPLIED else REGRESSIONS[name].preference

    return np.array([preference(name, model) for name, model in chosen.items()], dtype=float)


def inputs(name: str, model: Model | None) -> tuple[str, ...]:
    """The series without which a member has no forecast."""
    if model is not None:
        return model.needs
    measure = "implied" if name == WITH_IMPLIED else REGRESSIONS[name].measure
    return ("returns" if measure == "closes" else measure,)


def first_estimate(model: Model | None) -> int:
    return FIRST_REGRESSION if model is None else max(100, model.min_observations)


def implied_prior(horizon: int) -> tuple[Array, Array]:
    """Mean and variances for a constant, the unusual premium, and the day's and the week's change."""
    mean, variances = np.array([[0, 0.3, 0, 0.3]]), np.array([1e-4, 1e-2, 1e-2, 1e-2])
    return mean / (1 + horizon / 66), variances / horizon**0.75


def _from_registry(name: str, target: Target) -> Model | None:
    from volmodels.registry import create_model, find_model  # the registry lists the combinations too

    kind = find_model(name)
    if kind.expands:
        raise ValueError(f"{name} is a combination itself, and so no member")
    suited = [each for each in kind.targets if (each == "implied") == (target == "implied")]
    if not suited:
        return None
    own = target if target in suited else suited[0]
    return create_model(name, **({"target": own} if len(kind.targets) > 1 else {}))
