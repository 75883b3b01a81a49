"""Small pieces of messages."""

import re

CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """With control characters escaped, so that a user's text cannot command a terminal."""
    return CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some_of(symbols: list[str], most: int = 10) -> str:
    more = ", ..." if len(symbols) > most else ""
    return f"{count(len(symbols), 'symbol')} ({', '.join(symbols[:most])}{more})"
