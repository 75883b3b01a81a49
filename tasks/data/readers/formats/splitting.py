"""Split delimited lines into cells."""

import csv

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.cells import Cells
from tasks.data.readers.formats.header import Row, is_data

#: A quoted cell may span this many lines.
LINES_IN_CELL = 20
MOST_RAGGED = 100_000


def split_line(line: str, separator: str) -> Row:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator, limits.COLUMNS)]
    cells = next(csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def split_cells(block: bytes, lines: np.ndarray, names: list[str], separator: str) -> Cells:
    """`lines` are the numbers of the block's lines, none of which is empty."""
    positions = [str(position) for position in range(len(names))]
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[int(lines[row.number - 1])] = row.text
        return "skip" if len(ragged) < MOST_RAGGED else "error"

    def parse(is_clean: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(block),
            # Line numbers are only known on one thread.
            pyarrow.csv.ReadOptions(column_names=positions, use_threads=is_clean, block_size=8 * limits.MB),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in block,
                invalid_row_handler=None if is_clean else set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(positions, pa.large_string()), check_utf8=False
            ),
        )

    try:
        table = parse(is_clean=True)
    except pa.ArrowInvalid:
        try:
            table = parse(is_clean=False)
        except pa.ArrowInvalid:
            if len(ragged) < MOST_RAGGED:
                raise
            raise InputError(
                f"line {min(ragged)} and many more do not have the header's {len(names)} cells"
            ) from None
    numbers = lines[~np.isin(lines, list(ragged))] if ragged else lines
    if len(table) < len(numbers):
        _refuse_open_quote(table, numbers, ragged, separator)
    frame = table.to_pandas().set_axis(numbers[: len(table)]).set_axis(names, axis=1)
    return Cells(frame, {line: text for line, text in ragged.items() if text.strip(f" {separator}")})


def _refuse_open_quote(table: pa.Table, lines: np.ndarray, ragged: dict[int, str], separator: str) -> None:
    """A cell may hold a line break, but not whole rows."""
    suspects = dict(ragged)
    for column in table.columns:
        rows = pc.indices_nonzero(pc.match_substring(column, "\n"))
        suspects.update(zip(lines[rows.to_numpy()], column.take(rows).to_pylist(), strict=True))
    for line, text in sorted(suspects.items()):
        if any(is_data(split_line(row, separator)) for row in text.split("\n")[1:LINES_IN_CELL]):
            raise InputError(f"line {line} opens a quotation mark that swallows the lines after it")
