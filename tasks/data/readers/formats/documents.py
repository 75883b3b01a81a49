"""JSON documents and JSON lines."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.cells import Cells, Header, NoTable, Table
from tasks.data.readers.formats.decoding import Opener, find_encoding, read_whole
from tasks.data.readers.formats.grid import as_text, grid_chunks
from tasks.data.readers.formats.header import TOP_ROWS, find_header
from tasks.data.readers.formats.shapes import Grid, find_grid, flattened, from_records, stated
from tasks.data.readers.names import Vocabulary

#: JSON lines have the columns of their first records.
RECORDS_SAMPLED = 10_000
SYMBOL_KEYS = ("symbol", "ticker", "instrument", "datasetcode")
ZONE_KEYS = ("exchangetimezonename", "exchangetimezone", "timezone")


def open_json(opener: Opener, vocabulary: Vocabulary) -> Table:
    with opener() as stream:
        start = stream.read(limits.LINE_CHARACTERS)
    encoding = find_encoding(start, vocabulary)
    if re.match(r"\s*(\{.*\}\s*[\r\n]\s*\{|\[.*\]\s*[\r\n]\s*\[)", start.decode(encoding, errors="replace")):
        return _open_lines(opener, encoding, vocabulary)

    text = read_whole(opener, "a JSON document").decode(encoding, errors="replace")
    values = sum(map(text.count, ",[{"))
    limits.check(values, limits.WHOLE_CELLS, "values in a JSON document", "save it as JSON lines or CSV")
    document = _load(re.sub(r"\A\s*```\w*|```\s*\Z", "", text), 0)
    grid = find_grid(document, vocabulary)
    if grid is None:
        raise NoTable(f"the JSON holds no rows with a date and a number: {' '.join(text[:200].split())!r}")
    header, rows_above = _header(grid, vocabulary)
    return Table(
        "JSON",
        header,
        partial(grid_chunks, grid.rows[rows_above:], header.names, 1),
        symbol=stated(document, SYMBOL_KEYS),
        timezone=stated(document, ZONE_KEYS),
    )


def _open_lines(opener: Opener, encoding: str, vocabulary: Vocabulary) -> Table:
    def records(unended: list[str]) -> Iterator[Any]:
        """A last line that breaks off is put in `unended`, and given as text."""
        with opener() as binary:
            stream = io.TextIOWrapper(binary, encoding, errors="replace")
            for number, line in enumerate(iter(partial(stream.readline, limits.LINE_CHARACTERS + 1), "")):
                limits.check(len(line), limits.LINE_CHARACTERS, f"characters in line {number + 1}")
                try:
                    yield _load(line, number) if line.strip() else None
                except InputError:
                    if line.endswith("\n"):
                        raise
                    unended.append(line)
                    yield line

    sample, cells = [], 0
    broken_off: list[str] = []
    for record in islice(filter(None, records(broken_off)), RECORDS_SAMPLED):
        if broken_off:
            break
        sample.append(record)
        if (cells := cells + len(str(record))) > limits.CHUNK_CELLS:
            break
    grid = from_records(sample)
    if grid is None:
        raise NoTable("the JSON lines hold no rows with a date and a number")
    header, rows_above = _header(grid, vocabulary)

    def as_row(record: Any) -> list[Any]:
        if isinstance(record, list):
            return record
        if isinstance(record, dict) or record is None:
            return list(map(flattened(record or {}).get, header.names))
        return [record]

    def chunks() -> Iterator[Cells]:
        unended: list[str] = []
        rows = map(as_row, islice(records(unended), rows_above, None))
        for cells in grid_chunks(rows, header.names, rows_above + 1):
            yield replace(cells, unended="".join(unended))

    return Table("JSON lines", header, chunks)


def _header(grid: Grid, vocabulary: Vocabulary) -> tuple[Header, int]:
    if grid.names:
        return Header(grid.names), 0
    return find_header([[as_text(value) for value in row] for row in grid.rows[:TOP_ROWS]], vocabulary)


def _load(text: str, lines_before: int) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_contradictions)
    except json.JSONDecodeError as error:
        raise InputError(f"line {lines_before + error.lineno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or holds an endless number") from None


def _without_contradictions(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if members[key] != value:
                raise InputError(f"the JSON gives {key[:40]!r} twice, with different values")
    return members
