"""Tables on standard output. Text from users' files stays text, on a terminal and in a spreadsheet."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

from tasks.core.text import printable

if TYPE_CHECKING:
    import pyarrow as pa

Format = Literal["table", "csv", "json"]
Rows = Sequence[Sequence[Any]]

#: Text that a spreadsheet would run, also once it has trimmed it.
FORMULA = re.compile(r"^(?:[\t\r\n]|[\x00-\x20]*[-=+@])")
FIGURE = re.compile(r"-?[\d.]+%?\*?\??")


def rows_of(table: "pa.Table") -> Rows:
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def print_table(table: "pa.Table", format: Format) -> None:
    print_rows(table.column_names, rows_of(table), format)


def print_rows(names: Sequence[str], rows: Rows, format: Format) -> None:
    if format == "csv":
        _print_csv([names, *rows])
    elif format == "json":
        print_json([dict(zip(names, row, strict=True)) for row in rows])
    elif names:
        _print_aligned(names, rows)


def print_json(document: Any) -> None:
    print(json.dumps(_for_json(document)))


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
        cells = [_for_eye(value) for value in (name, *values)]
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


def _for_eye(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.7g}"
    return "" if value is None else printable(str(value))


def for_spreadsheet(value: Any) -> Any:
    is_formula = isinstance(value, str) and FORMULA.match(value)
    return f"'{value}" if is_formula and not FIGURE.fullmatch(value) else value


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
