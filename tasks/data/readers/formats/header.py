"""Tell the header from the titles above it and the data below, in the first rows of a table."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from tasks.data.readers import limits
from tasks.data.readers.cells import Header, NoTable
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.names import NAMES, Vocabulary, is_symbol_label, word
from tasks.data.readers.numbers import looks_like_number

TOP_ROWS = 200
#: A row is judged by this many of its filled cells.
CELLS_JUDGED = 40
MOST_OTHER_ROWS = 8

Row = list[str]


def is_data(row: Row) -> bool:
    """A date, and a number beside it."""
    cells = [cell for cell in row if cell][:CELLS_JUDGED]
    dated = next((position for position, cell in enumerate(cells) if looks_like_date(cell)), None)
    return dated is not None and any(map(looks_like_number, cells[:dated] + cells[dated + 1 :]))


def find_header(top: Sequence[Row], vocabulary: Vocabulary) -> tuple[Header, int]:
    """The header, and the position of the first row below it."""
    limits.check_columns(max(map(len, top), default=0))
    data = [position for position, row in enumerate(top) if is_data(row)]
    width = Counter(len(top[position]) for position in data).most_common(1)[0][0] if data else 0
    data = [position for position in data if len(top[position]) == width]
    filled = max((_filled(top[position]) for position in data[-5:]), default=0)

    # A title may hold a date and a number too, but the header stands above the bulk of the data.
    above = top[: data[len(data) // 2]] if data else top
    scores = {
        position: score
        for position, row in enumerate(above)
        if (score := vocabulary.score(row)) and _is_words(row) and len(row) > 1
    }
    ranks = {p: (score > 1 or _spans(top[p], filled), score, _filled(top[p])) for p, score in scores.items()}
    best = max(ranks, key=lambda position: ranks[position], default=None)
    if best is None or not ranks[best][0]:
        if not data:
            first = ",".join(next((row for row in top if any(row)), []))
            raise NoTable(f"no header and no rows with a date and a number; it begins with {first[:80]!r}")
        first_row = next((position for position in data if _spans(top[position], filled)), data[0])
        best = _unknown_header(top[:first_row], filled)
        if best is None:
            return Header([str(number + 1) for number in range(width)], is_absent=True), first_row

    below = list(takewhile(_is_subheader, top[best + 1 : best + 1 + MOST_OTHER_ROWS]))
    others = [row for row in (*below, *top[max(best - MOST_OTHER_ROWS, 0) : best][::-1]) if any(row)]
    names = _fitted(top[best], [top[position] for position in data if position > best])
    others = [(row + [""] * len(names))[: len(names)] for row in others]
    return Header(names, others), best + 1 + len(below)


def _unknown_header(above: Sequence[Row], filled: int) -> int | None:
    """Tickers, or words of another language: the most varied row of words as wide as the data."""
    fitting = [p for p, row in enumerate(above) if _spans(row, filled) and _is_words(row) and len(row) > 1]
    worded = [position for position in fitting if any(map(str.isalnum, "".join(above[position])))]
    return max(worded, key=lambda position: (len(set(above[position])), position), default=None)


def _fitted(names: Row, data: Sequence[Row]) -> Row:
    """Some programs end only the header, or only the rows, with a separator; R gives its index no name."""
    if not data or len(data[0]) == len(names):
        return names
    width = len(data[0])
    if not any(names[width:]) and not any(any(row[len(names) :]) for row in data):
        return (names + [""] * width)[:width]
    dates = [position for position, name in enumerate(names) if word(name) in NAMES["date"]]
    if width == len(names) + 1 and looks_like_date(data[0][dates[0] + 1 if dates else 0]):
        return ["", *names]
    return names


def _is_subheader(row: Row) -> bool:
    cells = [cell for cell in row if cell][:CELLS_JUDGED]
    has_figures = any(looks_like_number(cell) or looks_like_date(cell) for cell in cells)
    return not has_figures or is_symbol_label(row[0])


def _is_words(row: Row) -> bool:
    """Some exchanges' tickers are numbers, so a row that begins with a word for dates is no data."""
    cells = [cell for cell in row if cell][:CELLS_JUDGED]
    return not any(looks_like_date(cell) and (i == 0 or not cell.isdigit()) for i, cell in enumerate(cells))


def _spans(row: Row, filled: int) -> bool:
    return _filled(row) >= max(filled // 2 + 1, 2) or (_filled(row) == filled - 1 and not row[0])


def _filled(row: Row) -> int:
    return len(row) - row.count("")
