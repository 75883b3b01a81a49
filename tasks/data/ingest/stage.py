"""The ingest stage: files into the warehouse, bad rows into quarantine."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from tasks.core.calendars import days_per_year
from tasks.core.problems import InputError, Kind
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated, run_stage
from tasks.core.text import count
from tasks.core.workers import one_ahead
from tasks.data.ingest.intake import Intake
from tasks.data.ingest.namesakes import Namesakes
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.readers.results import QUOTES, Market
from tasks.data.screening.stage import Screen
from warehouse import sources, suspects
from warehouse.prices import TIME_COLUMN, Merged
from warehouse.sources import withdraw_fed_series
from warehouse.staging import Staging

log = logging.getLogger("volcast")

MOST_FILES_DESCRIBED = 10


@dataclass(frozen=True)
class Source:
    path: Path
    options: ReadOptions
    #: A watched file is read again only when it has changed, so it cannot undo a later correction.
    is_watched: bool = False


@dataclass
class Ingest(Stage):
    """Store what can be read, and let the run work on its symbols. A file that cannot is a problem.

    Files go into the warehouse a chunk at a time, so there is nothing to hand to the workers.
    """

    files: Sequence[Source]

    name = "ingest"
    writes = ("symbols", "source_files", *TIME_COLUMN, QUOTES, "suspect_prices")
    computes = False

    def plan(self, run: Run) -> Sequence[Source]:
        run.symbols = []
        return self.files

    def store(self, run: Run, done: list[Source], tables: Tables) -> None:
        run.symbols = run.selected(sorted(ingest_files(run, done)))


def ingest_files(run: Run, files: Sequence[Source]) -> set[str]:
    staging = Staging(run.db)
    symbols = _stage_files(run, staging, files)
    with suspects.withheld_rows_restored(run.db):
        for symbol in withdraw_fed_series(run.db, staging.symbols("implied_volatility"), run.id):
            log.warning("ingest: %s: this implied series takes the place of the one from its chains", symbol)
        store_and_screen(run, staging)
    return symbols


def _stage_files(run: Run, staging: Staging, files: Sequence[Source]) -> set[str]:
    namesakes = Namesakes(run.db)
    fingerprints, decisions = sources.file_fingerprints(run.db), suspects.decisions(run.db)
    symbols: set[str] = set()
    for source in files:
        path = str(source.path).encode(errors="backslashreplace").decode()
        first_part, detected = staging.file_number + 1, None
        with isolated(run.findings, path):
            if path != str(source.path):
                raise InputError("its name is not UTF-8", "rename it")
            fingerprint = _fingerprint(source)
            if source.is_watched and fingerprints.get(path) == fingerprint:
                continue
            known = {symbol: Market(*market) for symbol, market in sources.known_markets(run.db).items()}
            intake = Intake(run, staging, source.path, source.options, decisions)
            detected = _read(intake, known, namesakes)
        if detected is None:
            staging.discard(first_part)
            continue
        if intake.refused:
            staging.discard(first_part, intake.refused)
        symbols |= _record(run, intake, known)
        # A file with a refused symbol is read again, so that it is reported until it is mended.
        seen = "" if intake.refused else fingerprint
        sources.store_source_file(run.db, run.id, path, seen, "\n".join(detected))
        if len(files) <= MOST_FILES_DESCRIBED and seen != fingerprints.get(path):
            log.info("  %s", "; ".join(detected[1:]))
    return symbols


def store_and_screen(run: Run, staging: Staging) -> None:
    """The withheld rows must be in their tables."""
    for table, merged in staging.merge(run.id).items():
        _log_merge(table, merged)
    run_stage(run, Screen(staging.origins))
    staging.close()


def _fingerprint(source: Source) -> str:
    try:
        with source.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    digest.update(source.options.model_dump_json(exclude_defaults=True).encode())
    return digest.hexdigest()


def _read(intake: Intake, known: Mapping[str, Market], namesakes: Namesakes) -> list[str]:
    """Stage a whole file, and return what was detected in it."""
    detected: list[str] = []
    warnings: dict[str, None] = {}
    for chunk in one_ahead(read_chunks(intake.path, intake.options, known)):
        accepted = intake.take(chunk)
        if chunk.is_named_by_file:
            namesakes.check(intake.path, accepted, intake.options.replace)
        detected = chunk.detected
        warnings |= dict.fromkeys(chunk.warnings)
    intake.finish(has_new_symbols=not intake.markets.keys() <= known.keys())
    for warning in warnings:
        log.warning("ingest: %s: %s", intake.path.name, warning)
    return detected


def _record(run: Run, intake: Intake, known: Mapping[str, Market]) -> set[str]:
    """Store what a file that was read to its end says about its symbols, and return them."""
    for symbol, error in intake.refused.items():
        cause = f"{symbol}: {error.cause}"
        run.report(Kind.INPUT, cause, symbol=symbol, source=str(intake.path), remedy=error.remedy)
    found: set[str] = set()
    for table, staged in intake.staged.items():
        if names := [name for name in staged if name not in intake.refused]:
            rows = count(sum(staged[name] for name in names), "row")
            whose = names[0] if len(names) == 1 else count(len(names), "symbol")
            log.info("ingest: %s: %s of %s for %s", intake.path.name, rows, table, whose)
            found.update(names)
    if found:
        sources.store_symbols(
            run.db, _symbol_rows({name: intake.markets[name] for name in found}, intake.options)
        )
    # A known symbol whose only new row is bad still has its forecast.
    found |= (intake.markets.keys() & known.keys()) - intake.refused.keys()
    for refused in intake.suspects:
        suspects.store_refused(run.db, refused[refused.symbol.isin(list(found))])
    return found


def _symbol_rows(markets: Mapping[str, Market], options: ReadOptions) -> pd.DataFrame:
    rows = [
        {"symbol": symbol, **asdict(market), "description": options.description}
        for symbol, market in markets.items()
    ]
    days = [days_per_year(market.calendar) for market in markets.values()]
    return pd.DataFrame(rows, dtype="str").assign(days_per_year=days)


def _log_merge(table: str, merged: Merged) -> None:
    removed = f", {merged.removed:,} removed" if merged.removed else ""
    log.info(
        "ingest: %s: %s, %s revised%s", table, count(merged.new, "new row"), f"{merged.revised:,}", removed
    )
    if merged.contested:
        contested = count(merged.contested, "row")
        log.warning("ingest: files disagree on %s of %s; the later file wins", contested, table)
    for symbol, factor in merged.rescaled.items():
        log.warning(
            "ingest: %s was adjusted anew, so its other prices were multiplied by %.6g", symbol, factor
        )
