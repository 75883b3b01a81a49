"""What the diagnose stage reads and writes."""

from collections.abc import Mapping

import pandas as pd

from warehouse.database import Database
from warehouse.revisions import supersede

TABLES = ("diagnoses", "memory_estimates", "autocorrelation_sums", "variance_regimes")


def stored_diagnoses(db: Database, symbols: list[str]) -> pd.DataFrame:
    return db.frame(
        "SELECT symbol, diagnosis_date, data_hash FROM diagnoses WHERE symbol IN (SELECT unnest($symbols))",
        symbols=symbols,
    )


def store_diagnoses(
    db: Database, scope: pd.DataFrame, tables: Mapping[str, pd.DataFrame], run_id: str
) -> None:
    """Replace all that is stored for each `symbol` and `diagnosis_date` of `scope`."""
    for table in TABLES:
        supersede(db, table, tables[table], scope, run_id)
