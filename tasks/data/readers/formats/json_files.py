"""JSON documents and JSON lines, in the shapes that vendors and pandas write."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.formats.table import (
    TOP_ROWS,
    Cells,
    Header,
    NoTable,
    Opener,
    RawTable,
    as_text,
    chunk_rows,
    find_header,
    is_data,
    read_whole,
)
from tasks.data.readers.formats.text import find_encoding
from tasks.data.readers.names import Vocabulary, normalize

#: JSON lines have the columns of their first records.
RECORDS_SAMPLED = 10_000
SYMBOL_KEYS = ("symbol", "ticker", "instrument", "datasetcode")
ZONE_KEYS = ("exchangetimezonename", "exchangetimezone", "timezone")
DEEPEST = 6
NAME_KEYS = ("columns", "column_names", "fields")
#: Where a document holds several tables, these are the prices.
PRICE_KEYS = ("prices", "candles", "bars", "historical", "values", "data", "results", "rows")


@dataclass(frozen=True)
class _JsonTable:
    #: Empty for arrays without names.
    names: list[str]
    rows: list[list[Any]]


def open_json(opener: Opener, vocabulary: Vocabulary) -> RawTable:
    with opener() as stream:
        start = stream.read(limits.LINE_CHARACTERS)
    encoding = find_encoding(start, vocabulary)
    if re.match(r"\s*(\{.*\}\s*[\r\n]\s*\{|\[.*\]\s*[\r\n]\s*\[)", start.decode(encoding, errors="replace")):
        return _open_lines(opener, encoding, vocabulary)

    text = read_whole(opener, "a JSON document").decode(encoding, errors="replace")
    values = sum(map(text.count, ",[{"))
    limits.check(values, limits.WHOLE_CELLS, "values in a JSON document", "save it as JSON lines or CSV")
    document = _load(re.sub(r"\A\s*```\w*|```\s*\Z", "", text), 0)
    grid = _find_table(document, vocabulary)
    if grid is None:
        raise NoTable(f"the JSON holds no rows with a date and a number: {' '.join(text[:200].split())!r}")
    header, rows_above = _find_header(grid, vocabulary)
    return RawTable(
        "JSON",
        header,
        partial(chunk_rows, grid.rows[rows_above:], header.names, 1),
        symbol=_find_stated(document, SYMBOL_KEYS),
        timezone=_find_stated(document, ZONE_KEYS),
    )


def _open_lines(opener: Opener, encoding: str, vocabulary: Vocabulary) -> RawTable:
    def records(unended: list[str]) -> Iterator[Any]:
        """A last line that is cut off is added to `unended`, and yielded as text."""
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
    grid = _from_records(sample)
    if grid is None:
        raise NoTable("the JSON lines hold no rows with a date and a number")
    header, rows_above = _find_header(grid, vocabulary)

    def as_row(record: Any) -> list[Any]:
        if isinstance(record, list):
            return record
        if isinstance(record, dict) or record is None:
            return list(map(_flatten(record or {}).get, header.names))
        return [record]

    def chunks() -> Iterator[Cells]:
        unended: list[str] = []
        rows = map(as_row, islice(records(unended), rows_above, None))
        for cells in chunk_rows(rows, header.names, rows_above + 1):
            yield replace(cells, unended="".join(unended))

    return RawTable("JSON lines", header, chunks)


def _find_header(grid: _JsonTable, vocabulary: Vocabulary) -> tuple[Header, int]:
    if grid.names:
        return Header(grid.names), 0
    return find_header([[as_text(value) for value in row] for row in grid.rows[:TOP_ROWS]], vocabulary)


def _load(text: str, lines_before: int) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_refuse_conflicting_keys)
    except json.JSONDecodeError as error:
        raise InputError(f"line {lines_before + error.lineno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or holds an endless number") from None


def _refuse_conflicting_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if members[key] != value:
                raise InputError(f"the JSON gives {key[:40]!r} twice, with different values")
    return members


def _find_table(node: Any, vocabulary: Vocabulary, depth: int = 0) -> _JsonTable | None:
    """Search a JSON value for dated rows, trying each known shape and then its children."""
    if depth > DEEPEST or not isinstance(node, dict | list):
        return None
    shapes: Any = (
        (_from_records,) if isinstance(node, list) else (_from_named_arrays, _by_date, _from_columns)
    )
    for shape in shapes:
        grid = shape(node)
        if grid and any(is_data([as_text(value) for value in row]) for row in grid.rows[:TOP_ROWS]):
            return grid
    children = (
        node
        if isinstance(node, dict)
        else {_find_stated(x, ["symbol"]) or str(i): x for i, x in enumerate(node)}
    )
    found = {
        key: grid for key, child in children.items() if (grid := _find_table(child, vocabulary, depth + 1))
    }
    return _choose_table(found, vocabulary)


def _choose_table(found: dict[str, _JsonTable], vocabulary: Vocabulary) -> _JsonTable | None:
    """Sibling tables are either one for each symbol, or prices beside something else."""
    for key in PRICE_KEYS:
        if key in found:
            return found[key]
    if len(found) < 2:
        return next(iter(found.values()), None)
    names = next(iter(found.values())).names
    if names and all(grid.names == names for grid in found.values()) and not vocabulary.score(list(found)):
        size = sum(len(key) * len(grid.rows) for key, grid in found.items())
        limits.check_bytes(size, limits.WHOLE_BYTES, "the symbols of all rows", "give them shorter names")
        return _JsonTable(
            ["symbol", *names], [[key, *row] for key, grid in found.items() for row in grid.rows]
        )
    scores = sorted((vocabulary.score(grid.names), key) for key, grid in found.items())
    if scores[-1][0] == scores[-2][0]:
        raise InputError(f"the JSON holds several tables ({', '.join(list(found)[:5])[:200]})", "keep one")
    return found[scores[-1][1]]


def _from_records(items: Sequence[Any]) -> _JsonTable | None:
    if items and all(isinstance(item, list) for item in items):
        return _JsonTable([], list(items))
    if not items or not all(isinstance(item, dict) for item in items):
        return None
    records = [_flatten(item) for item in items]
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.check_columns(len(names))
    limits.check(len(names) * len(records), limits.WHOLE_CELLS, "cells in a JSON document")
    return _JsonTable(names, [list(map(record.get, names)) for record in records])


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    """A single nested object's keys are used as they are; several, such as bid and ask, get a prefix."""
    inner = {key: value for key, value in record.items() if isinstance(value, dict)}
    flat = {key: value for key, value in record.items() if not isinstance(value, dict | list)}
    for key, members in inner.items():
        flat |= {
            name if len(inner) == 1 and name not in flat else f"{key}_{name}": value
            for name, value in members.items()
        }
    return flat


def _from_named_arrays(node: dict[str, Any]) -> _JsonTable | None:
    """`{"columns": [...], "data": [[...], ...]}`, perhaps with an `index`."""
    names, rows = next((node[key] for key in NAME_KEYS if key in node), None), node.get("data")
    if (
        not isinstance(names, list)
        or not isinstance(rows, list)
        or not all(isinstance(r, list) for r in rows)
    ):
        return None
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
    limits.check_columns(len(names))
    index = node.get("index")
    if isinstance(index, list) and len(index) == len(rows):
        return _JsonTable(["index", *names], [[key, *row] for key, row in zip(index, rows, strict=True)])
    return _JsonTable(names, rows)


def _by_date(node: dict[str, Any]) -> _JsonTable | None:
    """`{date: {name: value}}` or `{date: value}`."""
    keys = list(islice(node, TOP_ROWS))
    is_numbered = keys[:1] == ["0"]
    if not keys or not (is_numbered or 2 * sum(map(looks_like_date, keys)) > len(keys)):
        return None
    members = {key: value if isinstance(value, dict) else {"value": value} for key, value in node.items()}
    return (
        None
        if is_numbered and not isinstance(node["0"], dict)
        else _from_records([{"index": key, **record} for key, record in members.items()])
    )


def _from_columns(node: dict[str, Any]) -> _JsonTable | None:
    """`{name: {date: value}}`, or `{name: [values]}` with the arrays at any depth."""
    if node and all(isinstance(column, dict) and _are_values(column.values()) for column in node.values()):
        keys = list(dict.fromkeys(key for column in node.values() for key in column))
        if keys and (keys[0].isdigit() or looks_like_date(keys[0])):
            limits.check(len(keys) * len(node), limits.WHOLE_CELLS, "cells in a JSON document")
            return _JsonTable(
                ["index", *node], [[key, *(column.get(key) for column in node.values())] for key in keys]
            )
    length = max((len(v) for v in node.values() if isinstance(v, list) and _are_values(v)), default=0)
    columns = [(name, values) for name, values in _arrays(node, 0) if len(values) == length > 0]
    if len(columns) < 2:
        return None
    limits.check_columns(len(columns))
    return _JsonTable(
        [name for name, _ in columns], list(map(list, zip(*(v for _, v in columns), strict=True)))
    )


def _arrays(node: dict[str, Any], depth: int) -> Iterator[tuple[str, list[Any]]]:
    for name, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, list) and _are_values(value):
            yield name, value
        elif isinstance(inner, dict) and depth < DEEPEST:
            yield from _arrays(inner, depth + 1)


def _are_values(items: Any) -> bool:
    return not any(isinstance(item, dict | list) for item in items)


def _find_stated(node: Any, keys: Sequence[str]) -> str | None:
    """The value that the document states outside its rows, under the first of `keys` that it has."""
    texts = list(_texts(node, 0))
    for key in keys:
        values = {value for name, value in texts if name == key}
        if len(values) == 1:
            return values.pop()
    return None


def _texts(node: Any, depth: int) -> Iterator[tuple[str, str]]:
    node = node[0] if isinstance(node, list) and len(node) == 1 else node
    if isinstance(node, dict) and depth < DEEPEST and len(node) < 100:
        for name, value in node.items():
            if isinstance(value, str) and value.strip():
                yield normalize(name), value.strip()
            yield from _texts(value, depth + 1)
