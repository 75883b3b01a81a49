"""The published warehouse as Parquet or CSV files, one for each table or view."""

from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from tasks.core.problems import UsageError
from tasks.core.text import FIGURE, FORMULA, for_spreadsheet
from warehouse.database import USUAL_SHARE, Database
from warehouse.errors import explaining_full_disk
from warehouse.files import reading
from warehouse.layout import drafting, put_in_place
from warehouse.listings import column_comments, relation_names, stream_rows


def export_files(
    home: Path, folder: Path, names: list[str] | None, format: Literal["parquet", "csv"]
) -> Iterator[tuple[str, int, str]]:
    """Yield each name with its number of rows and its file. All files show the same published run."""
    write = _write_csv if format == "csv" else _write_parquet
    with explaining_full_disk(folder), reading(home) as db:
        db.limit_memory(USUAL_SHARE)
        chosen = _check_names(names, relation_names(db))
        folder.mkdir(parents=True, exist_ok=True)
        for name in chosen:
            target = folder / f"{quote(name, safe='')}.{format}"
            with drafting(target) as draft:
                rows = write(db, name, draft)
                put_in_place(draft, target)
            yield name, rows, str(target)


def _check_names(names: list[str] | None, known: list[str]) -> list[str]:
    for name in names or ():
        if name not in known:
            hint = "".join(f"; did you mean {near!r}?" for near in get_close_matches(name.lower(), known, 1))
            raise UsageError(f"--tables: the warehouse has no table or view {name!r}{hint}")
    return list(dict.fromkeys(names or known))


def _write_parquet(db: Database, name: str, path: Path) -> int:
    comments = column_comments(db, name)
    batches, rows = stream_rows(db, name, plain=False), 0
    schema = pa.schema(
        field.with_metadata({"comment": comments.get(field.name, "")}) for field in batches.schema
    )
    with path.open("wb") as file, parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches:
            writer.write_batch(batch)
            rows += batch.num_rows
    return rows


def _write_csv(db: Database, name: str, path: Path) -> int:
    batches, rows = stream_rows(db, name, plain=True), 0
    schema = pa.schema(field.with_name(for_spreadsheet(field.name)) for field in batches.schema)
    with path.open("wb") as file, csv.CSVWriter(file, schema) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch(list(map(_as_text, batch.columns)), schema=schema))
            rows += batch.num_rows
    return rows


def _as_text(cells: pa.Array) -> pa.Array:
    """`for_spreadsheet`, for a whole column at once."""
    if not pa.types.is_string(cells.type):
        return cells
    is_formula = pc.and_not(
        pc.match_substring_regex(cells, FORMULA.pattern),
        pc.match_substring_regex(cells, f"^(?:{FIGURE.pattern})$"),
    )
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", cells, ""), cells)
