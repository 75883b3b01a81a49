"""A file's cells under their header, before anything is interpreted."""

import codecs
import csv
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from tasks.errors import InputError

SEPARATORS = ",;\t|"
TITLE_LINES = 30
OTHER_FORMATS = {b"PK\x03\x04": "a zip archive or Excel workbook", b"\x1f\x8b": "gzip", b"\xd0\xcf": "Excel"}


@dataclass(frozen=True)
class Cells:
    #: Indexed by line number (row number in Parquet). Text files give text.
    frame: pd.DataFrame
    layout: str
    separator: str | None = None
    #: Lines that do not have the header's number of cells, by line number.
    ragged: dict[int, str] = field(default_factory=dict)

    def as_read(self, lines: pd.Index) -> pd.DataFrame:
        """These lines under distinct column names; a ragged one is whole in the column `text`."""
        repeated = self.frame.columns.duplicated()
        names = [f"{name}#{i + 1}" if repeated[i] else name for i, name in enumerate(self.frame.columns)]
        rows = self.frame.set_axis(names, axis=1).reindex(lines)
        return rows.assign(text=lines.map(self.ragged)) if lines.isin(list(self.ragged)).any() else rows


def read_cells(path: Path, header_score: Callable[[list[str]], int]) -> Cells:
    """`header_score` counts the column names it knows in a row: the best row near the top is the header."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
        for magic, name in OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"this is {name}; unpack it or save it as CSV or Parquet")
        if start == b"PAR1" or path.suffix.lower() in (".parquet", ".pq"):
            return _read_parquet(path)
        return _read_text(path.read_bytes(), header_score)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except (pa.ArrowException, csv.Error, UnicodeError) as error:
        raise InputError(f"cannot be read: {error}") from None


def _read_parquet(path: Path) -> Cells:
    with path.open("rb") as file:
        frame = pyarrow.parquet.read_table(file).to_pandas(ignore_metadata=True, date_as_object=False)
    return Cells(frame.set_axis(np.arange(1, len(frame) + 1)), "Parquet")


def _read_text(content: bytes, header_score: Callable[[list[str]], int]) -> Cells:
    text, encoding = _decode(content)
    if not text.strip():
        raise InputError("the file is empty")
    if "\x00" in text:
        raise InputError("this is neither text nor Parquet")
    stream = io.StringIO(text, newline=None)
    top = list(islice(stream, TITLE_LINES))
    candidates = [
        (number, separator, [name.strip() for name in next(csv.reader([line], delimiter=separator), [])])
        for number, line in enumerate(top, 1)
        for separator in SEPARATORS
        if separator in line
    ]
    header_line, separator, names = max(candidates, key=lambda row: header_score(row[2]), default=(0, "", []))
    if not header_score(names):
        raise InputError(
            f"no header names a date and a price column (line 1 is {top[0].strip()[:80]!r}); "
            "add one, or name the columns with --columns date=...,close=..."
        )
    body = "".join(top[header_line:]) + stream.read()
    if not body.strip():
        raise InputError("the file has a header but no rows")
    frame, ragged = _split(body, separator, len(names), header_line)
    return Cells(
        frame.set_axis(names, axis=1), f"{encoding} text, separated by {separator!r}", separator, ragged
    )


def _split(body: str, separator: str, width: int, header_line: int) -> tuple[pd.DataFrame, dict[int, str]]:
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[header_line + row.number] = row.text
        return "skip"

    positions = [str(position) for position in range(width)]
    frame = pyarrow.csv.read_csv(
        io.BytesIO(body.encode()),
        # Line numbers are only known on one thread.
        pyarrow.csv.ReadOptions(column_names=positions, use_threads=False),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(positions, pa.string())),
    ).to_pandas()
    lines = np.arange(len(frame) + len(ragged)) + header_line + 1
    frame = frame.set_axis(lines[~np.isin(lines, list(ragged))]).apply(lambda cells: cells.str.strip())
    for line, text in ragged.items():
        if "\n" in text:
            raise InputError(f"line {line} opens a quotation mark that swallows the lines after it")
    ragged = {line: text for line, text in ragged.items() if text.strip(f" {separator}")}
    return frame[frame.ne("").any(axis=1)], ragged


def _decode(content: bytes) -> tuple[str, str]:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32"), "UTF-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16"), "UTF-16"
    try:
        return content.decode("utf-8-sig"), "UTF-8"
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess can only misspell a name.
        return content.decode("cp1252", errors="replace"), "Windows-1252"
