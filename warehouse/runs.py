"""The record of runs and of what their checks found."""

from datetime import UTC, datetime
from typing import Any

import pandas as pd

from warehouse.database import Database
from warehouse.revisions import same

#: Whether a run was limited to given files, symbols or stages.
IS_PARTIAL = (
    "(coalesce(parameters ->> 'paths', parameters ->> 'symbols', parameters ->> 'stages') IS NOT NULL)"
)


def start_run(db: Database, run_id: str, flow: str, parameters: str, config: str, version: str) -> None:
    # The caller holds the writer lock, so a run that still seems to be going has died.
    db.execute("UPDATE runs SET status = 'interrupted' WHERE status = 'running'")
    for table in ("runs", "quality_checks"):  # a retry has the id of the attempt that failed
        db.execute(f"DELETE FROM {table} WHERE run_id = $run_id", run_id=run_id)
    db.execute(
        """INSERT INTO runs
               (run_id, flow, status, started_at, parameters, config, volcast_version, run_number)
           SELECT $run_id, $flow, 'running', now(), $parameters, $config, $version,
                  coalesce(max(run_number), 0) + 1 FROM runs""",
        run_id=run_id,
        flow=flow,
        parameters=parameters,
        config=config,
        version=version,
    )


def store_findings_of_run(db: Database, run_id: str, checks: pd.DataFrame, rejected: pd.DataFrame) -> None:
    db.append("quality_checks", checks.assign(run_id=run_id))
    if not rejected.empty:
        _quarantine(db, rejected.assign(run_id=run_id))


def finish_run(db: Database, run_id: str, status: str, message: str | None, problems: str | None) -> None:
    """`problems` is JSON, and `message` the same as text."""
    db.execute(
        """UPDATE runs SET status = $status, message = $message, problems = $problems, finished_at = $now
           WHERE run_id = $run_id""",
        now=datetime.now(UTC),  # SQL's is the start of the transaction
        status=status,
        message=message,
        problems=problems,
        run_id=run_id,
    )


def _quarantine(db: Database, rows: pd.DataFrame) -> None:
    """A row that is listed already is not listed again, but gets its id if an older release gave none."""
    is_same_row = same(["source", "reason", "row_data", "symbol"])
    db.execute("CREATE OR REPLACE TEMP TABLE rejected AS FROM quarantine LIMIT 0")
    db.append("rejected", rows)
    db.execute(
        f"""UPDATE quarantine AS old SET suspect_id = new.suspect_id FROM rejected AS new
            WHERE {is_same_row} AND old.suspect_id IS NULL AND new.suspect_id IS NOT NULL;
            INSERT INTO quarantine FROM rejected AS new
            WHERE NOT EXISTS (FROM quarantine AS old WHERE {is_same_row})"""
    )


def last_whole_runs(db: Database, now: datetime) -> dict[str, datetime]:
    """By flow, when it last stored results from the newest data of all symbols.

    A time after `now` is from a wrong clock, and does not say when the run took place.
    """
    rows = db.table(
        f"""SELECT flow, arg_max(finished_at, run_number) AS finished_at FROM runs
           WHERE status IN ('completed', 'partial') AND finished_at <= $now
             AND NOT {IS_PARTIAL} AND (parameters ->> 'as_of') IS NULL
           GROUP BY flow""",
        now=now,
    )
    return {row["flow"]: row["finished_at"] for row in rows.to_pylist()}


def last_run_of_each_kind(db: Database) -> list[dict[str, Any]]:
    """By flow, and by whether it was limited to some files, symbols or stages. The newest first."""
    return db.table(
        f"""SELECT flow, (parameters ->> 'paths') IS NOT NULL AS has_paths, {IS_PARTIAL} AS is_partial,
                  status, started_at, message, problems
           FROM runs
           QUALIFY row_number() OVER (PARTITION BY flow, has_paths, is_partial ORDER BY run_number DESC) = 1
           ORDER BY run_number DESC"""
    ).to_pylist()
