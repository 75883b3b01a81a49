"""The marks beside a printed forecast or VaR, and the notes on doubts under its table."""

from collections.abc import Iterable
from typing import Any

from tasks.core.text import printable

MOST_NOTES = 20


def marks(row: dict[str, Any]) -> str:
    """`*` for a fallback, and `?` for a doubt about the data."""
    return "*" * (row["status"] == "fallback") + "?" * bool(row["note"])


def print_doubts(rows: Iterable[dict[str, Any]]) -> None:
    notes = dict.fromkeys((row["symbol"], note) for row in rows for note in (row["note"] or "").splitlines())
    if notes:
        print()
    for symbol, note in list(notes)[:MOST_NOTES]:
        print(printable(f"? {symbol}: {note}."))
    if len(notes) > MOST_NOTES:
        print(f"? And {len(notes) - MOST_NOTES:,} more: see the column note with --format csv.")
