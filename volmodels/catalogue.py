"""Classes of model by name, with errors that say what a wrong name or setting should have been."""

import inspect
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar

Kind = TypeVar("Kind")


class Catalogue(dict[str, type[Kind]]):
    def __init__(self, noun: str, classes: Iterable[Any]) -> None:
        self.noun = noun
        for each in classes:
            if each.name in self:  # a variant that inherits its name would take its parent's place
                raise ValueError(f"{each.__name__} needs a name of its own: {each.name!r} is taken")
            self[each.name] = each

    def find(self, name: str) -> type[Kind]:
        if name not in self:
            nearest = get_close_matches(str(name).lower(), self, n=1)
            hint = f"did you mean {nearest[0]!r}? " if nearest else ""
            raise ValueError(f"unknown {self.noun} {name!r}: {hint}the {self.noun}s are {', '.join(self)}")
        return self[name]

    def create(self, name: str, /, **settings: Any) -> Kind:
        """The model `name` with its settings; a wrong name or setting is a ValueError."""
        model: Any = self.find(name)
        known = _settings_of(model)
        for setting in settings:
            if setting not in known:
                raise ValueError(f"{name} has no setting {setting!r}: it takes {', '.join(known) or 'none'}")
        return model(**settings)


@cache
def _settings_of(model: type) -> tuple[str, ...]:
    return tuple(inspect.signature(model).parameters)
