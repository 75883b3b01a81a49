"""Misspelt settings of the models themselves, whose keys only their classes know."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from flows.settings_errors import Place, unknown_setting
from volmodels.multivariate.registry import COVARIANCE_MODELS
from volmodels.registry import MODELS


def check_model_keys(settings: dict[str, Any], shared_keys: Collection[str]) -> None:
    """`settings` are as the file has them. `shared_keys` are those that every `[model.NAME]` takes."""
    _check(settings, (), MODELS, shared_keys)
    for name, portfolio in _tables(settings, "portfolio"):
        _check(portfolio, ("portfolio", name), COVARIANCE_MODELS, ["kind"])


def _check(
    section: dict[str, Any], place: Place, models: Mapping[str, Callable[..., Any]], shared: Collection[str]
) -> None:
    for name, table in _tables(section, "model"):
        kind = str(table.get("kind", name))
        # A model of unknown kind is refused later, unless it is the word `kind` that is misspelt.
        own = inspect.signature(models[kind]).parameters if kind in models else {}
        for key, value in table.items():
            if key not in (*own, *shared) and (kind in models or str(value) in models):
                raise unknown_setting((*place, "model", name, key), [*own, *shared])


def _tables(section: dict[str, Any], key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    tables = section.get(key)
    if isinstance(tables, dict):
        yield from ((name, table) for name, table in tables.items() if isinstance(table, dict))
