"""Small pieces of messages."""

import re
from typing import Any

CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
#: Text that a spreadsheet would run, also once it has trimmed it.
FORMULA = re.compile(r"^(?:[\t\r\n]|[\x00-\x20]*[-=+@])")
#: A number as it is printed, with any marks. It may begin with a minus and is no formula.
FIGURE = re.compile(r"-?[\d.]+%?\*?\??")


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
