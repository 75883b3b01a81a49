"""Find the rows in a JSON document, in the shapes that vendors and pandas give them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from tasks.core.problems import InputError
from tasks.data.readers import limits
from tasks.data.readers.dates import looks_like_date
from tasks.data.readers.formats.grid import as_text
from tasks.data.readers.formats.header import TOP_ROWS, is_data
from tasks.data.readers.names import Vocabulary, plain

DEEPEST = 6
NAME_KEYS = ("columns", "column_names", "fields")
#: Where a document holds several tables, these are the prices.
PRICE_KEYS = ("prices", "candles", "bars", "historical", "values", "data", "results", "rows")


@dataclass(frozen=True)
class Grid:
    #: Empty for arrays without names.
    names: list[str]
    rows: list[list[Any]]


def find_grid(node: Any, vocabulary: Vocabulary, depth: int = 0) -> Grid | None:
    if depth > DEEPEST or not isinstance(node, dict | list):
        return None
    shapes: Any = (from_records,) if isinstance(node, list) else (_from_named_arrays, _by_date, _from_columns)
    for shape in shapes:
        grid = shape(node)
        if grid and any(is_data([as_text(value) for value in row]) for row in grid.rows[:TOP_ROWS]):
            return grid
    children = (
        node if isinstance(node, dict) else {stated(x, ["symbol"]) or str(i): x for i, x in enumerate(node)}
    )
    found = {
        key: grid for key, child in children.items() if (grid := find_grid(child, vocabulary, depth + 1))
    }
    return _one_of(found, vocabulary)


def _one_of(found: dict[str, Grid], vocabulary: Vocabulary) -> Grid | None:
    """Tables side by side are one for each symbol, or prices beside something else."""
    for key in PRICE_KEYS:
        if key in found:
            return found[key]
    if len(found) < 2:
        return next(iter(found.values()), None)
    names = next(iter(found.values())).names
    if names and all(grid.names == names for grid in found.values()) and not vocabulary.score(list(found)):
        size = sum(len(key) * len(grid.rows) for key, grid in found.items())
        limits.check_bytes(size, limits.WHOLE_BYTES, "the symbols of all rows", "give them shorter names")
        return Grid(["symbol", *names], [[key, *row] for key, grid in found.items() for row in grid.rows])
    scores = sorted((vocabulary.score(grid.names), key) for key, grid in found.items())
    if scores[-1][0] == scores[-2][0]:
        raise InputError(f"the JSON holds several tables ({', '.join(list(found)[:5])[:200]}); keep one")
    return found[scores[-1][1]]


def from_records(items: Sequence[Any]) -> Grid | None:
    if items and all(isinstance(item, list) for item in items):
        return Grid([], list(items))
    if not items or not all(isinstance(item, dict) for item in items):
        return None
    records = [flattened(item) for item in items]
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.check_columns(len(names))
    limits.check(len(names) * len(records), limits.WHOLE_CELLS, "cells in a JSON document")
    return Grid(names, [list(map(record.get, names)) for record in records])


def flattened(record: dict[str, Any]) -> dict[str, Any]:
    """A lone object inside a record lends its members; several, such as bid and ask, keep their names."""
    inner = {key: value for key, value in record.items() if isinstance(value, dict)}
    flat = {key: value for key, value in record.items() if not isinstance(value, dict | list)}
    for key, members in inner.items():
        flat |= {
            name if len(inner) == 1 and name not in flat else f"{key}_{name}": value
            for name, value in members.items()
        }
    return flat


def _from_named_arrays(node: dict[str, Any]) -> Grid | None:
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
        return Grid(["index", *names], [[key, *row] for key, row in zip(index, rows, strict=True)])
    return Grid(names, rows)


def _by_date(node: dict[str, Any]) -> Grid | None:
    """`{date: {name: value}}` or `{date: value}`."""
    keys = list(islice(node, TOP_ROWS))
    is_numbered = keys[:1] == ["0"]
    if not keys or not (is_numbered or 2 * sum(map(looks_like_date, keys)) > len(keys)):
        return None
    members = {key: value if isinstance(value, dict) else {"value": value} for key, value in node.items()}
    return (
        None
        if is_numbered and not isinstance(node["0"], dict)
        else from_records([{"index": key, **record} for key, record in members.items()])
    )


def _from_columns(node: dict[str, Any]) -> Grid | None:
    """`{name: {date: value}}`, or `{name: [values]}` with the arrays at any depth."""
    if node and all(isinstance(column, dict) and _are_values(column.values()) for column in node.values()):
        keys = list(dict.fromkeys(key for column in node.values() for key in column))
        if keys and (keys[0].isdigit() or looks_like_date(keys[0])):
            limits.check(len(keys) * len(node), limits.WHOLE_CELLS, "cells in a JSON document")
            return Grid(
                ["index", *node], [[key, *(column.get(key) for column in node.values())] for key in keys]
            )
    length = max((len(v) for v in node.values() if isinstance(v, list) and _are_values(v)), default=0)
    columns = [(name, values) for name, values in _arrays(node, 0) if len(values) == length > 0]
    if len(columns) < 2:
        return None
    limits.check_columns(len(columns))
    return Grid([name for name, _ in columns], list(map(list, zip(*(v for _, v in columns), strict=True))))


def _arrays(node: dict[str, Any], depth: int) -> Iterator[tuple[str, list[Any]]]:
    for name, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, list) and _are_values(value):
            yield name, value
        elif isinstance(inner, dict) and depth < DEEPEST:
            yield from _arrays(inner, depth + 1)


def _are_values(items: Any) -> bool:
    return not any(isinstance(item, dict | list) for item in items)


def stated(node: Any, keys: Sequence[str]) -> str | None:
    """What the document says once, outside its rows, under the first of these keys that it has."""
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
                yield plain(name), value.strip()
            yield from _texts(value, depth + 1)
