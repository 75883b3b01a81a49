"""Store market data, and remember what has to be recomputed because of it."""

from dataclasses import dataclass

import pandas as pd

from warehouse.database import Database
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
    #: Days or bars for which two files of this run gave different values.
    contested: int


class Staging:
    """Collects the rows of a run's files, so that a day given twice is stored once: the later file wins."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._tables: list[str] = []
        self._files = 0

    def add(self, table: str, rows: pd.DataFrame) -> None:
        if table not in self._tables:
            self._tables.append(table)
            self._db.execute(
                f"""CREATE OR REPLACE TEMP TABLE staged_{table} AS
                    SELECT * EXCLUDE (run_id), 0 AS file_number FROM {table} LIMIT 0"""
            )
        self._files += 1
        self._db.append(f"staged_{table}", rows.assign(file_number=self._files))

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
    # A bar's trading date can be the day before its date in UTC.
    first_date = "min(date)" if time == "date" else "CAST(min(ts) AS DATE) - 1"
    changed = db.frame(f"SELECT symbol, {first_date} AS date FROM changes GROUP BY symbol")
    if table == "implied_volatility":
        mark_results_due(db, changed)
    else:
        _mark_due(db, "symbols", "measures_due_from", changed)
    db.execute(f"DROP TABLE changes; DROP TABLE staged_{table}")
    return Merged(stored - revised, revised, contested)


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


def mark_results_due(db: Database, changed: pd.DataFrame) -> None:
    """Fits, forecasts and backtests of each `symbol` have to be redone from its `date` on."""
    _mark_due(db, "symbols", "forecasts_due_from", changed)
    _mark_due(db, "backtests", "due_from", changed)


def _mark_due(db: Database, table: str, column: str, changed: pd.DataFrame) -> None:
    if not changed.empty:
        with db.view("changed", changed):
            db.execute(
                f"""UPDATE {table} SET {column} = least({column}, CAST(changed.date AS DATE))
                    FROM changed WHERE changed.symbol = {table}.symbol"""
            )


def known_calendars(db: Database) -> dict[str, str | None]:
    return dict(db.execute("SELECT symbol, calendar FROM symbols ORDER BY symbol").fetchall())


def store_symbols(db: Database, symbols: pd.DataFrame) -> None:
    """Add or update symbols. Another calendar changes sessions and annualisation, so all is due again."""
    with db.view("given", symbols):
        recalendared = db.frame(
            """SELECT symbol, DATE '1700-01-01' AS date FROM symbols AS old JOIN given AS new USING (symbol)
               WHERE CAST(new.calendar AS VARCHAR) IS DISTINCT FROM old.calendar"""
        )
        db.execute(
            """UPDATE symbols AS old
               SET calendar = new.calendar, days_per_year = new.days_per_year,
                   description = coalesce(CAST(new.description AS VARCHAR), old.description)
               FROM given AS new WHERE new.symbol = old.symbol;
               INSERT INTO symbols BY NAME FROM given ANTI JOIN symbols USING (symbol)"""
        )
    _mark_due(db, "symbols", "measures_due_from", recalendared)
    mark_results_due(db, recalendared)


def file_fingerprints(db: Database) -> dict[str, str]:
    return dict(db.execute("SELECT path, fingerprint FROM source_files").fetchall())


def store_source_file(db: Database, run_id: str, path: str, fingerprint: str, detected: str) -> None:
    db.execute("DELETE FROM source_files WHERE path = $path", path=path)
    db.execute(
        "INSERT INTO source_files VALUES ($run_id, $path, $fingerprint, $detected)",
        run_id=run_id,
        path=path,
        fingerprint=fingerprint,
        detected=detected,
    )
