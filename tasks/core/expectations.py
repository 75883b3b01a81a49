"""Check what a stage has stored against the user's suites, and take back what they block."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import ClassVar, Protocol

import pandas as pd

from tasks.core.problems import Kind, Problem, RunFailed
from tasks.core.run import Run
from tasks.core.suite_files import naming, read_user_suites, user_files, write_built_in
from tasks.core.validation import Findings, Suite, owners
from warehouse.database import Database
from warehouse.savepoint import Savepoint, extent, list_tables, rows_after
from warehouse.sources import known_markets

#: No stage writes these as its results.
RECORDS = {"runs", "quality_checks", "quarantine", "ledger", "revisions", "schema_migrations"}
#: Of the rows that a block refuses, the newest so many of a symbol go to quarantine.
MOST_QUARANTINED = 100


class Declared(Protocol):
    """What a stage says of itself."""

    name: ClassVar[str]
    writes: Sequence[str]
    suites: ClassVar[Sequence[Suite]]
    computes: ClassVar[bool]


def _descendants(base: type[Declared]) -> Iterator[type[Declared]]:
    for stage in base.__subclasses__():
        yield stage
        yield from _descendants(stage)


def built_in_suites(base: type[Declared]) -> list[Suite]:
    """Those of all stages, in an order that does not depend on the order of imports."""
    stages = sorted(_descendants(base), key=lambda stage: stage.__name__)
    return list({id(suite): suite for stage in stages for suite in stage.suites}.values())


def user_suites(home: Path, db: Database, base: type[Declared], today: date) -> dict[Path, Suite]:
    if not user_files(home):
        return {}
    # A new stage's table is made when it first has rows.
    declared: dict[str, dict[str, str]] = {name: {} for stage in _descendants(base) for name in stage.writes}
    stored = {table: db.columns(table) for table in list_tables(db) if table not in RECORDS}
    return read_user_suites(home, declared | stored, today)


class Expectations:
    """A home's suites, for one run. `base` is the class of all stages."""

    def __init__(self, run: Run, base: type[Declared]) -> None:
        self._run = run
        write_built_in(run.home, built_in_suites(base))
        today = min(datetime.now(UTC).date(), run.as_of or date.max)
        self._suites = user_suites(run.home, run.db, base, today)

    def enforce(self, stage: Declared, work: Callable[[], None]) -> None:
        """Do the stage's `work`, and check the rows that it has written."""
        run, suites = self._run, self._suites
        windowed = [suite for suite in stage.suites if suite.days]
        tables = {suite.table for suite in (*windowed, *suites.values())}
        marks = {table: extent(run.db, table).last_rowid for table in tables & set(list_tables(run.db))}
        can_block = any(rule.severity == "error" for suite in suites.values() for rule in suite.rules)
        savepoint = Savepoint(run.db, stage.writes) if can_block else None

        self._work_without_blocked(stage, work)

        def written(suite: Suite) -> Iterator[pd.DataFrame]:
            if suite.table in marks or suite.table in list_tables(run.db):
                yield from rows_after(run.db, suite.table, marks.get(suite.table, -1), suite.days)

        findings = Findings(stage.name)
        for suite in windowed:
            for rows in written(suite):
                suite.judge(rows, findings)
        for path, suite in suites.items():
            for rows in written(suite):
                with naming(path):
                    _judge(path, suite, rows, findings)
        run.findings.extend(findings)
        if savepoint and findings.problems:
            self._take_back(savepoint, findings.problems)

    def _work_without_blocked(self, stage: Declared, work: Callable[[], None]) -> None:
        """Nothing more is computed for a blocked symbol. Stages such as freshness still see it."""
        run, blocked = self._run, self._run.blocked
        held = [symbol for symbol in run.symbols if symbol in blocked and stage.computes]
        if held:
            run.symbols = [symbol for symbol in run.symbols if symbol not in blocked]
        work()
        if held:
            run.symbols = sorted({*run.symbols, *held})

    def _take_back(self, savepoint: Savepoint, blocks: list[Problem]) -> None:
        run, symbols = self._run, sorted({block.symbol for block in blocks if block.symbol})
        files = [path for symbol in symbols for path in run.findings.files.pop(symbol, ())]
        if not all(block.symbol for block in blocks) or not savepoint.roll_back(symbols, files):
            cause = "the blocked rows cannot be taken back alone, so nothing of this run was stored"
            raise RunFailed([Problem(Kind.QUALITY, cause)], [])
        never_stored = set(symbols) - known_markets(run.db).keys()
        run.symbols = [symbol for symbol in run.symbols if symbol not in never_stored]


def _judge(path: Path, suite: Suite, rows: pd.DataFrame, findings: Findings) -> None:
    """A problem for each symbol and blocking expectation that it fails."""
    first = len(findings.checks)
    errors = suite.judge(rows, findings).errors
    refused = rows.loc[errors.index].drop(columns="run_id", errors="ignore")
    refused = refused.groupby(owners(refused), dropna=False).tail(MOST_QUARANTINED)
    findings.quarantine("expectations", suite.table, refused, errors[refused.index], symbol=owners(refused))
    for checks in findings.checks[first:]:
        for check in checks[~checks.success & (checks.severity == "error")].itertuples():
            symbol = check.symbol if isinstance(check.symbol, str) else None
            cause = (
                f"blocked {suite.table}{f' of {symbol}' if symbol else ''}: {check.finding} ({check.example})"
            )
            remedy = "correct the data or the expectation, and run again"
            findings.problems.append(Problem(Kind.QUALITY, cause, symbol, str(path), remedy))
