"""What the diagnostics, the pricing of options and the studies read and write."""

from datetime import date

import pandas as pd
import pyarrow as pa

from warehouse.database import Database

#: By study: the table of its results, and what is printed of them.
STUDY_TABLES = {"implied": "implied_study", "long-memory": "long_memory_study", "long-run": "long_run_errors"}
PRINTED = {
    "implied": "FROM implied_study WHERE study_id = $id ORDER BY rowid",
    "long-memory": "FROM long_memory_study WHERE study_id = $id ORDER BY rowid",
    "long-run": """FROM long_run_study JOIN (
                       SELECT study_id, model, min(rowid) AS position FROM long_run_errors GROUP BY ALL
                   ) USING (study_id, model)
                   SELECT * EXCLUDE (position) WHERE study_id = $id
                   ORDER BY estimation_years, period, failures DESC, position, measure""",
}


def chain_dates(db: Database, symbol: str, last: date | None) -> pd.DatetimeIndex:
    """Ascending."""
    query = "SELECT DISTINCT date FROM option_smiles WHERE symbol = $symbol AND date <= $last ORDER BY date"
    return pd.DatetimeIndex(db.frame(query, symbol=symbol, last=last or date.max).date)


def chain_smiles(db: Database, symbol: str, day: pd.Timestamp) -> pd.DataFrame:
    """A row per expiration date and strike. Of two roots, the one that settles last stands for the date."""
    return db.frame(
        """SELECT expiration_date, e.years, forward, rate, rate_source, strike, volatility
           FROM (FROM option_expiries WHERE symbol = $symbol AND date = $day AND strikes > 0
                 QUALIFY row_number() OVER (
                     PARTITION BY expiration_date ORDER BY years DESC, strikes DESC, root) = 1) AS e
           JOIN option_smiles USING (symbol, date, root, expiration_date)
           ORDER BY e.years, expiration_date, strike""",
        symbol=symbol,
        day=day.date(),
    )


def stored_valuations(db: Database) -> pd.DataFrame:
    return db.frame("SELECT symbol, valuation_date, model, settings FROM option_valuations ORDER BY ALL")


def diagnosis_dates(db: Database) -> dict[str, list[date]]:
    return dict(db.execute("SELECT symbol, list(diagnosis_date) FROM diagnoses GROUP BY symbol").fetchall())


def users_of_implied(db: Database, symbol: str) -> list[str]:
    """The other symbols that take their implied volatility from this one."""
    query = "SELECT symbol FROM implied_series WHERE implied_symbol = $name AND symbol <> $name ORDER BY 1"
    return db.frame(query, name=symbol).symbol.tolist()


def store_study_rows(db: Database, table: str, study_id: str, rows: pd.DataFrame) -> None:
    db.execute(f"DELETE FROM {table} WHERE study_id = $id", id=study_id)
    db.append(table, rows.assign(study_id=study_id))


def study_results(db: Database, study: str, study_id: str) -> pa.Table:
    return db.table(PRINTED[study], id=study_id)


def studied_symbols(db: Database, study_id: str) -> pd.DataFrame:
    return db.frame("FROM study_symbols WHERE study_id = $id AND is_used ORDER BY symbol", id=study_id)
