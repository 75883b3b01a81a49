"""The ingest stage: files into the warehouse, impossible rows into quarantine."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import isolated
from tasks.calendars import days_per_year
from tasks.errors import InputError, count
from tasks.quality.suites import ingest_suite, uniqueness_suite
from tasks.quality.validate import Findings, validate
from tasks.readers.options import ReadOptions
from tasks.readers.read import Reading, read_file
from tasks.run import Run, report_checks
from warehouse import prices

log = logging.getLogger("volcast")


@dataclass(frozen=True)
class Source:
    path: Path
    options: ReadOptions
    #: A watched file is read again only when it has changed, so it cannot undo a later correction.
    is_watched: bool = False


@task(name="ingest", cache_policy=NO_CACHE)
def ingest_stage(run: Run, sources: Sequence[Source]) -> list[str]:
    """Store what can be read and return its symbols. A file that cannot is a problem of the run."""
    staging, fingerprints = prices.Staging(run.db), prices.file_fingerprints(run.db)
    symbols: set[str] = set()
    for source in sources:
        known_calendars = prices.known_calendars(run.db)
        tables: dict[str, pd.DataFrame] = {}
        with isolated(run.findings, str(source.path)):
            try:
                fingerprint = _fingerprint(source)
                if source.is_watched and fingerprints.get(str(source.path)) == fingerprint:
                    continue
                reading = read_file(source.path, source.options, known_calendars)
                tables = _accepted_rows(source.path, reading, run.findings)
            except InputError as error:
                run.findings.problems.append(f"{source.path}: {error}")
        if not tables:
            continue
        found = sorted({symbol for rows in tables.values() for symbol in rows.symbol.unique()})
        for table, rows in tables.items():
            staging.add(table, rows)
        prices.store_symbols(run.db, _symbol_rows(found, reading.calendars, source.options))
        prices.store_source_file(run.db, run.id, str(source.path), fingerprint, "\n".join(reading.detected))
        names = found[0] if len(found) == 1 else count(len(found), "symbol")
        sizes = ", ".join(f"{count(len(rows), 'row')} of {table}" for table, rows in tables.items())
        log.info("ingest: %s: %s for %s", source.path.name, sizes, names)
        symbols.update(found)

    for table, merged in staging.merge(run.id).items():
        log.info("ingest: %s: %s, %s revised", table, count(merged.new, "new row"), f"{merged.revised:,}")
        if merged.contested:
            log.warning(
                "ingest: files disagree on %s of %s; the later file wins",
                count(merged.contested, "row"),
                table,
            )
    report_checks(run, "ingest")
    return sorted(symbols)


def _fingerprint(source: Source) -> str:
    try:
        with source.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    digest.update(source.options.model_dump_json(exclude_defaults=True).encode())
    return digest.hexdigest()


def _accepted_rows(path: Path, reading: Reading, findings: Findings) -> dict[str, pd.DataFrame]:
    where = path.name.replace("{", "{{").replace("}", "}}") + " line {line}"
    accepted, first_fault = {}, ""
    for table, read in reading.tables.items():
        rows = distinct = read[~read.duplicated() | read.unreadable.notna()]
        for suite in (ingest_suite, uniqueness_suite):
            verdict = validate("ingest", *suite(rows.assign(line=rows.index)), where, findings)
            bad = rows.loc[verdict.errors.index]
            reasons = bad.unreadable.fillna(verdict.errors)
            as_read = reading.cells.as_read(bad.index)
            findings.quarantine("ingest", str(path), as_read, reasons, symbol=bad.symbol, line=bad.index)
            first_fault = first_fault or next(
                (f"line {line}: {reason}" for line, reason in reasons.items()), ""
            )
            rows = rows.drop(bad.index)
        if len(rows) < len(distinct) / 2:
            # What is left of a misread file would look right and be wrong.
            raise InputError(f"{first_fault}, and most other rows are impossible too; nothing was stored")
        zero_means_missing = rows.columns.intersection(["open", "high", "low"])
        accepted[table] = rows.replace(dict.fromkeys(zero_means_missing, 0.0), np.nan)
    return accepted


def _symbol_rows(
    symbols: list[str], calendars: Mapping[str, str | None], options: ReadOptions
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "symbol": symbols,
            "calendar": pd.Series([calendars[symbol] for symbol in symbols], dtype="str"),
            "days_per_year": [days_per_year(calendars[symbol]) for symbol in symbols],
            "description": pd.Series([options.description] * len(symbols), dtype="str"),
        }
    )
