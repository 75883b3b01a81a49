"""Models as a study describes them: plain data, which is stored with its results."""

from collections.abc import Mapping
from typing import Any

from volmodels.core.model import Model
from volmodels.registry import create_model

#: By the name that its results are stored under: a model's `kind` in the registry, and its settings.
Models = Mapping[str, Mapping[str, Any]]


def build(described: Mapping[str, Any], **more: Any) -> Model:
    settings = {**described, **more}
    return create_model(settings.pop("kind"), **settings)
