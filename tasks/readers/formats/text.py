"""Delimited text, a block of lines at a time."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tasks.errors import InputError
from tasks.readers import limits
from tasks.readers.cells import Cells, NoTable, Table
from tasks.readers.formats.decoding import Opener, find_encoding, in_words
from tasks.readers.formats.header import TOP_ROWS, Row, find_header, is_data
from tasks.readers.names import Vocabulary

SEPARATORS = (",", ";", "\t", "|")
#: Columns lined up with spaces, tried in turn. A single space may lie inside a date or a name.
SPACES = ("  +", " +")
#: A quoted cell may span this many lines.
LINES_IN_CELL = 20
MOST_RAGGED = 100_000


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    separator: str
    names: list[str]
    lines_above: int


def open_text(opener: Opener, vocabulary: Vocabulary) -> Table:
    with opener() as stream:
        start = stream.read(4 * limits.LINE_CHARACTERS)
        is_cut = bool(stream.read(1))
    encoding = find_encoding(start, vocabulary)
    text = io.StringIO(start.decode(encoding, errors="replace"), newline=None).read()
    if not text.strip():
        raise NoTable("the file is empty")
    if "\x00" in text:
        raise InputError("this is neither text nor any other format that can be read")
    if re.match(r"(?i)\s*<(!doctype|html|\?xml|table|head|body)\b", text):
        raise NoTable(f"no header: this is a web page or XML, which begins with {text.strip()[:80]!r}")
    _check_lines(text, 0)
    pieces = text.split("\n", TOP_ROWS)
    lines = _join_wrapped(pieces[:-1] if is_cut or len(pieces) > TOP_ROWS else pieces)

    separator = _find_separator(lines, vocabulary)
    header, rows_above = find_header([_split_line(line, separator) for line in lines], vocabulary)
    lines_above = sum(line.count("\n") + 1 for line in lines[:rows_above])
    dialect = _Dialect(encoding, separator, header.names, lines_above)
    shown = "spaces" if separator in SPACES else repr(separator)
    format = f"{in_words(encoding)} text, separated by {shown}"
    return Table(format, header, partial(_chunks, opener, dialect), separator)


def _join_wrapped(lines: list[str]) -> list[str]:
    """A header cell that was wrapped in a spreadsheet spans two lines."""
    joined: list[str] = []
    for line in lines:
        if joined and joined[-1].count('"') % 2 and line.count('"') % 2:
            joined[-1] += "\n" + line
        else:
            joined.append(line)
    return joined


def _find_separator(lines: list[str], vocabulary: Vocabulary) -> str:
    def merit(separator: str) -> tuple[bool, int, int]:
        rows = [_split_line(line, separator) for line in lines]
        data = [row for row in rows if is_data(row)]
        names = max(
            (vocabulary.score(row) for row in rows if len(row) > 1 and row not in data[-1:]), default=0
        )
        return bool(data), names, len(data)

    merits = {separator: merit(separator) for separator in SEPARATORS if any(separator in x for x in lines)}
    best = max(merits, key=lambda separator: merits[separator], default=",")
    if best in merits and (merits[best][0] or merits[best][1] > 1):
        return best
    spaces = max(SPACES, key=merit)
    return spaces if merit(spaces)[0] else best


def _split_line(line: str, separator: str) -> Row:
    if separator in SPACES:
        line, separator = _spaces_to_tabs(line, separator), "\t"
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator, limits.COLUMNS)]
    cells = next(csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _spaces_to_tabs(text: str, spaces: str) -> str:
    text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    return re.sub(rf'("[^"\n]*")|(?! \d\d?:\d\d){spaces}', lambda match: match[1] or "\t", text)


def _chunks(opener: Opener, dialect: _Dialect) -> Iterator[Cells]:
    # A wide line's cells may be as short as their separator.
    size = min(limits.CHUNK_CHARACTERS, 2 * limits.CHUNK_CELLS if len(dialect.names) > 20 else 1 << 62)
    with opener() as binary:
        stream = io.TextIOWrapper(binary, dialect.encoding, errors="replace")
        for _ in range(dialect.lines_above):
            stream.readline()
        lines_read = dialect.lines_above
        while block := _tidy(_read_block(stream, size, lines_read), dialect.separator).encode():
            ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            lines = np.flatnonzero(np.diff(ends, prepend=-1) > 1) + lines_read + 1
            lines_read += len(ends)
            if len(lines):
                cells = _split(
                    re.sub(rb"\n+", b"\n", block) if len(lines) < len(ends) else block, lines, dialect
                )
                del block, ends
                yield cells


def _read_block(stream: io.TextIOWrapper, size: int, lines_before: int) -> str:
    """Up to the end of a line, and of any quoted cell that is open there."""
    text = stream.read(size) + stream.readline(limits.LINE_CHARACTERS + 1)
    quotes, more = text.count('"') if '"' in text else 0, ""
    for _ in range(LINES_IN_CELL):
        if (quotes + more.count('"')) % 2:
            more += stream.readline(limits.LINE_CHARACTERS + 1)
    text += more
    _check_lines(text, lines_before)
    return text if text.endswith("\n") or not text else text + "\n"


def _check_lines(text: str, lines_before: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            line = lines_before + text.count("\n", 0, start) + 1
            raise InputError(f"line {line} is over the limit of {limits.LINE_CHARACTERS:,} characters")
        start = end + 1


def _tidy(text: str, separator: str) -> str:
    if separator in SPACES:
        return _spaces_to_tabs(text, separator)
    if '"' in text and f'{separator} "' in text:
        return text.replace(f'{separator} "', f'{separator}"')
    return text.replace("\x1a", "") if text.endswith("\x1a\n") else text  # how DOS ends a file


def _split(block: bytes, lines: np.ndarray, dialect: _Dialect) -> Cells:
    """`lines` are the numbers of the block's lines, none of which is empty."""
    separator = "\t" if dialect.separator in SPACES else dialect.separator
    positions = [str(position) for position in range(len(dialect.names))]
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[int(lines[row.number - 1])] = row.text
        return "skip" if len(ragged) < MOST_RAGGED else "error"

    def parse(is_clean: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(block.lstrip(b"\n")),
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
        table = parse(is_clean=False)
    numbers = lines[~np.isin(lines, list(ragged))] if ragged else lines
    if len(table) < len(numbers):
        _refuse_open_quote(table, numbers, ragged, separator)
    frame = table.to_pandas().set_axis(numbers[: len(table)]).set_axis(dialect.names, axis=1)
    return Cells(frame, {line: text for line, text in ragged.items() if text.strip(f" {separator}")})


def _refuse_open_quote(table: pa.Table, lines: np.ndarray, ragged: dict[int, str], separator: str) -> None:
    """A cell may hold a line break, but not whole rows."""
    suspects = dict(ragged)
    for column in table.columns:
        rows = pc.indices_nonzero(pc.match_substring(column, "\n"))
        suspects.update(zip(lines[rows.to_numpy()], column.take(rows).to_pylist(), strict=True))
    for line, text in sorted(suspects.items()):
        if any(is_data(_split_line(row, separator)) for row in text.split("\n")[1:LINES_IN_CELL]):
            raise InputError(f"line {line} opens a quotation mark that swallows the lines after it")
