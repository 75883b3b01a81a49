"""What the chains stage reads and writes. A chain is a symbol's quotes of one date."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa

from warehouse.database import Database

RESULTS = ("option_chains", "option_expiries", "option_smiles", "dropped_option_quotes")
#: A chain repeats the last if this share of the contracts that both have bids for are unchanged.
REPEATED_SHARE, LEAST_COMPARED = 0.99, 10


def mark_chains_due(db: Database, changed: str) -> None:
    """`changed` is a relation. A chain is judged against the last, so the next one is due too."""
    db.execute(
        f"""INSERT INTO option_chains_due
            WITH own AS (SELECT DISTINCT symbol, date FROM {changed})
            FROM (FROM own UNION
                  SELECT c.symbol, c.date FROM own ASOF JOIN option_chains AS c
                  ON c.symbol = own.symbol AND own.date < c.date)
            EXCEPT FROM option_chains_due"""
    )


def chains_due(db: Database, settings: str) -> pd.DataFrame:
    """Those with changed quotes, and all of a symbol that was computed with other settings or calendar.

    Each has its `calendar`, its number of `quotes`, and the `last_date` before it that has a chain.
    """
    if not db.scalar(
        "SELECT count(*) FROM (SELECT symbol FROM option_series UNION SELECT symbol FROM option_chains_due)"
    ):
        return pd.DataFrame(columns=["symbol", "date", "calendar", "last_date", "quotes"])
    db.execute(
        """CREATE OR REPLACE TEMP TABLE wanted AS
           SELECT symbol, CAST(json_merge_patch($settings, json_object('calendar', calendar)) AS VARCHAR)
                  AS computed_with FROM symbols""",
        settings=settings,
    )
    db.execute(
        """INSERT INTO option_chains_due
           SELECT symbol, date FROM option_chains
           WHERE symbol IN (SELECT symbol FROM option_series ANTI JOIN wanted USING (symbol, computed_with))
           EXCEPT FROM option_chains_due;
           UPDATE option_series AS old SET computed_with = new.computed_with FROM wanted AS new
           WHERE old.symbol = new.symbol AND old.computed_with <> new.computed_with;
           INSERT INTO option_series SELECT symbol, NULL, false, computed_with FROM wanted
           SEMI JOIN option_chains_due USING (symbol) ANTI JOIN option_series USING (symbol);
           DROP TABLE wanted"""
    )
    return db.frame(
        """WITH sizes AS (
               SELECT symbol, date, count(*) AS quotes FROM option_quotes
               SEMI JOIN option_chains_due USING (symbol, date) GROUP BY ALL
           ), known AS (
               SELECT symbol, date FROM option_chains ANTI JOIN option_chains_due USING (symbol, date)
               UNION ALL SELECT symbol, date FROM sizes
           ), ordered AS (
               SELECT *, lag(date) OVER (PARTITION BY symbol ORDER BY date) AS last_date FROM known
           )
           SELECT symbol, date, calendar, last_date, coalesce(quotes, 0) AS quotes
           FROM option_chains_due JOIN symbols USING (symbol)
           LEFT JOIN sizes USING (symbol, date) LEFT JOIN ordered USING (symbol, date)
           ORDER BY date, symbol"""
    )


def _among(chains: pd.DataFrame) -> str:
    """Rows of the view `chosen`. The span lets a scan skip the rest of a long table."""
    return f"""date BETWEEN DATE '{chains.date.min():%Y-%m-%d}' AND DATE '{chains.date.max():%Y-%m-%d}'
               AND EXISTS (FROM chosen WHERE chosen.symbol = own.symbol AND chosen.date = own.date)"""


def quotes_of(db: Database, chains: pd.DataFrame) -> pd.DataFrame:
    with db.view("chosen", chains):
        return db.table(
            f"""SELECT symbol, CAST(date AS TIMESTAMP) AS date, root, strike, kind, bid, ask, settlement,
                       CAST(expiration_date AS TIMESTAMP) AS expiration_date, exercise, underlying_price,
                       epoch(quote_time) / 3600 AS hour
                FROM option_quotes AS own WHERE {_among(chains)}
                ORDER BY symbol, date, root, expiration_date, strike, kind"""
        ).to_pandas()


def repeated_chains(db: Database, chains: pd.DataFrame) -> set[tuple[str, pd.Timestamp]]:
    """Those whose prices are the same as on their `last_date`."""
    chains = chains.dropna(subset="last_date")
    if chains.empty:
        return set()
    with db.view("chosen", chains):
        found = db.frame(
            """SELECT c.symbol, c.date FROM chosen AS c
               JOIN option_quotes AS new ON new.symbol = c.symbol AND new.date = c.date
               JOIN option_quotes AS old ON old.symbol = c.symbol AND old.date = c.last_date
                AND old.root = new.root AND old.expiration_date = new.expiration_date
                AND old.strike = new.strike AND old.kind = new.kind
               WHERE new.date BETWEEN $first AND $last AND old.date BETWEEN $first AND $last
                 AND old.bid > 0 AND new.bid > 0
               GROUP BY ALL
               HAVING count(*) >= $least
                  AND count(*) FILTER (old.bid = new.bid AND old.ask = new.ask) >= $share * count(*)""",
            first=chains.last_date.min().date(),
            last=chains.date.max().date(),
            least=LEAST_COMPARED,
            share=REPEATED_SHARE,
        )
    return set(zip(found.symbol, found.date, strict=True))


def store_chains(db: Database, chains: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> None:
    """A chain that has quotes and no row in `tables` loses its old results, and stays due."""
    with db.view("chosen", chains):
        for table in RESULTS:
            db.execute(f"DELETE FROM {table} AS own WHERE {_among(chains)}")
            if table in tables:
                db.append(table, pa.Table.from_pandas(tables[table], preserve_index=False))
        db.execute(
            """DELETE FROM option_chains_due WHERE (symbol, date) IN (
                   SELECT symbol, date FROM option_chains SEMI JOIN chosen USING (symbol, date)
                   UNION ALL SELECT symbol, CAST(date AS DATE) FROM chosen WHERE quotes = 0
               )"""
        )


def chain_series(db: Database) -> pd.DataFrame:
    """By `symbol`: its stored choice, whether it has an ingested series, and what its first chain gives."""
    return db.frame(
        """WITH firsts AS (
               SELECT symbol, arg_min(vix IS NOT NULL, date) AS begins_with_vix FROM option_chains
               WHERE is_trading_day AND coalesce(vix, at_the_money) IS NOT NULL GROUP BY symbol
           )
           SELECT symbol, composite, feeds_implied, coalesce(begins_with_vix, false) AS begins_with_vix,
                  NOT feeds_implied AND symbol IN (SELECT symbol FROM implied_volatility) AS has_ingested
           FROM option_series LEFT JOIN firsts USING (symbol) ORDER BY symbol"""
    )


def composite_series(db: Database, symbol: str, composite: str) -> pd.DataFrame:
    """A row per trading day. `composite` is a column of `option_chains`, never a user's text."""
    return db.frame(
        f"""SELECT symbol, date, {composite} AS volatility, note FROM option_chains
            WHERE symbol = $symbol AND is_trading_day ORDER BY date""",
        symbol=symbol,
    )


def store_series(db: Database, symbol: str, composite: str, feeds_implied: bool) -> None:
    db.execute(
        "UPDATE option_series SET composite = $composite, feeds_implied = $feeds WHERE symbol = $symbol",
        symbol=symbol,
        composite=composite,
        feeds=feeds_implied,
    )


def symbols_with_chains_alone(db: Database) -> list[str]:
    query = "SELECT symbol FROM option_series ANTI JOIN daily_measures USING (symbol) ORDER BY symbol"
    return list(db.frame(query).symbol)
