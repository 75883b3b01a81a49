"""Write rows so that the same input changes nothing and a replaced row is kept."""

from collections.abc import Sequence

import pandas as pd

from warehouse.database import Database


def archive(db: Database, table: str, condition: str, run_id: str, owner: str = "symbol") -> int:
    """Move the rows of `table` (called `old` in the condition) to `revisions`, and count them.

    They are filed under the name in their column `owner`.
    """
    db.execute(
        f"""INSERT INTO revisions
            SELECT $run_id, '{table}', {owner}, to_json(old) FROM {table} AS old WHERE {condition}""",
        run_id=run_id,
    )
    return int(db.scalar(f"DELETE FROM {table} AS old WHERE {condition}"))


def same(columns: Sequence[str]) -> str:
    """SQL that is true where `old` and `new` agree on these columns."""
    return " AND ".join(f"old.{name} IS NOT DISTINCT FROM new.{name}" for name in columns)


def supersede(
    db: Database, table: str, rows: pd.DataFrame, scope: pd.DataFrame, run_id: str, owner: str = "symbol"
) -> None:
    """Make `rows` the content of the part of `table` that matches a row of `scope`.

    All `rows` must lie in that part. Those that are there already keep the id of the run that made them.
    """
    if scope.empty:
        return
    equal = same([name for name in db.columns(table) if name != "run_id"])
    db.execute(f"CREATE OR REPLACE TEMP TABLE results AS FROM {table} LIMIT 0")
    db.append("results", rows.assign(run_id=run_id))
    is_recent = _not_before(scope)
    with db.view("scope", scope):
        in_scope = f"{is_recent} AND EXISTS (FROM scope AS new WHERE {same(list(scope.columns))})"
        archive(db, table, f"{in_scope} AND NOT EXISTS (FROM results AS new WHERE {equal})", run_id, owner)
    db.execute(
        f"""INSERT INTO {table} FROM results AS new
            WHERE NOT EXISTS (FROM {table} AS old WHERE {is_recent} AND {equal})"""
    )


def _not_before(scope: pd.DataFrame) -> str:
    """SQL that lets a scan skip the years before the scope's dates."""
    days = scope.select_dtypes("datetime").dropna(axis=1)
    return " AND ".join(["true", *(f"old.{name} >= DATE '{days[name].min():%Y-%m-%d}'" for name in days)])
