"""CSV and other delimited text, read a block of lines at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.formats.table import (
    TOP_ROWS,
    Cells,
    NoTable,
    Opener,
    RawTable,
    Row,
    find_header,
    is_data,
)
from tasks.data.readers.names import Vocabulary

SEPARATORS = (",", ";", "\t", "|")
#: Columns lined up with spaces, tried in turn. A single space may lie inside a date or a name.
SPACES = ("  +", " +")
#: A spreadsheet that expects semicolons takes each line for one cell, and saves it quoted or padded.
ONE_CELL = re.compile(r'(?m)^(?:"((?:[^"\n]|"")*+)";*|([^;\n]*+);+)$')
#: A quoted cell may span this many lines.
LINES_IN_CELL = 20
MOST_RAGGED = 100_000
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "cp949")


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    separator: str
    names: list[str]
    lines_above: int
    is_one_cell: bool


def open_text(opener: Opener, vocabulary: Vocabulary) -> RawTable:
    """Detect the encoding, separator and header from the start of the file."""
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
    is_one_cell = 2 * sum("," in x and bool(ONE_CELL.fullmatch(x)) for x in lines) > sum(map(bool, lines))
    lines = list(map(_unwrap_one_cell, lines)) if is_one_cell else lines

    separator = _find_separator(lines, vocabulary)
    header, rows_above = find_header([_split_line(line, separator) for line in lines], vocabulary)
    if separator in SPACES and header.is_absent and _is_prose(lines[rows_above]):
        raise NoTable(f"no header and no table: this is prose, such as {lines[rows_above][:80]!r}")
    lines_above = sum(line.count("\n") + 1 for line in lines[:rows_above])
    dialect = _Dialect(encoding, separator, header.names, lines_above, is_one_cell)
    name = encoding.removesuffix("-sig").replace("cp125", "Windows-125").replace("utf", "UTF")
    shown = "spaces" if separator in SPACES else repr(separator)
    format = f"{name} text, separated by {shown}"
    return RawTable(format, header, partial(_read_chunks, opener, dialect), separator)


def _unwrap_one_cell(text: str) -> str:
    return ONE_CELL.sub(lambda line: line[2] if line[1] is None else line[1].replace('""', '"'), text)


def _is_prose(line: str) -> bool:
    """A vendor's report or read-me may hold dates and numbers too."""
    return len(re.findall(r"(?<!\S)[a-z]{2,}(?!\S)", line)) >= 2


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
    def score(separator: str) -> tuple[bool, int, int]:
        rows = [_split_line(line, separator) for line in lines]
        data = [row for row in rows if is_data(row)]
        names = max(
            (vocabulary.score(row) for row in rows if len(row) > 1 and row not in data[-1:]), default=0
        )
        return bool(data), names, len(data)

    scores = {separator: score(separator) for separator in SEPARATORS if any(separator in x for x in lines)}
    best = max(scores, key=lambda separator: scores[separator], default=",")
    if best in scores and (scores[best][0] or scores[best][1] > 1):
        return best
    spaces = max(SPACES, key=score)
    return spaces if score(spaces)[0] else best


def _spaces_to_tabs(text: str, spaces: str) -> str:
    text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    return re.sub(rf'("[^"\n]*")|(?! \d\d?:\d\d){spaces}', lambda match: match[1] or "\t", text)


def _read_chunks(opener: Opener, dialect: _Dialect) -> Iterator[Cells]:
    layout: list[bytes] = []
    lines: list[np.ndarray] = []

    def take() -> Cells:
        text, numbers = b"".join(layout), np.concatenate(lines)
        layout.clear()
        lines.clear()
        return _split_cells(
            text, numbers, dialect.names, "\t" if dialect.separator in SPACES else dialect.separator
        )

    for block, numbers, unended in _read_blocks(opener, dialect):
        cells = sum(map(len, lines)) * len(dialect.names)
        is_full = cells >= limits.CHUNK_CELLS or sum(map(len, layout)) >= limits.CHUNK_CHARACTERS
        if is_full and not unended:  # a possibly cut last line needs the lines above it in its chunk
            yield take()
        layout.append(block)
        lines.append(numbers)
    if layout:
        yield replace(take(), unended=unended)


def _read_blocks(opener: Opener, dialect: _Dialect) -> Iterator[tuple[bytes, np.ndarray, str]]:
    """Blocks of the non-empty lines below the header: UTF-8, line numbers, any unended last line."""
    size = min(limits.MB, limits.CHUNK_CHARACTERS)
    with opener() as binary:
        stream = io.TextIOWrapper(binary, dialect.encoding, errors="replace")
        for _ in range(dialect.lines_above):
            stream.readline()
        lines_read = dialect.lines_above
        while text := _read_block(stream, size, lines_read):
            unended = text[text.rfind("\n") + 1 :]
            block = _clean_block(text + "\n" if unended else text, dialect).encode()
            if unended.endswith("\x1a") or not unended.strip(" \t" + dialect.separator.strip(" +")):
                unended = ""
            ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            lines = np.flatnonzero(np.diff(ends, prepend=-1) > 1) + lines_read + 1
            lines_read += len(ends)
            if len(lines):
                block = re.sub(rb"\n+", b"\n", block).lstrip(b"\n") if len(lines) < len(ends) else block
                yield block, lines, unended


def _read_block(stream: io.TextIOWrapper, size: int, lines_before: int) -> str:
    """Up to the end of a line, and of any quoted cell that is open there."""
    text = stream.read(size) + stream.readline(limits.LINE_CHARACTERS + 1)
    quotes, more = text.count('"') if '"' in text else 0, ""
    for _ in range(LINES_IN_CELL):
        if (quotes + more.count('"')) % 2:
            more += stream.readline(limits.LINE_CHARACTERS + 1)
    text += more
    _check_lines(text, lines_before)
    return text


def _check_lines(text: str, lines_before: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_CHARACTERS:
        end = text.rfind("\n", start, start + limits.LINE_CHARACTERS + 1)
        if end < 0:
            line = lines_before + text.count("\n", 0, start) + 1
            raise InputError(f"line {line} is over the limit of {limits.LINE_CHARACTERS:,} characters")
        start = end + 1


def _clean_block(text: str, dialect: _Dialect) -> str:
    text, separator = _unwrap_one_cell(text) if dialect.is_one_cell else text, dialect.separator
    if separator in SPACES:
        return _spaces_to_tabs(text, separator)
    if '"' in text and f'{separator} "' in text:
        return text.replace(f'{separator} "', f'{separator}"')
    return text.replace("\x1a", "") if text.endswith("\x1a\n") else text  # how DOS ends a file


def _split_line(line: str, separator: str) -> Row:
    if separator in SPACES:
        line, separator = _spaces_to_tabs(line, separator), "\t"
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator, limits.COLUMNS)]
    cells = next(csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _split_cells(block: bytes, lines: np.ndarray, names: list[str], separator: str) -> Cells:
    """`lines` are the numbers of the block's lines, none of which is empty."""
    positions = [str(position) for position in range(len(names))]
    ragged: dict[int, str] = {}

    def note_ragged(row: pyarrow.csv.InvalidRow) -> str:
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
                invalid_row_handler=None if is_clean else note_ragged,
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
        if any(is_data(_split_line(row, separator)) for row in text.split("\n")[1:LINES_IN_CELL]):
            raise InputError(f"line {line} opens a quotation mark that swallows the lines after it")


def find_encoding(start: bytes, vocabulary: Vocabulary) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if 2 * high_bytes.count(0) > len(high_bytes) and start[:200].count(0) <= len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so take the page that gives the most known names.
        def known_names(page: str) -> int:
            return vocabulary.score(re.split(r"[,;|\t\r\n]", start[:4096].decode(page, errors="replace")))

        return max(CODE_PAGES, key=known_names)
    return "utf-8-sig"
