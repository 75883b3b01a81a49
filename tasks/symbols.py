"""From the names that a user types to the symbols of the warehouse."""

from collections.abc import Collection
from difflib import get_close_matches

from tasks.errors import UsageError


def find_symbol(name: str, known: Collection[str]) -> str:
    """`ko.csv` is stored as KO, so `ko` finds that too."""
    for spelling in (name, name.upper()):
        if spelling in known:
            return spelling
    raise UsageError(f"no symbol {missing_symbol(name, known, '`volcast status` lists them')}")


def missing_symbol(name: str, known: Collection[str], advice: str) -> str:
    """With the nearest one that is known, or else the `advice`."""
    by_capitals = {symbol.upper(): symbol for symbol in known}
    nearest = get_close_matches(name.upper(), by_capitals, n=1)
    return (
        f"{name!r} in the warehouse ({f'did you mean {by_capitals[nearest[0]]!r}?' if nearest else advice})"
    )
