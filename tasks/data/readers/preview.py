"""A whole file as `inspect` shows it."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks

MOST_ROWS = 2_000_000
MOST_FAULTS = 5
ORDER = ("symbol", "date", "ts", "expiration_date", "root", "strike", "kind")
SELDOM_GIVEN = ("quote_time", "settlement", "exercise")


@dataclass
class Preview:
    #: By symbol and time. Of a very large file, only the first `MOST_ROWS`.
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    row_count: int = 0
    #: The first few, each with its line.
    faults: list[str] = field(default_factory=list)
    fault_count: int = 0
    symbols: set[str] = field(default_factory=set)
    tables: list[str] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)
    detected: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def preview_file(path: Path, options: ReadOptions) -> Preview:
    preview, parts = Preview(), []
    for chunk in read_chunks(path, options, {}, only_to_show=True):
        preview.detected, preview.warnings = chunk.detected, chunk.warnings
        preview.refused |= chunk.refused
        if not chunk.tables:
            continue
        rows, faults = chunk.preview()
        parts.append(rows.head(max(MOST_ROWS - preview.row_count, 0)).copy())
        preview.row_count += len(rows)
        preview.fault_count += len(faults)
        for line, fault in faults.head(MOST_FAULTS - len(preview.faults)).items():
            preview.faults.append(f"{chunk.part} line {line}: {fault}".strip())
        preview.symbols.update(rows.symbol.unique())
        preview.tables += [table for table in chunk.tables if table not in preview.tables]
    rows = pd.concat(parts, ignore_index=True)
    unfilled = [name for name in SELDOM_GIVEN if name in rows and rows[name].isna().all()]
    preview.rows = rows.drop(columns=unfilled).sort_values([name for name in ORDER if name in rows])
    return preview
