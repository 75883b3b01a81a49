"""What every format gives: a header and chunks of uninterpreted cells. Also finds the header row."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import IO, Any

import pandas as pd

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.names import NAMES, Vocabulary, is_symbol_label, keyword
from tasks.data.readers.numbers import looks_like_number

#: Opens a file's bytes anew each time that it is called.
Opener = Callable[[], AbstractContextManager[IO[bytes]]]
TOP_ROWS = 200
#: Only this many of a row's filled cells are checked.
CELLS_CHECKED = 40
MOST_OTHER_ROWS = 8

Row = list[str]
#: Python objects take far more memory than Arrow's values.
CELLS_AT_ONCE = limits.CHUNK_CELLS // 2


class NoTable(InputError):
    """There are no dated rows at all, as in a sheet of notes."""


class NoPrices(InputError):
    """There are dated rows, but of something else, such as dividends."""


@dataclass(frozen=True)
class Header:
    #: The columns' numbers, from 1, if the file has no header.
    names: list[str]
    #: The header's other rows, nearest first: tickers, units or groups.
    others: list[list[str]] = field(default_factory=list)
    is_absent: bool = False


@dataclass(frozen=True)
class Cells:
    """One chunk of a table."""

    #: Indexed by line number (row number in Parquet, JSON and workbooks). Text is not yet trimmed.
    frame: pd.DataFrame
    #: Lines that do not have the header's number of cells, by line number.
    ragged: dict[int, str] = field(default_factory=dict)
    #: The file's last line, if no newline ends it.
    unended: str = ""
    #: That line's number if it seems cut (it is then in `ragged`), and the reason if it lacks no cell.
    cut_line: int | None = None
    cut_reason: str = ""
    warning: str = ""

    def fault(self, line: int) -> str:
        """Why a ragged line is not read."""
        too_short = f"the line does not have the header's {self.frame.shape[1]} cells"
        return (line == self.cut_line and self.cut_reason) or too_short

    def as_read(self, lines: pd.Index) -> pd.DataFrame:
        """These lines as read, for quarantine. A ragged line is given whole, in the column `text`."""
        repeated = self.frame.columns.duplicated()
        names = [f"{name}#{i + 1}" if repeated[i] else name for i, name in enumerate(self.frame.columns)]
        rows = self.frame.set_axis(names, axis=1).reindex(lines)
        return rows.assign(text=lines.map(self.ragged)) if lines.isin(list(self.ragged)).any() else rows


@dataclass(frozen=True)
class RawTable:
    #: The file format, as `inspect` prints it.
    format: str
    header: Header
    #: Reads the rows from the start, in chunks of bounded size.
    chunks: Callable[[], Iterator[Cells]]
    separator: str | None = None
    #: What the file states outside its rows.
    symbol: str | None = None
    timezone: str | None = None


@dataclass(frozen=True)
class FilePart:
    """A file, a sheet or an archive's member: anything that may hold one table."""

    #: Empty for a plain file.
    label: str
    #: The default symbol: the name of the file or sheet.
    stem: str
    open: Callable[[], RawTable]


def is_data(row: Row) -> bool:
    """Whether the row has a date and a number."""
    cells = _first_cells(row)
    dated = next((position for position, cell in enumerate(cells) if looks_like_date(cell)), None)
    return dated is not None and any(map(looks_like_number, cells[:dated] + cells[dated + 1 :]))


def find_header(top: Sequence[Row], vocabulary: Vocabulary) -> tuple[Header, int]:
    """The header, and the position of the first row below it."""
    limits.check_columns(max(map(len, top), default=0))
    data = [position for position, row in enumerate(top) if is_data(row)]
    width = Counter(len(top[position]) for position in data).most_common(1)[0][0] if data else 0
    data = [position for position in data if len(top[position]) == width]
    filled = max((_count_filled(top[position]) for position in data[-5:]), default=0)

    # A title may hold a date and a number too, so look for the header above the middle data row.
    above = top[: data[len(data) // 2]] if data else top
    scores = {
        position: score
        for position, row in enumerate(above)
        if (score := vocabulary.score(row)) and _has_no_date(row) and len(row) > 1
    }
    ranks = {
        p: (score > 1 or _is_full_width(top[p], filled), score, _count_filled(top[p]))
        for p, score in scores.items()
    }
    best = max(ranks, key=lambda position: ranks[position], default=None)
    if best is None or not ranks[best][0]:
        if not data:
            first = ",".join(next((row for row in top if any(row)), []))
            raise NoTable(f"no header and no rows with a date and a number; it begins with {first[:80]!r}")
        first_row = next((position for position in data if _is_full_width(top[position], filled)), data[0])
        best = _guess_header(top[:first_row], filled)
        if best is None:
            return Header([str(number + 1) for number in range(width)], is_absent=True), first_row

    below = list(takewhile(_is_subheader, top[best + 1 : best + 1 + MOST_OTHER_ROWS]))
    others = [row for row in (*below, *top[max(best - MOST_OTHER_ROWS, 0) : best][::-1]) if any(row)]
    names = _fit_to_data(top[best], [top[position] for position in data if position > best])
    others = [(row + [""] * len(names))[: len(names)] for row in others]
    return Header(names, others), best + 1 + len(below)


def _guess_header(above: Sequence[Row], filled: int) -> int | None:
    """For tickers or an unknown language: the most varied row of words that is as wide as the data."""
    fitting = [
        p for p, row in enumerate(above) if _is_full_width(row, filled) and _has_no_date(row) and len(row) > 1
    ]
    worded = [position for position in fitting if any(map(str.isalnum, "".join(above[position])))]
    return max(worded, key=lambda position: (len(set(above[position])), position), default=None)


def _fit_to_data(names: Row, data: Sequence[Row]) -> Row:
    """Match the header to the rows' width: one may have a trailing separator, and R's index has no name."""
    if not data or len(data[0]) == len(names):
        return names
    width = len(data[0])
    if not any(names[width:]) and not any(any(row[len(names) :]) for row in data):
        return (names + [""] * width)[:width]
    dates = [position for position, name in enumerate(names) if keyword(name) in NAMES["date"]]
    if width == len(names) + 1 and looks_like_date(data[0][dates[0] + 1 if dates else 0]):
        return ["", *names]
    return names


def _is_subheader(row: Row) -> bool:
    cells = _first_cells(row)
    has_figures = any(looks_like_number(cell) or looks_like_date(cell) for cell in cells)
    return not has_figures or is_symbol_label(row[0])


def _has_no_date(row: Row) -> bool:
    """Whether the row has no date. Some tickers are numbers, so digits count only in the first cell."""
    cells = _first_cells(row)
    return not any(looks_like_date(cell) and (i == 0 or not cell.isdigit()) for i, cell in enumerate(cells))


def _is_full_width(row: Row, filled: int) -> bool:
    return _count_filled(row) >= max(filled // 2 + 1, 2) or (_count_filled(row) == filled - 1 and not row[0])


def _count_filled(row: Row) -> int:
    return len(row) - row.count("")


def _first_cells(row: Row) -> Row:
    return [cell for cell in row if cell][:CELLS_CHECKED]


def as_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Write 1.234 as 1.2340, so that its point cannot be taken for a thousands mark.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None or isinstance(value, dict | list) else str(value).strip()


def chunk_rows(rows: Iterable[Sequence[Any]], names: list[str], first_row: int) -> Iterator[Cells]:
    """Chunks from rows of Python values, as workbooks and JSON give them."""
    rows, width = iter(rows), len(names)
    while batch := list(islice(rows, max(CELLS_AT_ONCE // width, 1))):
        numbered = {first_row + i: [as_text(value) for value in row] for i, row in enumerate(batch)}
        ragged = {number: ",".join(row) for number, row in numbered.items() if len(row) != width}
        fitting = {number: row for number, row in numbered.items() if number not in ragged}
        index = pd.Index(list(fitting), dtype="int64")
        yield Cells(pd.DataFrame(list(fitting.values()), index, names, dtype="str"), ragged)
        first_row += len(batch)


def read_whole(opener: Opener, what: str) -> bytes:
    pieces: list[bytes] = []
    with opener() as stream:
        while piece := stream.read(limits.MB):
            pieces.append(piece)
            limits.check_bytes(len(pieces) * limits.MB, limits.WHOLE_BYTES, what, "save it as CSV")
    return b"".join(pieces)
