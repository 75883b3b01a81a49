"""What screening reads."""

import pandas as pd

from warehouse import ledger
from warehouse.database import Database
from warehouse.prices import TIME_COLUMN
from warehouse.revisions import CHOSEN
from warehouse.suspects import IS_WITHHELD


def symbols_to_screen(db: Database, table: str) -> pd.DataFrame:
    """Those that are due and have rows or findings in the table.

    `settled` is the last stamp before the first change, and `rows` counts those after it, up to the `last`.
    """
    time = TIME_COLUMN[table]
    return db.frame(
        f"""WITH due AS (
                SELECT symbol, calendar, CAST(due_from AS {db.columns(table)[time]}) AS due_from
                FROM symbols JOIN {ledger.due("screen")} USING (symbol)
            ), stamps AS (
                SELECT symbol, {time} AS stamp, {"bar_seconds" if time == "ts" else "86400"} AS seconds
                FROM {table} UNION ALL
                SELECT symbol, {time}, 86400 FROM suspect_prices
                WHERE table_name = '{table}' AND treatment <> 'refused'
            )
            SELECT symbol, calendar, coalesce(max(stamp) FILTER (stamp < due_from), min(stamp)) AS settled,
                   max(stamp) AS last, count(*) FILTER (stamp >= due_from) AS rows, min(seconds) AS seconds
            FROM stamps JOIN due USING (symbol) GROUP BY symbol, calendar ORDER BY symbol"""
    )


def daily_rows(db: Database, table: str, symbols: list[str]) -> pd.DataFrame:
    """In order of symbol and date. Arrow hands over the text many times faster than a frame does."""
    return db.table(
        f"""SELECT * REPLACE (CAST(date AS TIMESTAMP) AS date) FROM {table}
            WHERE {CHOSEN} ORDER BY symbol, date""",
        symbols=symbols,
    ).to_pandas()


def bars_between(db: Database, symbol: str, start: pd.Timestamp, stop: pd.Timestamp) -> pd.DataFrame:
    query = "FROM intraday_prices WHERE symbol = $symbol AND ts >= $start AND ts < $stop"
    bars = db.table(query, symbol=symbol, start=start, stop=stop).to_pandas()
    is_sorted = bars.ts.is_monotonic_increasing
    return bars if is_sorted else bars.sort_values("ts", ignore_index=True, kind="stable")


def doubted_dates(db: Database, symbols: list[str], except_reasons: list[str]) -> pd.DataFrame:
    """`symbol`, `table_name` and `date` of the findings on all that these symbols' models see."""
    return db.frame(
        f"""SELECT DISTINCT s.symbol, table_name, date
           FROM symbols AS s LEFT JOIN implied_series AS i USING (symbol)
           JOIN suspect_prices AS p
             ON p.symbol = if(table_name = 'implied_volatility', coalesce(implied_symbol, s.symbol), s.symbol)
           WHERE s.{CHOSEN} AND treatment <> 'refused'
             AND reason NOT IN (SELECT unnest($reasons)) ORDER BY ALL""",
        symbols=symbols,
        reasons=except_reasons,
    )


def measuring_of(db: Database, symbol: str) -> tuple[str | None, str, str]:
    """Its calendar, the symbol that holds its implied volatility, and its settings for measures as JSON."""
    [found] = db.execute(
        """SELECT calendar, coalesce(implied_symbol, symbol), coalesce(settings, '{}')
           FROM symbols LEFT JOIN implied_series USING (symbol)
           LEFT JOIN (FROM ledger WHERE stage = 'measure') USING (symbol) WHERE symbol = $symbol""",
        symbol=symbol,
    ).fetchall()
    return found


def findings(db: Database, table: str, symbol: str) -> pd.DataFrame:
    query = "FROM suspect_prices WHERE table_name = $table AND symbol = $symbol AND treatment <> 'refused'"
    return db.frame(query, table=table, symbol=symbol)


def splits(db: Database) -> pd.DataFrame:
    return db.frame("FROM suspect_prices WHERE treatment = 'split'")


def decisions_on(db: Database, symbol: str) -> pd.DataFrame:
    return db.frame("FROM price_decisions WHERE symbol = $symbol", symbol=symbol)


def received_rows(
    db: Database, table: str, symbol: str, first: pd.Timestamp, last: pd.Timestamp
) -> pd.DataFrame:
    """In order of time, with those that are withheld."""
    time, columns = TIME_COLUMN[table], ", ".join(name for name in db.columns(table) if name != "run_id")
    return db.frame(
        f"""FROM (SELECT {columns} FROM {table} UNION ALL
                  SELECT {columns} FROM suspect_prices WHERE table_name = '{table}' AND {IS_WITHHELD})
            WHERE symbol = $symbol AND {time} BETWEEN $first AND $last ORDER BY {time}""",
        symbol=symbol,
        first=first,
        last=last,
    )
