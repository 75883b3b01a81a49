"""Tables on standard output. Text from users' files stays text, on a terminal and in a spreadsheet."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

from tasks.core.text import FIGURE, for_spreadsheet, printable

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Format = Literal["table", "csv", "json"]
Row = dict[str, Any]
Rows = Sequence[Sequence[Any]]

MOST_DOUBTS = 20


def print_table(table: "pa.Table", format: Format) -> None:
    rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
    print_rows(table.column_names, list(rows), format)


def print_frame(frame: "pd.DataFrame", format: Format) -> None:
    """NaN is printed as an empty cell."""
    print_rows(list(frame), frame.astype(object).where(frame.notna(), None).to_numpy().tolist(), format)


def print_rows(names: Sequence[str], rows: Rows, format: Format) -> None:
    if format == "csv":
        _print_csv([names, *rows])
    elif format == "json":
        print_json([dict(zip(names, row, strict=True)) for row in rows])
    elif names:
        _print_aligned(names, rows)


def print_by_horizon(rows: list[Row], keys: Sequence[str], unit: str = "d") -> None:
    """A line for each value of `keys`, with each row's `cell` in the column of its `horizon`."""
    lines: dict[tuple[Any, ...], dict[int, str]] = {}
    for row in rows:
        lines.setdefault(tuple(row[key] for key in keys), {})[row["horizon"]] = row["cell"]
    horizons = sorted({row["horizon"] for row in rows})
    printed = [(*key, *map(cells.get, horizons)) for key, cells in lines.items()]
    print_rows([*keys, *(f"{ahead}{unit}" for ahead in horizons)], printed, "table")


def print_json(document: Any) -> None:
    print(json.dumps(_for_json(document)))


def format_number(number: float, spec: str) -> str | None:
    """None, which is an empty cell, for NaN."""
    return None if math.isnan(number) else format(number, spec)


def marks(row: Row) -> str:
    """`*` for a fallback, and `?` for a doubt about the data."""
    return "*" * (row["status"] == "fallback") + "?" * bool(row["note"])


def mark_origin(origin: date, is_old: bool, is_late: bool) -> str:
    return f"{origin} (old)" if is_old else f"{origin} (late)" if is_late else str(origin)


def print_footnotes(applies: Mapping[str, object]) -> None:
    """Print each key whose value is true."""
    for footnote in filter(applies.get, applies):
        print(f"\n{footnote}")


def print_doubts(rows: Iterable[Row]) -> None:
    notes = dict.fromkeys((row["symbol"], note) for row in rows for note in (row["note"] or "").splitlines())
    if notes:
        print()
    for symbol, note in list(notes)[:MOST_DOUBTS]:
        print(printable(f"? {symbol}: {note}."))
    if len(notes) > MOST_DOUBTS:
        print(f"? And {len(notes) - MOST_DOUBTS:,} more: see the column note with --format csv.")


def _print_csv(rows: Rows) -> None:
    line = io.StringIO()
    # The writer quotes only the line ends that it uses itself, and a bare one would begin a new cell.
    writer = csv.writer(line, lineterminator="\r\n")
    on_terminal = sys.stdout.isatty()
    for row in rows:
        writer.writerow(map(for_spreadsheet, row))
        text = line.getvalue().removesuffix("\r\n")
        print(printable(text) if on_terminal else text)
        line.seek(0)
        line.truncate()


def _print_aligned(names: Sequence[str], rows: Rows) -> None:
    columns = []
    for position, name in enumerate(names):
        values = [row[position] for row in rows]
        cells = [_for_table(value) for value in (name, *values)]
        width = max(map(len, cells))
        is_figure = all(_is_figure(value) for value in values)
        aligned = [cell.rjust(width) if is_figure else cell.ljust(width) for cell in cells]
        columns.append([aligned[0], "-" * width, *aligned[1:]])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _is_figure(value: Any) -> bool:
    if isinstance(value, str):
        return bool(FIGURE.fullmatch(value))
    return value is None or (isinstance(value, int | float | Decimal) and not isinstance(value, bool))


def _for_table(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.7g}"
    return "" if value is None else printable(str(value))


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date | time):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int) else str(value)
