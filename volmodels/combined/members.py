"""The members of a combination, and their prior weights."""

from typing import Any, NamedTuple

import numpy as np

from volmodels.core.model import REGISTERED, Model, Target
from volmodels.core.sample import Array
from volmodels.core.settings import require_names

#: By name: a model of the registry, or None for one of the combination's own regressions.
Members = dict[str, Model | None]

#: Prior variances of a symbol's coefficients around the pooled ones, by group of terms.
TIGHT_PRIOR = {"other": 5e-4, "constant": 1e-3, "year_end": 3e-3, "weekday": 1e-3, "quarter": 0.0}
LOOSE_PRIOR = {"other": 3e-3, "constant": 3e-2, "year_end": 2e-2, "weekday": 3e-2, "quarter": 1e-3}
#: Factors on those variances by horizon bucket. Long outcomes overlap, and so carry less information.
PRIOR_SCALES = ((slice(0, 4), 1.0), (slice(4, None), 0.25))
#: Days of data that a regression needs before it forecasts.
FIRST_REGRESSION = 20
#: The rolling window and the refit interval of members that are models of the registry.
WINDOW, REFIT_EVERY = 1500, 126


class RegressionMember(NamedTuple):
    measure: str
    variances: dict[str, float]
    #: Its prior weight, relative to the others'. More precise measures get more.
    prior_weight: float


REGRESSIONS = {
    "pooled_closes": RegressionMember("closes", TIGHT_PRIOR, 2),
    "own_closes": RegressionMember("closes", LOOSE_PRIOR, 1),
    "pooled_ranges": RegressionMember("parkinson", TIGHT_PRIOR, 8),
    "own_ranges": RegressionMember("parkinson", LOOSE_PRIOR, 4),
    "pooled_rv": RegressionMember("rv", TIGHT_PRIOR | {"weekday": 2e-2}, 24),
    "own_rv": RegressionMember("rv", LOOSE_PRIOR | {"weekday": 0.2}, 12),
}
WITH_IMPLIED = "with_implied"
DEFAULTS: dict[Target, tuple[str, ...]] = {
    "close_to_close": (*REGRESSIONS, WITH_IMPLIED, "gjr", "log_har"),
    "realized": ("pooled_ranges", "pooled_rv", "own_rv", WITH_IMPLIED, "gjr", "log_har"),
    "implied": ("log_har", "har", "random_walk"),
}


def choose(names: Any, target: Target) -> Members:
    """The members among `names` that can forecast the target; the defaults if `names` is None."""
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


def prior_weights(chosen: Members) -> Array:
    def prior_weight(name: str, model: Model | None) -> float:
        if model is not None:
            return 0.5 if model.needs == ("returns",) else 4.0
        return 100.0 if name == WITH_IMPLIED else REGRESSIONS[name].prior_weight

    return np.array([prior_weight(name, model) for name, model in chosen.items()], dtype=float)


def inputs(name: str, model: Model | None) -> tuple[str, ...]:
    """The series without which a member has no forecast."""
    if model is not None:
        return model.needs
    measure = "implied" if name == WITH_IMPLIED else REGRESSIONS[name].measure
    return ("returns" if measure == "closes" else measure,)


def first_estimate(model: Model | None) -> int:
    return FIRST_REGRESSION if model is None else max(100, model.min_observations)


def implied_prior(horizon: int) -> tuple[Array, Array]:
    """Prior mean and variances of: a constant, the excess variance premium, and daily and weekly changes."""
    mean, variances = np.array([[0, 0.3, 0, 0.3]]), np.array([1e-4, 1e-2, 1e-2, 1e-2])
    return mean / (1 + horizon / 66), variances / horizon**0.75


def _from_registry(name: str, target: Target) -> Model | None:
    kind = REGISTERED.find(name)
    if kind.expands:
        raise ValueError(f"{name} is a combination itself, and so no member")
    suited = [each for each in kind.targets if (each == "implied") == (target == "implied")]
    if not suited:
        return None
    own = target if target in suited else suited[0]
    return REGISTERED.create(name, **({"target": own} if len(kind.targets) > 1 else {}))
