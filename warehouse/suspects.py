"""Suspect prices: the findings, the rows that they keep out of the price tables, and the user's decisions."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from warehouse.database import Database
from warehouse.ledger import record_change
from warehouse.prices import TIME_COLUMN, value_columns
from warehouse.revisions import CHOSEN, archive, same

PRICE_COLUMNS = ["open", "high", "low", "close", "adj_close"]
#: SQL conditions on `suspect_prices`, with the user's decision taken into account.
IS_NOT_RELEASED = "decision IS DISTINCT FROM 'released'"
IS_WITHHELD = f"treatment = 'withheld' AND {IS_NOT_RELEASED}"
IS_SPLIT = "split_factor IS NOT NULL AND coalesce(decision = 'rejected', treatment = 'split')"

SCREENED_TABLES = ("daily_prices", "intraday_prices", "implied_volatility")
STAMP = ["table_name", "symbol", "date", "ts"]
IS_QUARANTINED = f"({IS_WITHHELD} OR {IS_SPLIT} OR (treatment = 'refused' AND {IS_NOT_RELEASED}))"


def undo_splits(db: Database, table: str, rows: pd.DataFrame) -> pd.DataFrame:
    splits = db.frame(
        f"""SELECT symbol, date, ts, split_factor FROM suspect_prices
            WHERE table_name = $table AND {IS_SPLIT} ORDER BY date, ts""",
        table=table,
    )
    return divide_splits(rows, splits[splits.symbol.isin(rows.symbol.unique())].to_dict("records"))


def divide_splits(rows: pd.DataFrame, splits: list[dict[str, Any]]) -> pd.DataFrame:
    """Put the prices after each split on the basis before it, so that no earlier price changes."""
    if not splits:
        return rows
    time, prices = "ts" if "ts" in rows else "date", rows.columns.intersection(PRICE_COLUMNS)
    factors = pd.Series(1.0, rows.index)
    for split in splits:
        factors[(rows.symbol == split["symbol"]) & (rows[time] >= split[time])] *= split["split_factor"]
    return rows.assign(**{name: rows[name] / factors for name in prices})


def screened_days(db: Database, symbols: list[str]) -> pd.DataFrame:
    """The days whose prices are used in spite of a finding: symbol, date, flag and has_no_return."""
    return db.frame(
        f"""SELECT symbol, date, min(reason) AS flag, bool_or(treatment = 'no_return') AS has_no_return
            FROM suspect_prices
            WHERE treatment IN ('split', 'no_return', 'flagged') AND {IS_NOT_RELEASED}
              AND table_name <> 'implied_volatility' AND {CHOSEN}
            GROUP BY symbol, date ORDER BY symbol, date""",
        symbols=symbols,
    )


@contextmanager
def withheld_rows_restored(db: Database) -> Iterator[None]:
    """Inside, the price tables hold all that was received, so that merging and screening see it whole."""
    for table in _tables_with_withheld_rows(db):
        db.execute(
            f"""INSERT INTO {table} BY NAME SELECT {", ".join(db.columns(table))} FROM suspect_prices
                WHERE table_name = '{table}' AND {IS_WITHHELD}"""
        )
    yield
    for table in _tables_with_withheld_rows(db):
        db.execute(
            f"""DELETE FROM {table} AS old WHERE EXISTS (
                    FROM suspect_prices AS new
                    WHERE table_name = '{table}' AND {IS_WITHHELD} AND {same(["symbol", TIME_COLUMN[table]])}
                )"""
        )


def _tables_with_withheld_rows(db: Database) -> list[str]:
    return db.frame(f"SELECT DISTINCT table_name FROM suspect_prices WHERE {IS_WITHHELD}").table_name.tolist()


def _load(db: Database, name: str, suspects: pd.DataFrame) -> None:
    db.execute(f"CREATE OR REPLACE TEMP TABLE {name} AS FROM suspect_prices LIMIT 0")
    db.append(name, suspects)


def store_refused(db: Database, suspects: pd.DataFrame) -> None:
    _load(db, "refused", suspects.drop_duplicates("suspect_id"))
    db.execute(
        """INSERT INTO suspect_prices FROM refused
           WHERE suspect_id NOT IN (SELECT suspect_id FROM suspect_prices WHERE treatment = 'refused')"""
    )


def store_findings(
    db: Database, table: str, screened: pd.DataFrame, suspects: pd.DataFrame, run_id: str
) -> list[str]:
    """Replace the findings from each `symbol`'s `since` on. Returns the ids of those that are news.

    `suspects` also has the `source` and `line` that go to quarantine with a new one.
    """
    time, outcome = TIME_COLUMN[table], "symbol, date, ts, treatment, reason, split_factor"
    _load(db, "found", suspects)
    with db.view("screened", screened):
        in_scope = f"""table_name = '{table}' AND treatment <> 'refused' AND EXISTS (
                           FROM screened WHERE screened.symbol = old.symbol AND old.{time} >= since)"""
        db.execute(
            f"""CREATE OR REPLACE TEMP TABLE former AS FROM suspect_prices AS old WHERE {in_scope};
                DELETE FROM suspect_prices AS old WHERE {in_scope};
                INSERT INTO suspect_prices FROM found"""
        )
    changed = db.frame(
        f"""SELECT symbol, min(date) - {int(time == "ts")} AS date FROM (
                FROM (SELECT {outcome}, decision FROM former UNION ALL SELECT {outcome}, decision FROM found)
                GROUP BY ALL HAVING count(*) = 1
            ) GROUP BY symbol"""
    )
    record_change(db, table, changed)
    if table != "implied_volatility":
        # Even if today's measures stay the same: a finding decides past vintages, and a forecast's status.
        record_change(db, "daily_measures", changed)

    if db.scalar("SELECT count(*) FROM former"):
        _clear_former(db, table)
    _quarantine(db, table, suspects, run_id)
    return db.frame(
        f"""SELECT suspect_id FROM found AS new WHERE decision IS NULL
            AND NOT EXISTS (FROM former AS old WHERE {same(["symbol", time, "treatment", "reason"])})"""
    ).suspect_id.tolist()


def _clear_former(db: Database, table: str) -> None:
    """A row that its source has corrected stays on record. One that is cleared, or listed anew, does not."""
    same_stamp, same_finding = same(["symbol", TIME_COLUMN[table]]), same(["suspect_id", "reason"])
    db.execute(
        f"""DELETE FROM quarantine WHERE suspect_id IN (
                FROM (
                    SELECT suspect_id FROM former AS old SEMI JOIN found AS new ON {same_stamp} UNION
                    SELECT suspect_id FROM former AS old JOIN {table} AS new
                    USING (symbol, {TIME_COLUMN[table]}, run_id)
                ) EXCEPT
                SELECT suspect_id FROM former AS old
                SEMI JOIN (FROM found WHERE {IS_QUARANTINED}) AS new ON {same_finding}
            )"""
    )


def _quarantine(db: Database, table: str, suspects: pd.DataFrame, run_id: str) -> None:
    """List those of these suspects that are kept out of the results, unless they are listed."""
    if suspects.empty:
        return
    cells = ", ".join(
        f"'{name}', {name}" for name in ("symbol", TIME_COLUMN[table], *value_columns(db, table))
    )
    with db.view("origins", suspects.reindex(columns=["suspect_id", "source", "line"]).drop_duplicates()):
        db.execute(
            f"""INSERT INTO quarantine BY NAME
                SELECT $run_id AS run_id, 'ingest' AS stage, suspect_id, symbol, reason, line,
                       coalesce(CAST(source AS VARCHAR), table_name) AS source,
                       json_object({cells}) AS row_data
                FROM suspect_prices JOIN origins USING (suspect_id) ANTI JOIN quarantine USING (suspect_id)
                WHERE {IS_QUARANTINED}""",
            run_id=run_id,
        )


def suspects_by_id(db: Database, ids: list[str]) -> pd.DataFrame:
    return db.frame(
        "FROM suspect_prices WHERE suspect_id IN (SELECT unnest($ids)) ORDER BY date, ts", ids=ids
    )


def decisions(db: Database) -> pd.DataFrame:
    return db.frame("FROM price_decisions")


def store_decisions(db: Database, decided: pd.DataFrame, run_id: str) -> None:
    """`decided` are suspects with their new `decision`, and whether it `withholds` them."""
    with db.view("decided", decided):
        # Of two rows for one day, only one can be right.
        db.execute(
            f"""DELETE FROM price_decisions AS old WHERE EXISTS (
                    FROM decided AS new WHERE old.suspect_id = new.suspect_id
                    OR ({same(STAMP)} AND old.decision = 'released' AND new.decision = 'released')
                );
                UPDATE suspect_prices AS old SET decision = NULL FROM decided AS new
                WHERE {same(STAMP)} AND old.treatment = 'refused' AND old.decision = 'released'
                  AND new.decision = 'released';
                UPDATE suspect_prices AS old SET decision = new.decision FROM decided AS new
                WHERE old.suspect_id = new.suspect_id AND old.treatment = 'refused';
                DELETE FROM quarantine
                WHERE suspect_id IN (SELECT suspect_id FROM decided WHERE decision = 'released')"""
        )
    db.append("price_decisions", decided.drop_duplicates("suspect_id").assign(run_id=run_id))
    record_change(db, "price_decisions", decided[["symbol", "date"]])


def take_back(db: Database, table: str, refused: pd.DataFrame, run_id: str) -> None:
    """Return impossible rows that had been released to quarantine, unless they were revised since."""
    value = "volatility" if table == "implied_volatility" else "close"
    with db.view("unwanted", refused):
        is_unwanted = f"EXISTS (FROM unwanted AS new WHERE {same(['symbol', TIME_COLUMN[table], value])})"
        archive(db, table, is_unwanted, run_id)
    record_change(db, table, refused[["symbol"]].assign(date=refused.date - pd.Timedelta(days=1)))
    _quarantine(db, table, refused, run_id)
