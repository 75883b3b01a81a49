"""Excel workbooks, xlsx and xls."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from itertools import islice

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tasks.errors import InputError
from tasks.readers import limits
from tasks.readers.cells import Cells, NoTable, Table
from tasks.readers.formats.decoding import Opener, read_whole
from tasks.readers.formats.grid import as_text, grid_chunks
from tasks.readers.formats.header import TOP_ROWS, find_header, is_data
from tasks.readers.names import Vocabulary

FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br=["\']([A-Za-z]{1,9})(\d{1,12})["\'][^>]*(?<!/)>')


def open_sheets(opener: Opener, vocabulary: Vocabulary) -> dict[str, Callable[[], Table]]:
    """The visible sheets that hold dated rows, by name."""
    content = read_whole(opener, "a workbook")
    if content.startswith(b"PK"):
        _check_extent(content)
    with _as_input_error():
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {
        sheet.name: partial(_open_sheet, book, sheet.name, vocabulary)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    if len(sheets) == 1:
        return dict(sheets)
    dated: dict[str, Callable[[], Table]] = {}
    for name, open_sheet in sheets.items():
        with suppress(NoTable):
            first = next(open_sheet().chunks(), None)
            if first and any(map(is_data, first.frame.head(TOP_ROWS).to_numpy().tolist())):
                dated[name] = open_sheet
    if not dated:
        raise NoTable("no visible sheet has rows with a date and a number")
    return dated


def _open_sheet(book: CalamineWorkbook, name: str, vocabulary: Vocabulary) -> Table:
    with _as_input_error():
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None:
            raise NoTable("the sheet is empty")
        top = [[as_text(value) for value in row] for row in islice(sheet.iter_rows(), TOP_ROWS)]
    header, rows_above = find_header(top, vocabulary)

    def chunks() -> Iterator[Cells]:
        with _as_input_error():
            yield from grid_chunks(islice(sheet.iter_rows(), rows_above, None), header.names, rows_above + 1)

    return Table(f"Excel sheet {name!r}", header, chunks)


def _check_extent(content: bytes) -> None:
    """A sheet is loaded as one rectangle, so a single far cell can ask for all the memory there is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this is an archive inside an archive; unpack it first")
        size = sum(member.file_size for member in archive.infolist())
        limits.check_unpacked(size, len(content))
        limits.check_bytes(size, 2 * limits.WHOLE_BYTES, "an unpacked workbook", "save it as CSV")
        for member in archive.infolist():
            letters, height, overlap = {b""}, 0, b""
            with archive.open(member) as stream:
                while piece := stream.read(limits.MB):
                    cells = FILLED_CELL.findall(overlap + piece)
                    letters.update(column for column, _ in cells)
                    height, overlap = max([height, *(int(row) for _, row in cells)]), piece[-200:]
            width = max(reduce(lambda number, letter: 26 * number + letter % 32, c, 0) for c in letters)
            advice = "delete any stray cell far from the table, or save it as CSV"
            limits.check(width * height, limits.WHOLE_CELLS, "cells in a sheet", advice)


@contextmanager
def _as_input_error() -> Iterator[None]:
    """The library is written in Rust, whose panics are no `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        raise InputError(f"the workbook cannot be read: {error}") from None
