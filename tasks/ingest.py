"""The ingest stage: files into the warehouse, impossible rows into quarantine."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import isolated
from tasks.calendars import days_per_year
from tasks.errors import InputError, count
from tasks.namesakes import Namesakes
from tasks.quality.suites import ingest_suite, uniqueness_suite
from tasks.quality.validate import Findings, validate
from tasks.readers.options import ReadOptions
from tasks.readers.read import Reading, read_file
from tasks.readers.series import Market
from tasks.run import Run, report_checks
from warehouse import prices, sources

log = logging.getLogger("volcast")

MOST_FILES_DESCRIBED = 10


@dataclass(frozen=True)
class Source:
    path: Path
    options: ReadOptions
    #: A watched file is read again only when it has changed, so it cannot undo a later correction.
    is_watched: bool = False


@task(name="ingest", cache_policy=NO_CACHE)
def ingest_stage(run: Run, files: Sequence[Source]) -> list[str]:
    """Store what can be read and return its symbols. A file that cannot is a problem of the run."""
    staging, fingerprints, namesakes = prices.Staging(run.db), sources.file_fingerprints(run.db), Namesakes()
    symbols: set[str] = set()
    for source in files:
        tables: dict[str, pd.DataFrame] = {}
        with isolated(run.findings, str(source.path)):
            fingerprint = _fingerprint(source)
            if source.is_watched and fingerprints.get(str(source.path)) == fingerprint:
                continue
            known = {symbol: Market(*market) for symbol, market in sources.known_markets(run.db).items()}
            reading = read_file(source.path, source.options, known)
            accepted = _accepted_rows(source.path, reading, run.findings)
            if reading.is_named_by_file:
                namesakes.check(source.path, accepted)
            tables = accepted
        if tables:
            symbols.update(_stage(run, staging, source, reading, tables))
            # A file with a refused symbol is read again, so that it is reported until it is mended.
            seen = "" if reading.refused else fingerprint
            sources.store_source_file(run.db, run.id, str(source.path), seen, "\n".join(reading.detected))
            if len(files) <= MOST_FILES_DESCRIBED and seen != fingerprints.get(str(source.path)):
                log.info("  %s", "; ".join(reading.detected[1:]))

    for table, merged in staging.merge(run.id).items():
        removed = f", {merged.removed:,} removed" if merged.removed else ""
        log.info(
            "ingest: %s: %s, %s revised%s",
            table,
            count(merged.new, "new row"),
            f"{merged.revised:,}",
            removed,
        )
        if merged.contested:
            contested = count(merged.contested, "row")
            log.warning("ingest: files disagree on %s of %s; the later file wins", contested, table)
    report_checks(run, "ingest")
    return sorted(symbols)


def _stage(
    run: Run, staging: prices.Staging, source: Source, reading: Reading, tables: dict[str, pd.DataFrame]
) -> list[str]:
    options, is_incidental = source.options, "supplied_measures" in tables
    if "daily_prices" in tables and not options.replace and not is_incidental:
        for symbol, factor in prices.rebased_symbols(run.db, tables["daily_prices"]).items():
            reading.refused[symbol] = (
                f"the first prices are {factor:.4g} times the stored ones, as after a split or dividend; "
                "bring the whole history, or start at a row that has not changed"
            )
    run.findings.problems += [
        f"{source.path}: {symbol}: {cause}" for symbol, cause in reading.refused.items()
    ]

    found: set[str] = set()
    for table, rows in tables.items():
        rows = rows[~rows.symbol.isin(list(reading.refused))]
        if len(rows):
            staging.add(table, rows, is_incidental and table == "daily_prices", options.replace)
            names = rows.symbol.unique()
            whose = names[0] if len(names) == 1 else count(len(names), "symbol")
            log.info("ingest: %s: %s of %s for %s", source.path.name, count(len(rows), "row"), table, whose)
            found.update(names)
    if found:
        sources.store_symbols(
            run.db, _symbol_rows({symbol: reading.markets[symbol] for symbol in found}, options)
        )
    return list(found)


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


def _symbol_rows(markets: Mapping[str, Market], options: ReadOptions) -> pd.DataFrame:
    rows = [
        {"symbol": symbol, **asdict(market), "description": options.description}
        for symbol, market in markets.items()
    ]
    days = [days_per_year(market.calendar) for market in markets.values()]
    return pd.DataFrame(rows, dtype="str").assign(days_per_year=days)
