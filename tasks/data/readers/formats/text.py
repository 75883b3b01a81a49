"""Delimited text, a block of lines at a time."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.cells import Cells, NoTable, Table
from tasks.data.readers.formats.decoding import Opener, find_encoding, in_words
from tasks.data.readers.formats.header import TOP_ROWS, Row, find_header, is_data
from tasks.data.readers.formats.splitting import LINES_IN_CELL, split_cells, split_line
from tasks.data.readers.names import Vocabulary

SEPARATORS = (",", ";", "\t", "|")
#: Columns lined up with spaces, tried in turn. A single space may lie inside a date or a name.
SPACES = ("  +", " +")
#: A spreadsheet that expects semicolons takes each line for one cell, and saves it quoted or padded.
ONE_CELL = re.compile(r'(?m)^(?:"((?:[^"\n]|"")*+)";*|([^;\n]*+);+)$')


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    separator: str
    names: list[str]
    lines_above: int
    is_one_cell: bool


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
    is_one_cell = 2 * sum("," in x and bool(ONE_CELL.fullmatch(x)) for x in lines) > sum(map(bool, lines))
    lines = list(map(_out_of_cell, lines)) if is_one_cell else lines

    separator = _find_separator(lines, vocabulary)
    header, rows_above = find_header([_split_line(line, separator) for line in lines], vocabulary)
    if separator in SPACES and header.is_absent and _is_prose(lines[rows_above]):
        raise NoTable(f"no header and no table: this is prose, such as {lines[rows_above][:80]!r}")
    lines_above = sum(line.count("\n") + 1 for line in lines[:rows_above])
    dialect = _Dialect(encoding, separator, header.names, lines_above, is_one_cell)
    shown = "spaces" if separator in SPACES else repr(separator)
    format = f"{in_words(encoding)} text, separated by {shown}"
    return Table(format, header, partial(_chunks, opener, dialect), separator)


def _out_of_cell(text: str) -> str:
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
    return split_line(line, separator)


def _spaces_to_tabs(text: str, spaces: str) -> str:
    text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    return re.sub(rf'("[^"\n]*")|(?! \d\d?:\d\d){spaces}', lambda match: match[1] or "\t", text)


def _chunks(opener: Opener, dialect: _Dialect) -> Iterator[Cells]:
    blocks: list[bytes] = []
    lines: list[np.ndarray] = []

    def take() -> Cells:
        text, numbers = b"".join(blocks), np.concatenate(lines)
        blocks.clear()
        lines.clear()
        return split_cells(
            text, numbers, dialect.names, "\t" if dialect.separator in SPACES else dialect.separator
        )

    for block, numbers, unended in _blocks(opener, dialect):
        cells = sum(map(len, lines)) * len(dialect.names)
        is_full = cells >= limits.CHUNK_CELLS or sum(map(len, blocks)) >= limits.CHUNK_CHARACTERS
        if is_full and not unended:  # such a line is judged by those above it
            yield take()
        blocks.append(block)
        lines.append(numbers)
    if blocks:
        yield replace(take(), unended=unended)


def _blocks(opener: Opener, dialect: _Dialect) -> Iterator[tuple[bytes, np.ndarray, str]]:
    """The filled lines below the header in UTF-8, their numbers, and the last if no newline ends it."""
    size = min(limits.MB, limits.CHUNK_CHARACTERS)
    with opener() as binary:
        stream = io.TextIOWrapper(binary, dialect.encoding, errors="replace")
        for _ in range(dialect.lines_above):
            stream.readline()
        lines_read = dialect.lines_above
        while text := _read_block(stream, size, lines_read):
            unended = text[text.rfind("\n") + 1 :]
            block = _tidy(text + "\n" if unended else text, dialect).encode()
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


def _tidy(text: str, dialect: _Dialect) -> str:
    text, separator = _out_of_cell(text) if dialect.is_one_cell else text, dialect.separator
    if separator in SPACES:
        return _spaces_to_tabs(text, separator)
    if '"' in text and f'{separator} "' in text:
        return text.replace(f'{separator} "', f'{separator}"')
    return text.replace("\x1a", "") if text.endswith("\x1a\n") else text  # how DOS ends a file
