"""Tables from rows of Python values, as workbooks and JSON give them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from tasks.data.readers import limits
from tasks.data.readers.cells import Cells

#: Python's values take far more room than Arrow's.
CELLS_AT_ONCE = limits.CHUNK_CELLS // 2


def as_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # 1.234 is no thousand, whatever the cells of text beside it do.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None or isinstance(value, dict | list) else str(value).strip()


def grid_chunks(rows: Iterable[Sequence[Any]], names: list[str], first_row: int) -> Iterator[Cells]:
    rows, width = iter(rows), len(names)
    while batch := list(islice(rows, max(CELLS_AT_ONCE // width, 1))):
        numbered = {first_row + i: [as_text(value) for value in row] for i, row in enumerate(batch)}
        ragged = {number: ",".join(row) for number, row in numbered.items() if len(row) != width}
        fitting = {number: row for number, row in numbered.items() if number not in ragged}
        index = pd.Index(list(fitting), dtype="int64")
        yield Cells(pd.DataFrame(list(fitting.values()), index, names, dtype="str"), ragged)
        first_row += len(batch)
