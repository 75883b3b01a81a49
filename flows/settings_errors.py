"""Turn pydantic's report on a wrong setting or flag into one line that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from tasks.errors import UsageError


@contextmanager
def explained(settings: type[BaseModel], as_flags: bool = False) -> Iterator[None]:
    try:
        yield
    except ValidationError as invalid:
        error = invalid.errors()[0]
        keys = [key for key in error["loc"] if isinstance(key, str)]
        place = f"--{keys[0].replace('_', '-')}" if as_flags else ".".join(keys)
        if error["type"] == "extra_forbidden":
            valid = _keys_at(settings, keys[:-1])
            nearest = get_close_matches(keys[-1], valid, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"the settings here are {', '.join(valid)}"
            raise UsageError(f"unknown setting {place}: {hint}") from None
        got = "" if error["type"] in ("value_error", "missing") else f", got {error['input']!r}"
        raise UsageError(f"{place}: {error['msg'].removeprefix('Value error, ')}{got}") from None


def _keys_at(section: Any, keys: list[str]) -> list[str]:
    names = iter(keys)
    for key in names:
        annotation = section.model_fields[key].annotation
        if get_origin(annotation) is dict:  # the user names this table
            next(names)
        section = (get_args(annotation) or [annotation])[-1]
    return list(section.model_fields)
