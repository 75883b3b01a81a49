"""Turn a wrong setting or flag into one line that names it, its place and the nearest valid one."""

import inspect
import re
import tomllib
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tasks.core.problems import UsageError

#: The way to a setting: names of tables and keys, and positions in lists.
Place = Sequence[str | int]


class SettingError(UsageError):
    def __init__(self, message: str, place: Place = ()) -> None:
        super().__init__(message)
        self.place = place


def unknown_setting(place: Place, valid: Collection[str], hint: str | None = None) -> SettingError:
    hint = hint or _suggestion(str(place[-1]), valid) or f"the settings here are {', '.join(valid)}"
    return SettingError(f"unknown setting {_dotted(place)}: {hint}", place)


@contextmanager
def explained(settings: type[BaseModel], as_flags: bool = False) -> Iterator[None]:
    try:
        yield
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling says more.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        place = [key for key in error["loc"] if key != "[key]"]
        if error["type"] == "extra_forbidden":
            valid = _keys_at(settings, place[:-1])
            is_misplaced = place[-1] in settings.model_fields and not _suggestion(str(place[-1]), valid)
            hint = "it belongs at the top, before any [heading]" if is_misplaced else None
            raise unknown_setting(place, valid, hint) from None
        name = f"--{str(place[0]).replace('_', '-')}" if as_flags else _dotted(place)
        raise SettingError(f"{name}: {_fault(error)}", place) from None


def line_of(text: str, place: Place) -> int | None:
    """The line of a TOML text that sets `place`, or else the innermost table around it."""
    lines = text.split("\n")
    depth = _depth_reached(tomllib.loads(text), place)
    if not depth:
        return None
    # The parser keeps no positions, so look for the shortest beginning of the text that holds the setting.
    start = bisect_left(range(len(lines)), depth, key=lambda last: _depth_reached(_read(lines, last), place))
    name = [key for key in place[:depth] if isinstance(key, str)][-1]
    return 1 + next((at for at in range(start, len(lines)) if name in lines[at]), start)


def _read(lines: list[str], last: int) -> dict[str, Any]:
    """The settings up to the end of the one that is on line `last`."""
    for end in range(last, len(lines) - 1):
        if not lines[end].rstrip().endswith(","):
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads("\n".join([*lines[: end + 1], ""]))
    return tomllib.loads("\n".join(lines))


def _depth_reached(settings: Any, place: Place) -> int:
    for depth, key in enumerate(place):
        try:
            settings = settings[key]
        except (LookupError, TypeError):
            return depth
    return len(place)


def _fault(error: ErrorDetails) -> str:
    fault, given = error["msg"].removeprefix("Value error, "), error["input"]
    # An address may hold a key.
    if error["type"] in ("value_error", "missing") or re.search(r"://|\$\{", repr(given)):
        return fault
    choices = re.findall("'([^']+)'", fault) if error["type"] == "literal_error" else []
    return "; ".join(filter(None, [f"{fault}, got {given!r}", _suggestion(str(given), choices)]))


def _suggestion(name: str, valid: Collection[str]) -> str | None:
    nearest = get_close_matches(name.lower(), list(valid), n=1)
    return f"did you mean {nearest[0]}?" if nearest else None


def _dotted(place: Place) -> str:
    return ".".join(key for key in place if isinstance(key, str))


def _keys_at(section: Any, place: Place) -> list[str]:
    names = (key for key in place if isinstance(key, str))
    for key in names:
        section = section.model_fields[key].annotation
        while get_args(section):
            if get_origin(section) is dict:  # the user names this table
                next(names)
            kinds = [kind for kind in get_args(section) if kind not in (type(None), ...)]
            section = kinds[-1] if get_origin(section) is dict else kinds[0]
    return list(section.model_fields)


def check_model_keys(settings: dict[str, Any], shared_keys: Collection[str]) -> None:
    """Find misspelt settings of the models themselves, whose keys only their classes know.

    `settings` are as the file has them. `shared_keys` are those that every `[model.NAME]` takes.
    """
    from volmodels.multivariate.registry import COVARIANCE_MODELS  # late, as `--help` loads this module
    from volmodels.registry import MODELS

    _check_models(settings, (), MODELS, shared_keys)
    for name, portfolio in _tables(settings, "portfolio"):
        _check_models(portfolio, ("portfolio", name), COVARIANCE_MODELS, ["kind"])


def _check_models(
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
