"""What the chains stage reads and writes. A chain is a symbol's quotes of one date."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa

from warehouse import ledger
from warehouse.database import Database

RESULTS = ("option_chains", "option_expiries", "option_smiles", "dropped_option_quotes")
#: A chain repeats the last if this share of the contracts that both have bids for are unchanged.
REPEATED_SHARE, LEAST_COMPARED = 0.99, 10
#: The ledger has a row for each chain that is due, so that an old day's quotes leave later ones alone.
DUE = f"(SELECT symbol, due_from AS date FROM {ledger.due('chains')})"


def mark_chains_due(db: Database, changed: str) -> None:
    """`changed` is a relation. A chain is judged against the last, so the next one is due too."""
    db.execute(
        f"""INSERT INTO ledger (stage, symbol, part, inputs, due_from)
            WITH own AS (SELECT DISTINCT symbol, date FROM {changed})
            SELECT 'chains', symbol, CAST(date AS VARCHAR), [], date
            FROM (FROM own UNION
                  SELECT c.symbol, c.date FROM own ASOF JOIN option_chains AS c
                  ON c.symbol = own.symbol AND own.date < c.date)
            ANTI JOIN {DUE} USING (symbol, date)"""
    )


def chains_due(db: Database, settings: str) -> pd.DataFrame:
    """Those with changed quotes, and all of a symbol that was computed with other settings or calendar.

    Each has its `calendar`, its number of `quotes`, and the `last_date` before it that has a chain.
    """
    wanted = db.execute(
        """SELECT symbol, CAST(json_merge_patch($settings, json_object('calendar', calendar)) AS VARCHAR)
           FROM symbols SEMI JOIN (FROM ledger WHERE stage = 'chains') USING (symbol)""",
        settings=settings,
    ).fetchall()
    if not wanted:
        return pd.DataFrame(columns=["symbol", "date", "calendar", "last_date", "quotes"])
    done = ledger.progress(db, "chains")
    for symbol, own in wanted:
        if own != done[symbol].settings:
            with db.view("changed", pd.DataFrame({"symbol": [symbol]})):
                mark_chains_due(db, "option_chains SEMI JOIN changed USING (symbol)")
            ledger.record(db, "chains", [symbol], [], settings=own)
    db.execute(
        f"""INSERT INTO option_series
            SELECT DISTINCT symbol, NULL, false FROM {DUE} ANTI JOIN option_series USING (symbol)"""
    )
    return db.frame(
        f"""WITH sizes AS (
               SELECT symbol, date, count(*) AS quotes FROM option_quotes
               SEMI JOIN {DUE} USING (symbol, date) GROUP BY ALL
           ), known AS (
               SELECT symbol, date FROM option_chains ANTI JOIN {DUE} USING (symbol, date)
               UNION ALL SELECT symbol, date FROM sizes
           ), ordered AS (
               SELECT *, lag(date) OVER (PARTITION BY symbol ORDER BY date) AS last_date FROM known
           )
           SELECT symbol, date, calendar, last_date, coalesce(quotes, 0) AS quotes
           FROM {DUE} JOIN symbols USING (symbol)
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


def clear_chains(db: Database, chains: pd.DataFrame) -> None:
    with db.view("chosen", chains):
        for table in RESULTS:
            db.execute(f"DELETE FROM {table} AS own WHERE {_among(chains)}")
    ledger.record_change(db, "option_smiles", chains[["symbol", "date"]])


def store_chains(db: Database, chains: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> None:
    """These `chains` are done. Their old results have been cleared."""
    for table in RESULTS:
        db.append(table, pa.Table.from_pandas(tables[table], preserve_index=False))
    with db.view("chosen", chains):
        db.execute(
            """DELETE FROM ledger USING chosen
               WHERE stage = 'chains' AND ledger.symbol = chosen.symbol AND due_from = chosen.date"""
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
    query = "UPDATE option_series SET composite = $composite, feeds_implied = $feeds WHERE symbol = $symbol"
    db.execute(query, symbol=symbol, composite=composite, feeds=feeds_implied)


def symbols_with_chains_alone(db: Database) -> list[str]:
    query = "SELECT symbol FROM option_series ANTI JOIN daily_measures USING (symbol) ORDER BY symbol"
    return list(db.frame(query).symbol)
