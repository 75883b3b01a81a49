"""The ingest stage: files into the warehouse, bad rows into quarantine. And the user's review of those."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from tasks.core.calendars import days_per_year
from tasks.core.problems import InputError, Kind, UsageError
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated, run_stage
from tasks.core.text import count
from tasks.core.workers import one_ahead
from tasks.data.ingest.detection import ConventionChanges
from tasks.data.ingest.loader import FileLoader, SymbolCollisions, is_usable, without_placeholders
from tasks.data.ingest.suites import IN_FUTURE, INGEST_SUITES, SCREENING
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.readers.results import QUOTES, Market
from tasks.data.screening.screen import Screen
from warehouse import sources, suspects
from warehouse.prices import TIME_COLUMN, Merged
from warehouse.sources import withdraw_fed_series
from warehouse.staging import Staging

log = logging.getLogger("volcast")

MOST_FILES_DESCRIBED = 10

Decision = Literal["released", "rejected"]


@dataclass(frozen=True)
class InputFile:
    path: Path
    options: ReadOptions
    #: A watched file is read again only when it has changed, so it cannot undo a later correction.
    is_watched: bool = False


@dataclass
class Ingest(Stage):
    """Store what can be read, and let the run work on its symbols. A file that cannot is a problem.

    Files go into the warehouse a chunk at a time, so there is nothing to hand to the workers.
    """

    files: Sequence[InputFile]

    name = "ingest"
    writes = ("symbols", "source_files", "read_conventions", *TIME_COLUMN, QUOTES, "suspect_prices")
    suites = INGEST_SUITES
    computes = False

    def plan(self, run: Run) -> Sequence[InputFile]:
        run.symbols = []
        return self.files

    def store(self, run: Run, done: list[InputFile], tables: Tables) -> None:
        run.symbols = run.selected(sorted(ingest_files(run, done)))


def ingest_files(run: Run, files: Sequence[InputFile]) -> set[str]:
    staging, changes = Staging(run.db), ConventionChanges(run)
    symbols = _stage_files(run, staging, files, changes)
    with suspects.withheld_rows_restored(run.db):
        for symbol in withdraw_fed_series(run.db, staging.symbols("implied_volatility"), run.id):
            log.warning("ingest: %s: this implied series takes the place of the one from its chains", symbol)
        store_and_screen(run, staging)
        changes.announce()
    return symbols


def _stage_files(
    run: Run, staging: Staging, files: Sequence[InputFile], changes: ConventionChanges
) -> set[str]:
    collisions = SymbolCollisions(run.db)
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
            loader = FileLoader(run, staging, source.path, source.options, decisions)
            detected = _read(loader, known, collisions)
        if detected is None:
            staging.discard(first_part)
            continue
        if loader.refused_symbols:
            staging.discard(first_part, loader.refused_symbols)
        symbols |= _record(run, loader, known, changes)
        # A file with a refused symbol is read again, so that it is reported until it is mended.
        seen = "" if loader.refused_symbols else fingerprint
        sources.store_source_file(run.db, run.id, path, seen, "\n".join(detected))
        if len(files) <= MOST_FILES_DESCRIBED and seen != fingerprints.get(path):
            log.info("  %s", "; ".join(detected[1:]))
    return symbols


def store_and_screen(run: Run, staging: Staging) -> None:
    """Merge the staged rows into the price tables and screen them. Call inside `withheld_rows_restored`."""
    for table, merged in staging.merge(run.id).items():
        _log_merge(table, merged)
    run_stage(run, Screen(staging.source_lines))
    staging.close()


def _fingerprint(source: InputFile) -> str:
    try:
        with source.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    digest.update(source.options.model_dump_json(exclude_defaults=True).encode())
    return digest.hexdigest()


def _read(loader: FileLoader, known: Mapping[str, Market], collisions: SymbolCollisions) -> list[str]:
    """Stage a whole file, and return what was detected in it."""
    detected: list[str] = []
    warnings: dict[str, None] = {}
    for chunk in one_ahead(read_chunks(loader.path, loader.options, known)):
        accepted = loader.take(chunk)
        if chunk.is_named_by_file:
            collisions.check(loader.path, accepted, loader.options.replace)
        detected = chunk.detected
        warnings |= dict.fromkeys(chunk.warnings)
    loader.finish(has_new_symbols=not loader.markets.keys() <= known.keys())
    for warning in warnings:
        log.warning("ingest: %s: %s", loader.path.name, warning)
    return detected


def _record(
    run: Run, loader: FileLoader, known: Mapping[str, Market], changes: ConventionChanges
) -> set[str]:
    """Store what a file that was read to its end says about its symbols, and return them."""
    for symbol, error in loader.refused_symbols.items():
        cause = f"{symbol}: {error.cause}"
        run.report(Kind.INPUT, cause, symbol=symbol, source=str(loader.path), remedy=error.remedy)
    found: set[str] = set()
    for table, staged in loader.staged.items():
        if names := [name for name in staged if name not in loader.refused_symbols]:
            rows = count(sum(staged[name] for name in names), "row")
            whose = names[0] if len(names) == 1 else count(len(names), "symbol")
            log.info("ingest: %s: %s of %s for %s", loader.path.name, rows, table, whose)
            found.update(names)
        for name in names:
            changes.add(name, table, loader.conventions.get(name, {}), loader.options)
    if markets := {name: loader.markets[name] for name in found}:
        sources.store_symbols(run.db, _symbol_rows(markets, loader.options))
        changes.add_calendars(markets, known, loader.options)
    # A known symbol whose only new row is bad still has its forecast.
    found |= (loader.markets.keys() & known.keys()) - loader.refused_symbols.keys()
    for rows in loader.suspects:
        suspects.store_refused(run.db, rows[rows.symbol.isin(list(found))])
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


@dataclass
class Review(Stage):
    """Record the decision, act on it, and let the run work on the symbols concerned."""

    ids: list[str]
    decision: Decision

    name = "review"
    writes = ("price_decisions", "suspect_prices", *suspects.SCREENED_TABLES)
    suites = (SCREENING,)
    computes = False

    def plan(self, run: Run) -> list[str]:
        run.symbols = []
        return self.ids

    def store(self, run: Run, done: list[str], tables: Tables) -> None:
        decision = self.decision
        rows = suspects.suspects_by_id(run.db, done)
        if unknown := [name for name in done if name not in set(rows.suspect_id)]:
            raise UsageError(f"no suspect row has the id {unknown[0]!r}; `volcast quarantine` lists them")
        refused = rows[rows.treatment == "refused"]
        if decision == "released":
            _check_release(refused)
        # Rejecting a move that may be a split makes it one. Rejecting any other row takes it out.
        is_a_price = rows.treatment.isin(["withheld", "flagged"]) & rows.split_factor.isna()
        withholds = is_a_price & (decision == "rejected")

        staging = Staging(run.db)
        staging.begin_file("suspect_prices")
        with suspects.withheld_rows_restored(run.db):
            suspects.store_decisions(run.db, rows.assign(decision=decision, withholds=withholds), run.id)
            for table, own in refused.groupby("table_name"):
                if decision == "released":
                    staging.add(table, without_placeholders(own))
                elif len(released := own[own.decision == "released"]):
                    suspects.take_back(run.db, table, released, run.id)
            store_and_screen(run, staging)
        run.symbols = sorted(set(rows.symbol))


def _check_release(refused: pd.DataFrame) -> None:
    unusable = refused[~is_usable(refused) | (refused.reason == IN_FUTURE)]
    if len(unusable):
        row = unusable.iloc[0]
        raise UsageError(
            f"{row.suspect_id} cannot be released, since no return can be taken from it ({row.reason}); "
            "ingest a corrected row instead"
        )
    rivals = refused[refused.duplicated(suspects.STAMP, keep=False)]
    if len(rivals):
        raise UsageError(
            f"{' and '.join(rivals.suspect_id[:2])} are rows for the same date; release only one"
        )
