"""Read one file into rows for the warehouse's tables, a chunk at a time.

Everything here raises InputError where the file could only be read by guessing.
"""

import csv
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa

from tasks.core.problems import InputError
from tasks.core.text import count
from tasks.data.readers.cells import Cells, NoPrices, NoTable, Part
from tasks.data.readers.columns import listed
from tasks.data.readers.formats.containers import parts_of
from tasks.data.readers.names import Vocabulary, plain
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.reading import Reading
from tasks.data.readers.series import Market
from tasks.data.readers.symbols import refuse_overlong
from tasks.data.readers.tables import read_table

BROKEN = (
    pa.ArrowException,
    csv.Error,
    UnicodeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    NotImplementedError,
)


def read_chunks(
    path: Path, options: ReadOptions, known: Mapping[str, Market], only_to_show: bool = False
) -> Iterator[Reading]:
    """The file in pieces of bounded size. `only_to_show` lets weekly and monthly bars through."""
    refuse_overlong(options.symbol, known)
    try:
        with parts_of(path, Vocabulary(options.columns)) as parts:
            yield from _read_parts(_chosen(parts, options), options, known, only_to_show)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except BROKEN as error:
        raise InputError(f"cannot be read: {str(error)[:200]}") from None


def _chosen(parts: list[Part], options: ReadOptions) -> list[Part]:
    if options.sheet is not None:
        chosen = [p for p in parts if options.sheet in (p.label, PurePosixPath(p.label).name)]
        if not chosen:
            raise InputError(f"--sheet {options.sheet} is none of {listed([part.label for part in parts])}")
        return chosen
    fields = {plain(part.stem) for part in parts} & {"open", "high", "low", "close", "adjclose"}
    if len(fields) > 1 and fields & {"close", "adjclose"}:
        labels = listed([part.label for part in parts])
        raise InputError(f"{labels} hold a field each, not a symbol; pick the closes with --sheet")
    if options.symbol is None:
        folders = {(part.stem.upper(), PurePosixPath(part.label).parent) for part in parts}
        if len(folders) > len({stem for stem, _ in folders}):
            raise InputError(
                "several folders of the archive hold files of one name; unpack it, or pick one with --sheet"
            )
    return [part for part in parts if part.stem.upper() == (options.symbol or "").upper()] or parts


def _read_parts(
    parts: list[Part], options: ReadOptions, known: Mapping[str, Market], only_to_show: bool
) -> Iterator[Reading]:
    skipped: list[str] = []
    priceless: list[str] = []
    has_rows, refusal = False, ""
    detected: dict[str, None] = {}
    warnings: dict[str, None] = {}
    for part in parts:
        label = part.label if len(parts) > 1 else ""
        try:
            for reading in read_table(part, options, known, only_to_show):
                has_rows = has_rows or bool(reading.tables)
                refusal = refusal or next(iter(reading.refused.values()), "")
                reading.part = label
                if warning := reading.cells.warning:
                    reading.warnings.append(f"{label}: {warning}" if label else warning)
                reading.detected = list(detected | dict.fromkeys(reading.detected))
                reading.warnings = list(warnings | dict.fromkeys(reading.warnings))
                yield reading
        except InputError as error:
            if not label:
                raise
            if isinstance(error, NoPrices):
                priceless.append(f"{label}: {error}")
            elif isinstance(error, NoTable):
                skipped.append(label)
            else:
                raise InputError(f"{label}: {error}") from None
        else:
            detected, warnings = dict.fromkeys(reading.detected), dict.fromkeys(reading.warnings)
    if len(skipped) == len(parts):
        raise NoTable(f"none of {listed(skipped)} has rows with a date and a number")
    if not has_rows:
        raise InputError(refusal or next(iter(priceless), "no row has a symbol, a date and a value"))
    notes = [f"skipped {cause}" for cause in priceless]
    if skipped:
        notes.append(f"skipped {count(len(skipped), 'file')} without dated rows: {listed(skipped)}")
    if notes:
        yield Reading(Cells(pd.DataFrame()), False, list(detected), [*warnings, *notes])
