"""One run of a flow: a single transaction under the writer lock, and the record of how it went."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import httpx
import pandas as pd
from prefect.artifacts import create_table_artifact
from prefect.exceptions import TerminationSignal
from prefect.runtime import flow_run
from pydantic_core import to_json

from tasks.core.text import count
from tasks.core.validate import Findings
from tasks.core.workers import Threads, Workers
from warehouse import runs
from warehouse.database import Database
from warehouse.files import writing

log = logging.getLogger("volcast")

VERSION = version("volcast")
FINDINGS_SHOWN = 8


@dataclass
class Run:
    id: str
    flow: str
    db: Database
    findings: Findings = field(default_factory=Findings)
    #: The symbols that it works on.
    symbols: list[str] = field(default_factory=list)
    #: Settings that do not fit the warehouse. Everything else is stored, and then they are a usage error.
    mistakes: list[str] = field(default_factory=list)
    #: What a person should hear of at once, although the run goes on.
    alerts: list[str] = field(default_factory=list)
    home: Path = Path()
    #: What has to wait until its results are safe.
    after_commit: list[Callable[[], None]] = field(default_factory=list)
    workers: Workers = field(default_factory=Threads)


@contextmanager
def recorded_run(home: Path, flow: str, parameters: dict[str, Any], config: str) -> Iterator[Run]:
    """On an error, results are rolled back; the failure and the findings are published either way."""
    try:
        with writing(home, flow) as db:
            run = Run(str(flow_run.id), flow, db, home=home)
            runs.start_run(db, run.id, flow, to_json(parameters, exclude_none=True).decode(), config, VERSION)
            try:
                with db.transaction():
                    yield run
                    # With the results, as a file that counts as read never yields its findings again.
                    problems = [*run.findings.problems, *run.mistakes]
                    status = "completed" if not problems else "partial" if run.symbols else "failed"
                    _finish(run, status, problems)
            except BaseException as error:
                with db.transaction():
                    _finish(run, "failed", [*run.findings.problems, _cause(error)])
                raise
            for step in run.after_commit:
                step()
    except BaseException:
        log.info("%s: failed", flow)
        raise
    log.info("%s: %s", flow, status)  # only now is it published


def _finish(run: Run, status: str, problems: list[str]) -> None:
    checks, quarantined = (
        pd.concat(parts or [pd.DataFrame()], ignore_index=True)
        for parts in (run.findings.checks, run.findings.quarantined)
    )
    runs.finish_run(run.db, run.id, status, "\n".join(problems) or None, _totals(checks), quarantined)


def _cause(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt | TerminationSignal):
        return "stopped by a signal"
    return str(error) or type(error).__name__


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


def attach_table(rows: pd.DataFrame, key: str, description: str) -> None:
    """Show rows with the run in Prefect. The warehouse is the record, so a failure here fails nothing."""
    try:
        table = json.loads(rows.to_json(orient="records"))
        create_table_artifact(table, key=re.sub("[^a-z0-9]+", "-", key), description=description)
    except httpx.HTTPError as error:
        log.warning("Prefect did not take the artifact %s: %s", key, type(error).__name__)


def report_checks(run: Run, stage: str) -> None:
    """Show what a stage's suite found, in the log and as a Prefect artifact."""
    parts = [part for part in run.findings.checks if part.stage.iloc[0] == stage]
    if not parts:
        return
    summary = (
        pd.concat(parts)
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
    attach_table(summary, f"quality-{stage}", f"Great Expectations after {stage}")
    for row in summary[summary.failed_rows > 0].head(FINDINGS_SHOWN).itertuples():
        action = "quarantined" if row.severity == "error" else "flagged"
        example = ", ".join(part for part in (row.symbol, row.example) if isinstance(part, str))
        log.warning("%s: %s %s: %s (%s)", stage, count(row.failed_rows, "row"), action, row.finding, example)
