"""The record of runs and of what their checks found."""

import pandas as pd

from warehouse.database import Database


def start_run(db: Database, run_id: str, flow: str, parameters: str, version: str) -> None:
    # The caller holds the writer lock, so a run that still seems to be going has died.
    db.execute("UPDATE runs SET status = 'interrupted' WHERE status = 'running'")
    db.execute("DELETE FROM runs WHERE run_id = $run_id", run_id=run_id)  # Prefect retries under the same id
    db.execute(
        "INSERT INTO runs VALUES ($run_id, $flow, 'running', now(), NULL, $parameters, NULL, $version)",
        run_id=run_id,
        flow=flow,
        parameters=parameters,
        version=version,
    )


def finish_run(
    db: Database, run_id: str, status: str, message: str | None, checks: pd.DataFrame, rejected: pd.DataFrame
) -> None:
    db.append("quality_checks", checks.assign(run_id=run_id))
    if not rejected.empty:
        with db.view("rejected", rejected.assign(run_id=run_id)):
            db.execute(
                """INSERT INTO quarantine BY NAME FROM rejected AS new
                   WHERE NOT EXISTS (
                       FROM quarantine AS old
                       WHERE old.source = new.source AND old.reason = new.reason
                         AND old.row_data = new.row_data
                         AND old.symbol IS NOT DISTINCT FROM CAST(new.symbol AS VARCHAR)
                   )"""
            )
    db.execute(
        "UPDATE runs SET status = $status, message = $message, finished_at = now() WHERE run_id = $run_id",
        status=status,
        message=message,
        run_id=run_id,
    )
