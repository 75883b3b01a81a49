"""Pieces of messages, users' text made safe, and the symbols that a user's names stand for."""

import re
from collections.abc import Collection, Container, Iterable
from difflib import get_close_matches
from typing import Any

from tasks.core.problems import UsageError

CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
#: Text that a spreadsheet would run, also once it has trimmed it.
FORMULA = re.compile(r"^(?:[\t\r\n]|[\x00-\x20]*[-=+@])")
#: A number as it is printed, with any marks. It may begin with a minus and is no formula.
FIGURE = re.compile(r"-?[\d.]+%?\*?\??")

#: Room for a fund's full name. Every row repeats its symbol, so a longer one costs memory and disk.
SYMBOL_CHARACTERS = 100


def printable(text: str) -> str:
    """With control characters escaped, so that a user's text cannot command a terminal."""
    return CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def for_spreadsheet(value: Any) -> Any:
    """With a quote before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and FORMULA.match(value)
    return f"'{value}" if is_formula and not FIGURE.fullmatch(value) else value


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(symbols: list[str], most: int = 10) -> str:
    more = ", ..." if len(symbols) > most else ""
    return f"{count(len(symbols), 'symbol')} ({', '.join(symbols[:most])}{more})"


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
