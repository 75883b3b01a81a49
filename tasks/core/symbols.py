"""From the names that a user types to the symbols of the warehouse."""

from collections.abc import Collection, Container, Iterable
from difflib import get_close_matches

from tasks.core.problems import UsageError

#: Room for a fund's full name. Every row repeats its symbol, so a longer one costs memory and disk.
SYMBOL_CHARACTERS = 100


def shortened(name: str) -> str:
    return name if len(name) <= SYMBOL_CHARACTERS else f"{name[:30]}..."


def overlong_symbols(names: Iterable[str], stored: Container[str]) -> dict[str, str]:
    """Those that cannot be taken, each with the cause. One that is stored already stays in use."""
    limit = f"is over the limit of {SYMBOL_CHARACTERS} characters; give it a shorter name"
    return {
        name: f"the symbol {shortened(name)!r}, of {len(name):,} characters, {limit}"
        for name in names
        if len(name) > SYMBOL_CHARACTERS and name not in stored
    }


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
    hint = f"did you mean {by_capitals[nearest[0]]!r}?" if nearest else advice
    return f"{shortened(name)!r} in the warehouse ({hint})"
