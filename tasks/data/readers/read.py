"""The entry points: `read_chunks` for ingest and feeds, and `preview_file` for `inspect`."""

import csv
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa

from tasks.core.problems import InputError
from tasks.core.text import count
from tasks.data.readers.chain_columns import is_chain
from tasks.data.readers.chains import ChainReader
from tasks.data.readers.columns import quote_names
from tasks.data.readers.formats.containers import open_parts
from tasks.data.readers.formats.table import Cells, FilePart, NoPrices, NoTable
from tasks.data.readers.last_line import hold_back_cut_line
from tasks.data.readers.names import Vocabulary, normalize
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.prices import PriceReader
from tasks.data.readers.results import Markets, Reading
from tasks.data.readers.rows import refuse_if_unreadable, refuse_overlong

CORRUPT_FILE_ERRORS = (
    pa.ArrowException,
    csv.Error,
    UnicodeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    NotImplementedError,
)
MOST_ROWS = 2_000_000
MOST_FAULTS = 5
SORT_COLUMNS = ("symbol", "date", "ts", "expiration_date", "root", "strike", "kind")
SELDOM_GIVEN = ("quote_time", "settlement", "exercise")


def read_chunks(
    path: Path, options: ReadOptions, known: Markets, only_to_show: bool = False
) -> Iterator[Reading]:
    """Read a file in chunks of bounded size. Raises InputError where it could only be read by guessing.

    `only_to_show` accepts weekly and monthly bars, which `inspect` shows but `ingest` refuses.
    """
    refuse_overlong(options.symbol, known)
    try:
        with open_parts(path, Vocabulary(options.columns)) as parts:
            yield from _read_parts(_choose_parts(parts, options), options, known, only_to_show)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except CORRUPT_FILE_ERRORS as error:
        raise InputError(f"cannot be read: {str(error)[:200]}") from None


def _choose_parts(parts: list[FilePart], options: ReadOptions) -> list[FilePart]:
    if options.sheet is not None:
        chosen = [p for p in parts if options.sheet in (p.label, PurePosixPath(p.label).name)]
        if not chosen:
            raise InputError(
                f"--sheet {options.sheet} is none of {quote_names([part.label for part in parts])}"
            )
        return chosen
    fields = {normalize(part.stem) for part in parts} & {"open", "high", "low", "close", "adjclose"}
    if len(fields) > 1 and fields & {"close", "adjclose"}:
        labels = quote_names([part.label for part in parts])
        raise InputError(f"{labels} hold a field each, not a symbol", "pick the closes with --sheet")
    if options.symbol is None:
        folders = {(part.stem.upper(), PurePosixPath(part.label).parent) for part in parts}
        if len(folders) > len({stem for stem, _ in folders}):
            raise InputError(
                "several folders of the archive hold files of one name", "unpack it, or pick one with --sheet"
            )
    return [part for part in parts if part.stem.upper() == (options.symbol or "").upper()] or parts


def _read_parts(
    parts: list[FilePart], options: ReadOptions, known: Markets, only_to_show: bool
) -> Iterator[Reading]:
    """Read each sheet or archive member. Among several, one without prices is skipped with a warning."""
    skipped: list[str] = []
    without_prices: list[InputError] = []
    has_rows, refusal = False, None
    detected: dict[str, None] = {}
    warnings: dict[str, None] = {}
    for part in parts:
        label = part.label if len(parts) > 1 else ""
        try:
            for reading in _read_table(part, options, known, only_to_show):
                has_rows = has_rows or bool(reading.tables)
                refusal = refusal or next(iter(reading.refused.values()), None)
                reading.part = label
                if warning := reading.cells.warning:
                    reading.warnings.append(f"{label}: {warning}" if label else warning)
                reading.detected = list(detected | dict.fromkeys(reading.detected))
                reading.warnings = list(warnings | dict.fromkeys(reading.warnings))
                yield reading
        except InputError as error:
            if not label:
                raise
            labelled = InputError(f"{label}: {error.cause}", error.remedy)
            if isinstance(error, NoPrices):
                without_prices.append(labelled)
            elif isinstance(error, NoTable):
                skipped.append(label)
            else:
                raise labelled from None
        else:
            detected, warnings = dict.fromkeys(reading.detected), dict.fromkeys(reading.warnings)
    if len(skipped) == len(parts):
        raise NoTable(f"none of {quote_names(skipped)} has rows with a date and a number")
    if not has_rows:
        raise refusal or next(iter(without_prices), InputError("no row has a symbol, a date and a value"))
    notes = [f"skipped {cause}" for cause in without_prices]
    if skipped:
        notes.append(f"skipped {count(len(skipped), 'file')} without dated rows: {quote_names(skipped)}")
    if notes:
        yield Reading(Cells(pd.DataFrame()), False, list(detected), [*warnings, *notes])


def _read_table(
    part: FilePart, options: ReadOptions, known: Markets, only_to_show: bool
) -> Iterator[Reading]:
    table = hold_back_cut_line(part.open(), options, known)
    chunks = table.chunks()
    cells, following = next(chunks, None), next(chunks, None)
    if cells is None or (cells.frame.empty and not cells.ragged):
        raise NoTable("the file has a header but no rows")
    if cells.frame.empty:
        if cells.cut_line:
            raise InputError(cells.warning)
        refuse_if_unreadable(pd.Series(), cells.ragged, len(table.header.names))
    reader: ChainReader | PriceReader
    if is_chain(table.header, cells.frame, options):
        reader = ChainReader(table, cells, part.stem, options, known)
    else:
        reader = PriceReader(table, cells, following is not None, part.stem, options, known, only_to_show)
    yield reader.read(cells, following is not None)
    while following is not None and not reader.line_filter.has_ended:
        cells, following = following, next(chunks, None)
        yield reader.read(cells, following is not None)


@dataclass
class Preview:
    """A whole file as `inspect` shows it."""

    #: By symbol and time. Of a very large file, only the first `MOST_ROWS`.
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    row_count: int = 0
    #: The first few, each with its line.
    faults: list[str] = field(default_factory=list)
    fault_count: int = 0
    symbols: set[str] = field(default_factory=set)
    tables: list[str] = field(default_factory=list)
    refused: dict[str, InputError] = field(default_factory=dict)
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
    preview.rows = rows.drop(columns=unfilled).sort_values([name for name in SORT_COLUMNS if name in rows])
    return preview
