"""Every model, by name."""

import inspect
from difflib import get_close_matches
from typing import Any

from volmodels.model import Model
from volmodels.models.har import Har, LogHar

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        Har,
        LogHar,
    )
}


def find_model(name: str) -> type[Model]:
    if name not in MODELS:
        nearest = get_close_matches(str(name).lower(), MODELS, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(f"unknown model {name!r}: {hint}the models are {', '.join(MODELS)}")
    return MODELS[name]


def create_model(name: str, **settings: Any) -> Model:
    """The model `name` with its settings; a wrong name or setting is a ValueError that says so."""
    model = find_model(name)
    known = inspect.signature(model).parameters
    for setting in settings:
        if setting not in known:
            raise ValueError(f"{name} has no setting {setting!r}: it takes {', '.join(known) or 'none'}")
    return model(**settings)
