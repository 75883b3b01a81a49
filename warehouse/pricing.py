"""What the pricing of options reads and writes."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from warehouse.database import Database
from warehouse.revisions import supersede

TABLES = ("option_valuations", "option_prices")
KEY = ["symbol", "valuation_date", "model"]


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
    return db.frame(f"SELECT {', '.join(KEY)}, settings, data_hash FROM option_valuations ORDER BY ALL")


def store_valuations(
    db: Database, scope: pd.DataFrame, tables: Mapping[str, pd.DataFrame], run_id: str
) -> None:
    """Replace all that is stored for each `KEY` of `scope`."""
    for table in TABLES:
        supersede(db, table, tables[table], scope, run_id)
