"""One run of a flow: a single transaction under the writer lock, and the record of how it went."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from pydantic_core import to_json

from tasks.core.problems import Kind, Problem, problems_of
from tasks.core.text import count
from tasks.core.validation import Findings
from tasks.core.workers import Threads, Tracker, Workers
from warehouse import runs
from warehouse.database import Database
from warehouse.files import writing

log = logging.getLogger("volcast")

VERSION = version("volcast")
FINDINGS_SHOWN = 8
#: Checks filed under this name write their own warning.
CALENDAR_CHECKS = "calendar"


@dataclass
class Run:
    db: Database
    tracker: Tracker
    home: Path = Path()
    #: The last date of data that it may use; None for the newest.
    as_of: date | None = None
    #: The symbols that it works on.
    symbols: list[str] = field(default_factory=list)
    #: The only ones that the user wants it to touch; None for all.
    selection: set[str] | None = None
    findings: Findings = field(default_factory=Findings)
    #: What a person should hear of at once, although the run goes on.
    alerts: list[Problem] = field(default_factory=list)
    #: What has to wait until its results are safe.
    after_commit: list[Callable[[], None]] = field(default_factory=list)
    workers: Workers = field(default_factory=Threads)

    @property
    def id(self) -> str:
        return self.tracker.run_id

    @property
    def blocked(self) -> set[str | None]:
        """The symbols and portfolios that have failed a blocking expectation in this run."""
        return {problem.symbol for problem in self.findings.problems if problem.kind == Kind.QUALITY}

    def selected(self, symbols: Iterable[str]) -> list[str]:
        blocked, chosen = self.blocked, self.selection
        return [
            symbol for symbol in symbols if symbol not in blocked and (chosen is None or symbol in chosen)
        ]

    def report(self, kind: Kind, cause: str, **details: str | None) -> None:
        """A problem that stops nothing else. The run stores its other results, and then fails."""
        self.findings.problems.append(Problem(kind, cause, **details))


@contextmanager
def recorded_run(home: Path, tracker: Tracker, config: str) -> Iterator[Run]:
    """On an error, results are rolled back; the failure and the findings are published either way."""
    flow = tracker.flow
    try:
        with writing(home, flow) as db:
            run, parameters = Run(db, tracker, home), to_json(tracker.parameters, exclude_none=True)
            runs.start_run(db, run.id, flow, parameters.decode(), config, VERSION)
            try:
                with db.transaction():
                    yield run
                    # With the results, as a file that counts as read never yields its findings again.
                    problems = run.findings.problems
                    status = "completed" if not problems else "partial" if run.symbols else "failed"
                    _finish(run, status, problems)
            except BaseException as error:
                with db.transaction():
                    _finish(run, "failed", [*run.findings.problems, *problems_of(error)])
                raise
            for step in run.after_commit:
                step()
    except BaseException:
        log.info("%s: failed", flow)
        raise
    log.info("%s: %s", flow, status)  # only now is it published
    if status != "failed":
        tracker.announce(home, status, run.symbols)


def _finish(run: Run, status: str, problems: list[Problem]) -> None:
    checks, quarantined = (
        pd.concat(parts or [pd.DataFrame()], ignore_index=True)
        for parts in (run.findings.checks, run.findings.quarantined)
    )
    runs.store_findings_of_run(run.db, run.id, _totals(checks), quarantined)
    record_end(run.db, run.id, status, problems)


def record_end(db: Database, run_id: str, status: str, problems: list[Problem]) -> None:
    described = ("\n".join(map(str, problems)), to_json(problems).decode()) if problems else (None, None)
    runs.finish_run(db, run_id, status, *described)


def _totals(checks: pd.DataFrame) -> pd.DataFrame:
    """One row for a symbol that met an expectation in several files or pieces."""
    if checks.empty:
        return checks
    how = {
        "success": "min",
        "checked_rows": "sum",
        "failed_rows": "sum",
        "finding": "last",
        "example": "last",
    }
    key = ["stage", "symbol", "expectation", "severity"]
    return checks.groupby(key, as_index=False, dropna=False, sort=False).agg(how)


def report_checks(run: Run, checks: list[pd.DataFrame]) -> None:
    """Show what a stage's suites found, in the log and to the tracker."""
    for stage, rows in pd.concat(checks).groupby("stage", sort=False) if checks else ():
        summary = _summary(rows)
        run.tracker.show_table(f"quality-{stage}", summary, f"Great Expectations after {stage}")
        failed = summary[(summary.failed_rows > 0) & (stage != CALENDAR_CHECKS)]
        for row in failed.head(FINDINGS_SHOWN).itertuples():
            action = "quarantined" if row.severity == "error" else "flagged"
            example = ", ".join(part for part in (row.symbol, row.example) if isinstance(part, str))
            log.warning(
                "%s: %s %s: %s (%s)", stage, count(row.failed_rows, "row"), action, row.finding, example
            )


def _summary(checks: pd.DataFrame) -> pd.DataFrame:
    """A row for each expectation, with the example of the symbol that failed it most."""
    return (
        checks.reset_index(drop=True)
        .sort_values("failed_rows", kind="stable")
        .assign(symbol=lambda checks: checks.symbol.where(~checks.success))
        .groupby(["severity", "expectation"], as_index=False)
        .agg(
            checked_rows=("checked_rows", "sum"),
            failed_rows=("failed_rows", "sum"),
            finding=("finding", "last"),
            symbols=("symbol", "nunique"),
            symbol=("symbol", "last"),
            example=("example", "last"),
        )
    )
