"""Merge new market data into what is stored."""

from dataclasses import dataclass

import pandas as pd

from warehouse.database import Database
from warehouse.due import mark_measures_due, mark_results_due
from warehouse.revisions import archive, same

TIME_COLUMN = {
    "daily_prices": "date",
    "intraday_prices": "ts",
    "implied_volatility": "date",
    "supplied_measures": "date",
}


@dataclass(frozen=True)
class Merged:
    new: int
    revised: int
    removed: int
    #: Days or bars for which two files of this run gave different values.
    contested: int


class Staging:
    """Collects the rows of a run's files, so that a day given twice is stored once: the later file wins."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._tables: list[str] = []
        self._files = 0

    def add(
        self, table: str, rows: pd.DataFrame, is_incidental: bool = False, replaces: bool = False
    ) -> None:
        if table not in self._tables:
            self._tables.append(table)
            self._db.execute(
                f"""CREATE OR REPLACE TEMP TABLE staged_{table} AS
                    SELECT * EXCLUDE (run_id), 0 AS file_number, false AS is_incidental, false AS replaces
                    FROM {table} LIMIT 0"""
            )
        self._files += 1
        self._db.append(
            f"staged_{table}",
            rows.assign(file_number=self._files, is_incidental=is_incidental, replaces=replaces),
        )

    def merge(self, run_id: str) -> dict[str, Merged]:
        return {table: _merge(self._db, table, run_id) for table in self._tables}


def _merge(db: Database, table: str, run_id: str) -> Merged:
    """A row that contradicts the stored one replaces it whole; one that agrees can only fill its gaps."""
    time = TIME_COLUMN[table]
    values = [name for name in db.columns(table) if name not in ("symbol", time, "run_id")]
    same_key = same(["symbol", time])
    contradicts = " OR ".join(f"coalesce(old.{name} <> new.{name}, false)" for name in values)

    def merged(name: str) -> str:
        return f"CASE WHEN {contradicts} THEN new.{name} ELSE coalesce(new.{name}, old.{name}) END"

    removed = _remove_unlisted(db, table, time, run_id)
    _drop_poorer_rows(db, table, time, values)
    contested = _settle_overlaps(db, f"staged_{table}", time, values)
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE changes AS
            SELECT new.symbol, new.{time}, {", ".join(f"{merged(name)} AS {name}" for name in values)}
            FROM staged_{table} AS new LEFT JOIN {table} AS old ON {same_key}
            WHERE {" OR ".join(f"({merged(name)}) IS DISTINCT FROM old.{name}" for name in values)}"""
    )
    revised = archive(db, table, f"EXISTS (FROM changes AS new WHERE {same_key})", run_id)
    stored = db.scalar(
        f"INSERT INTO {table} BY NAME SELECT *, $run_id AS run_id FROM changes ORDER BY symbol, {time}",
        run_id=run_id,
    )
    _mark_due(db, table, "changes")
    db.execute(f"DROP TABLE changes; DROP TABLE staged_{table}")
    return Merged(stored - revised, revised, removed, contested)


def _settle_overlaps(db: Database, staged: str, time: str, values: list[str]) -> int:
    """Leave one staged row per key: all that is known if the files agree, else the later file's row."""
    disagree = " OR ".join(f"coalesce(min({name}) <> max({name}), false)" for name in values)
    settled = ", ".join(
        f"CASE WHEN {disagree} THEN arg_max_null({name}, file_number) ELSE max({name}) END AS {name}"
        for name in values
    )
    db.execute(
        f"""CREATE OR REPLACE TEMP TABLE settled AS
            SELECT symbol, {time}, {settled}, {disagree} AS contested
            FROM {staged} GROUP BY symbol, {time} HAVING count(*) > 1;
            DELETE FROM {staged} AS old WHERE EXISTS (FROM settled AS new WHERE {same(["symbol", time])});
            INSERT INTO {staged} BY NAME SELECT * EXCLUDE (contested) FROM settled"""
    )
    return int(db.scalar("SELECT count(*) FROM settled WHERE contested"))


def _drop_poorer_rows(db: Database, table: str, time: str, values: list[str]) -> None:
    """A price that only came along with a measure gives way to a fuller row, whichever came first."""
    is_fuller = " OR ".join(f"(old.{name} IS NOT NULL AND new.{name} IS NULL)" for name in values)
    db.execute(
        f"""DELETE FROM staged_{table} AS new WHERE is_incidental AND NOT replaces AND EXISTS (
                FROM (FROM {table} UNION ALL BY NAME FROM staged_{table}) AS old
                WHERE {same(["symbol", time])} AND ({is_fuller})
            )"""
    )


def _remove_unlisted(db: Database, table: str, time: str, run_id: str) -> int:
    """For symbols that are being replaced, archive the stored rows that no file of this run has."""
    is_unlisted = f"""symbol IN (SELECT symbol FROM staged_{table} WHERE replaces)
                      AND NOT EXISTS (FROM staged_{table} AS new WHERE {same(["symbol", time])})"""
    _mark_due(db, table, f"(FROM {table} AS old WHERE {is_unlisted})")
    return archive(db, table, is_unlisted, run_id)


def _mark_due(db: Database, table: str, changed_rows: str) -> None:
    # A bar's trading date can be the day before its date in UTC.
    first_date = "min(date)" if TIME_COLUMN[table] == "date" else "CAST(min(ts) AS DATE) - 1"
    changed = db.frame(f"SELECT symbol, {first_date} AS date FROM {changed_rows} GROUP BY symbol")
    (mark_results_due if table == "implied_volatility" else mark_measures_due)(db, changed)


def rebased_symbols(db: Database, rows: pd.DataFrame) -> dict[str, float]:
    """Symbols whose first two new daily closes are the stored ones times one factor, with that factor.

    Their history was adjusted anew, and joining the new rows to the old would make a false return.
    """
    with db.view("offered", rows[["symbol", "date", "close", "adj_close"]]):
        return dict(
            db.execute(
                """WITH first_two AS (
                       FROM offered QUALIFY row_number() OVER (PARTITION BY symbol ORDER BY date) <= 2
                   ), shifts AS (
                       SELECT symbol, date,
                              ln(coalesce(new.adj_close / old.adj_close, new.close / old.close)) AS shift
                       FROM first_two AS new JOIN daily_prices AS old USING (symbol, date)
                   )
                   SELECT symbol, exp(avg(shift)) FROM shifts GROUP BY symbol
                   HAVING count(shift) = 2 AND abs(avg(shift)) > 5e-4
                      AND max(shift) - min(shift) < 0.1 * abs(avg(shift))
                      AND min(date) > (SELECT min(date) FROM daily_prices WHERE symbol = shifts.symbol)"""
            ).fetchall()
        )
