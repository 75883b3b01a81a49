"""Excel workbooks, xlsx and xls."""

import io
import re
import struct
import zipfile
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from itertools import accumulate, islice

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.formats.table import (
    TOP_ROWS,
    Cells,
    NoTable,
    Opener,
    RawTable,
    as_text,
    chunk_rows,
    find_header,
    is_data,
    read_whole,
)
from tasks.data.readers.names import Vocabulary

FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br=["\']([A-Za-z]{1,9})(\d{1,12})["\'][^>]*(?<!/)>')
SHARED_TEXT = re.compile(rb'\bt=["\']s["\'][^<]*<(?:\w+:)?v\b[^<>]*>\s*(\d{1,12})')
#: Of xls: a cell with a shared text (LABELSST), the workbook's first record, and two kinds of record.
XLS_SHARED_TEXT = re.compile(rb"(?s)\xfd\x00\x0a\x00.{6}(.{4})")
XLS_WORKBOOK_START, SST, CONTINUE = b"\x09\x08\x10\x00\x00\x06\x05\x00", 0xFC, 0x3C


def open_sheets(opener: Opener, vocabulary: Vocabulary) -> dict[str, Callable[[], RawTable]]:
    """The visible sheets that hold dated rows, by name."""
    content = read_whole(opener, "a workbook")
    if content.startswith(b"PK"):
        _check_extent(content)
    else:
        lengths = np.fromiter(_xls_text_lengths(content), np.int64)
        _add_text(0, lengths, np.frombuffer(b"".join(XLS_SHARED_TEXT.findall(content)), "<u4"))
    with _as_input_error():
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {
        sheet.name: partial(_open_sheet, book, sheet.name, vocabulary)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    if len(sheets) == 1:
        return dict(sheets)
    dated: dict[str, Callable[[], RawTable]] = {}
    for name, open_sheet in sheets.items():
        with suppress(NoTable):
            first = next(open_sheet().chunks(), None)
            if first and any(map(is_data, first.frame.head(TOP_ROWS).to_numpy().tolist())):
                dated[name] = open_sheet
    if not dated:
        raise NoTable("no visible sheet has rows with a date and a number")
    return dated


def _open_sheet(book: CalamineWorkbook, name: str, vocabulary: Vocabulary) -> RawTable:
    with _as_input_error():
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None:
            raise NoTable("the sheet is empty")
        top = [[as_text(value) for value in row] for row in islice(sheet.iter_rows(), TOP_ROWS)]
    header, rows_above = find_header(top, vocabulary)

    def chunks() -> Iterator[Cells]:
        with _as_input_error():
            yield from chunk_rows(islice(sheet.iter_rows(), rows_above, None), header.names, rows_above + 1)

    return RawTable(f"Excel sheet {name!r}", header, chunks)


def _check_extent(content: bytes) -> None:
    """A sheet is loaded as one rectangle, so a single far cell can ask for all the memory there is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this is an archive inside an archive", "unpack it first")
        size = sum(member.file_size for member in archive.infolist())
        limits.check_unpacked(size, len(content))
        limits.check_bytes(size, 2 * limits.WHOLE_BYTES, "an unpacked workbook", "save it as CSV")
        shared = b"".join(
            archive.read(name) for name in archive.namelist() if "sharedstrings" in name.lower()
        )
        starts = (match.start() for match in re.finditer(rb"<(?:\w+:)?si\b|\Z", shared))
        lengths, text_bytes = np.diff(np.fromiter(starts, np.int64)), 0
        for member in archive.infolist():
            letters, height, overlap = {b""}, 0, b""
            with archive.open(member) as stream:
                while piece := stream.read(limits.MB):
                    cells = FILLED_CELL.findall(overlap + piece)
                    numbers = np.fromiter(map(int, SHARED_TEXT.findall(overlap + piece)), np.int64)
                    text_bytes = _add_text(text_bytes, lengths, numbers)
                    letters.update(column for column, _ in cells)
                    height, overlap = max([height, *(int(row) for _, row in cells)]), piece[-200:]
            width = max(reduce(lambda number, letter: 26 * number + letter % 32, c, 0) for c in letters)
            advice = "delete any stray cell far from the table, or save it as CSV"
            limits.check(width * height, limits.WHOLE_CELLS, "cells in a sheet", advice)


def _add_text(size: int, lengths: np.ndarray, numbers: np.ndarray) -> int:
    """Add the size of shared strings: each is stored once, but is copied into every cell that uses it."""
    size += int(lengths[numbers[numbers < len(lengths)]].sum())
    limits.check_bytes(size, 2 * limits.WHOLE_BYTES, "the text in a workbook's cells", "save it as CSV")
    return size


def _xls_text_lengths(content: bytes) -> Iterator[int]:
    """The lengths of an xls file's shared strings, from its SST record and contiguous CONTINUE records."""
    records: list[bytes] = []
    with suppress(struct.error, IndexError, ValueError):
        at = content.index(XLS_WORKBOOK_START)
        while (head := struct.unpack_from("<HH", content, at))[0] == CONTINUE or not records:
            at += 4 + head[1]
            if records or head[0] == SST:
                records.append(content[at - head[1] : at])
        data, ends, at = b"".join(records), list(accumulate(map(len, records))), 8
        while True:
            length, flags = struct.unpack_from("<HB", data, at)
            yield length
            sizes = struct.Struct(f"<{flags >> 3 & 1}H{flags >> 2 & 1}I")  # of formatting and of phonetics
            extras = sizes.unpack_from(data, at + 3)
            at, trailing = at + 3 + sizes.size, sum(extras) + (3 * extras[0] if flags & 8 else 0)
            # A string may run on into the next record, which states its character width again.
            while at + (length << (flags & 1)) > (end := ends[bisect_left(ends, at)]):
                length, flags, at = length - ((end - at) >> (flags & 1)), data[end], end + 1
            at += (length << (flags & 1)) + trailing


@contextmanager
def _as_input_error() -> Iterator[None]:
    """The library is written in Rust, whose panics are no `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        raise InputError(f"the workbook cannot be read: {error}") from None
