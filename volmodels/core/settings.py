"""Checks of a model's name and settings, which may come from a configuration file and so be of any type."""

import inspect
import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from functools import cache
from numbers import Integral, Real
from typing import Any, TypeVar

Kind = TypeVar("Kind")


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def require_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, got {value!r}")
    return value


def require_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        got = "a series" if getattr(value, "ndim", 0) else repr(value)
        raise ValueError(f"{name} must be a whole number, {limits}, got {got}")
    return int(value)


def require_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f" {word} {x:g}" for word, x in (("above", above), ("below", below)) if math.isfinite(x)]
        raise ValueError(f"{name} must be a finite number{' and'.join(limits)}, got {value!r}")
    return float(value)


def require_horizons(horizons: Any) -> list[int]:
    listed = horizons if isinstance(horizons, Iterable) and not isinstance(horizons, str) else [horizons]
    checked = [require_whole("each horizon", horizon, 1) for horizon in listed]
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"horizons must be one or more different numbers of periods, got {horizons!r}")
    return checked


def require_names(name: str, value: Any) -> tuple[str, ...]:
    """One column name or a list of them."""
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) and each for each in names):
        raise ValueError(f"{name} must be a list of column names, got {value!r}")
    return tuple(each.lower() for each in names)


class Catalogue(dict[str, type[Kind]]):
    """Model classes by name. Its errors say what a wrong name or setting should have been."""

    def __init__(self, noun: str, classes: Iterable[Any] = ()) -> None:
        self.noun = noun
        self.add(classes)

    def add(self, classes: Iterable[Any]) -> None:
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
