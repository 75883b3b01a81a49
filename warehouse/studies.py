"""What the studies read and write."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa

from warehouse.database import Database

#: By study: the table of its results, and what is printed of them.
TABLES = {"implied": "implied_study", "long-memory": "long_memory_study", "long-run": "long_run_errors"}
PRINTED = {
    "implied": "FROM implied_study WHERE study_id = $id ORDER BY rowid",
    "long-memory": "FROM long_memory_study WHERE study_id = $id ORDER BY rowid",
    "long-run": """FROM long_run_study JOIN (
                       SELECT study_id, model, min(rowid) AS position FROM long_run_errors GROUP BY ALL
                   ) USING (study_id, model)
                   SELECT * EXCLUDE (position) WHERE study_id = $id
                   ORDER BY estimation_years, period, failures DESC, position, measure""",
}


def takers_of_implied(db: Database, symbol: str) -> list[str]:
    """The other symbols that take their implied volatility from this one."""
    query = (
        "SELECT symbol FROM implied_series WHERE implied_symbol = $name AND symbol <> $name ORDER BY symbol"
    )
    return db.frame(query, name=symbol).symbol.tolist()


def market_of(db: Database, symbol: str) -> tuple[str, int]:
    """Its calendar, and its trading days a year."""
    query = "SELECT calendar, days_per_year FROM symbols WHERE symbol = $symbol"
    return db.execute(query, symbol=symbol).fetchall()[0]


def is_stored(db: Database, study_id: str, made_of: Mapping[str, str]) -> bool:
    query = f"SELECT {', '.join(made_of)} FROM studies WHERE study_id = $id"
    return db.execute(query, id=study_id).fetchall() == [tuple(made_of.values())]


def store_study(db: Database, study_id: str, header: Mapping[str, str], results: pd.DataFrame) -> None:
    _replace(db, "studies", study_id, pd.DataFrame([header]))
    _replace(db, TABLES[header["study"]], study_id, results)


def store_symbols(db: Database, study_id: str, symbols: pd.DataFrame) -> None:
    _replace(db, "study_symbols", study_id, symbols)


def study_results(db: Database, study: str, study_id: str) -> pa.Table:
    return db.table(PRINTED[study], id=study_id)


def studied_symbols(db: Database, study_id: str) -> pd.DataFrame:
    return db.frame("FROM study_symbols WHERE study_id = $id AND is_used ORDER BY symbol", id=study_id)


def _replace(db: Database, table: str, study_id: str, rows: pd.DataFrame) -> None:
    db.execute(f"DELETE FROM {table} WHERE study_id = $id", id=study_id)
    db.append(table, rows.assign(study_id=study_id))
