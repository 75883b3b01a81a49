"""Write rows so that the same input changes nothing and a replaced row is kept."""

from collections.abc import Sequence
from datetime import date

import pandas as pd

from warehouse import ledger
from warehouse.database import Database

#: SQL for the rows of the symbols in the list `$symbols`.
CHOSEN = "symbol IN (SELECT unnest($symbols))"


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


def supersede_live(
    db: Database,
    stage: str,
    table: str,
    key: list[str],
    owners: list[str],
    rows: pd.DataFrame,
    kept: pd.DataFrame,
    run_id: str,
) -> None:
    """Supersede what `rows` replace, and whatever else of these `owners` is due for the stage.

    `key` begins with the owner's column, and ends with the date's. What is stored for a `symbol` and `date`
    of `kept` stays, unless `rows` replace it.
    """
    if not owners:
        return
    owner, day, keys = key[0], key[-1], ", ".join(f"old.{name}" for name in key)
    due = f"(FROM {ledger.due(stage)} WHERE {CHOSEN})"
    # As a constant, it lets the scan skip the years before.
    oldest = db.scalar(f"SELECT min(due_from) FROM {due}", symbols=owners) or date.max
    scope = db.frame(
        f"""SELECT DISTINCT {keys} FROM {table} AS old JOIN {due} AS due ON due.symbol = old.{owner}
            WHERE {day} >= due_from AND {day} >= $oldest""",
        symbols=owners,
        oldest=oldest,
    )
    if not kept.empty and not scope.empty:
        scope = scope[~pd.MultiIndex.from_frame(scope[[owner, day]]).isin(pd.MultiIndex.from_frame(kept))]
    if not rows.empty:
        scope = pd.concat([scope, rows[key].drop_duplicates()])
    supersede(db, table, rows, scope, run_id, owner)


def replace_symbols(db: Database, table: str, symbols: list[str], rows: pd.DataFrame) -> None:
    """Make `rows` all that the table has of these symbols. A table that no migration has made is made now."""
    if not db.scalar("SELECT count(*) FROM duckdb_tables() WHERE table_name = $table", table=table):
        if rows.empty:
            return
        with db.view("new_rows", rows):
            db.execute(f"CREATE TABLE {table} AS FROM new_rows LIMIT 0")
    if symbols:
        db.execute(f"DELETE FROM {table} WHERE {CHOSEN}", symbols=symbols)
    db.append(table, rows)
    ledger.record_change(db, table, pd.DataFrame({"symbol": symbols, "date": ledger.EVER}))
