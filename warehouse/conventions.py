"""How each symbol's files were read, and what a change in that restates."""

import pandas as pd

from warehouse.database import Database
from warehouse.prices import TIME_COLUMN

KEY = "symbol, table_name, convention"
NEWEST = f"""(FROM read_conventions
              QUALIFY row_number() OVER (PARTITION BY {KEY} ORDER BY from_run_number DESC) = 1)"""


def store_conventions(db: Database, given: pd.DataFrame) -> None:
    """Record those that are new or have changed."""
    with db.view("given", given):
        db.execute(
            f"""INSERT INTO read_conventions
                SELECT {KEY}, new.value, new.is_stated,
                       if(old.value IS NULL, 0, (SELECT max(run_number) FROM runs))
                FROM given AS new LEFT JOIN {NEWEST} AS old USING ({KEY})
                WHERE old.value IS NULL OR old.value <> new.value OR old.is_stated <> new.is_stated"""
        )


def restating_changes(db: Database, given: pd.DataFrame, run_id: str) -> pd.DataFrame:
    """Those of `given` by which this run has replaced, or added rows among, rows that were read otherwise.

    Each has the `old` value, the `new` one, and the first `date` that is restated.
    """
    with db.view("given", given):
        differing = db.frame(
            f"""SELECT DISTINCT new.* FROM given AS new JOIN read_conventions AS old USING ({KEY})
                WHERE old.value <> new.value"""
        )
    touched = " UNION ALL ".join(map(_touched_rows, TIME_COLUMN))
    with db.view("differing", differing.astype("str")):
        return db.frame(
            f"""SELECT d.symbol, d.convention, min(old.value) AS old, d.value AS new, min(date) AS date
                FROM ({touched}) AS t JOIN runs USING (run_id)
                JOIN differing AS d ON d.symbol = t.symbol AND d.table_name = t.table_name
                ASOF JOIN read_conventions AS old
                  ON old.symbol = d.symbol AND old.table_name = d.table_name AND old.convention = d.convention
                 AND run_number >= old.from_run_number
                WHERE old.value <> d.value GROUP BY ALL ORDER BY ALL""",
            run_id=run_id,
        )


def _touched_rows(table: str) -> str:
    """SQL for the dates that the run `$run_id` has changed, each with the run that had stored that part."""
    time = TIME_COLUMN[table]
    is_wanted = f"symbol IN (SELECT symbol FROM differing WHERE table_name = '{table}')"
    return f"""SELECT symbol, table_name, row_data ->> 'run_id' AS run_id,
                      CAST(left(row_data ->> '{time}', 10) AS DATE) AS date
               FROM revisions WHERE revisions.run_id = $run_id AND table_name = '{table}' AND {is_wanted}
               UNION ALL
               SELECT symbol, '{table}', old.run_id, CAST({time} AS DATE) FROM {table} AS new JOIN (
                   SELECT symbol, run_id, min({time}) AS first, max({time}) AS last FROM {table}
                   WHERE run_id <> $run_id AND {is_wanted} GROUP BY ALL
               ) AS old USING (symbol) WHERE new.run_id = $run_id AND {time} BETWEEN first AND last"""


def count_forecasts(db: Database, changes: pd.DataFrame) -> list[int]:
    """For each `symbol` and `date`: the forecasts from then on, its own and of those that use its data."""
    with db.view("changes", changes[["symbol", "date"]].assign(position=range(len(changes)))):
        return db.frame(
            """WITH users AS (
                   SELECT symbol, symbol AS source FROM symbols UNION
                   SELECT symbol, implied_symbol FROM implied_series UNION
                   SELECT portfolio, symbol FROM portfolio_holdings
               )
               SELECT count(f.symbol) AS forecasts FROM changes AS c JOIN users AS u ON u.source = c.symbol
               LEFT JOIN forecasts AS f ON f.symbol = u.symbol AND f.origin_date >= c.date
               GROUP BY position ORDER BY position"""
        ).forecasts.tolist()


def detected_conventions(db: Database) -> pd.DataFrame:
    """Those in force that no option has stated."""
    return db.frame(f"SELECT {KEY}, value FROM {NEWEST} WHERE NOT is_stated ORDER BY ALL")


def daily_values(db: Database, symbol: str) -> pd.DataFrame:
    """By date, what a calendar or unit is detected from. A day of bars has its last `bar_close`."""
    return db.frame(
        """SELECT date, max(close) AS close, max(bar_close) AS bar_close, max(volatility) AS volatility,
                  max(rv) AS rv, max(abs(log_return)) AS return
           FROM (SELECT symbol, date, coalesce(close, adj_close) AS close FROM daily_prices
                 UNION ALL BY NAME FROM implied_volatility UNION ALL BY NAME FROM supplied_measures
                 UNION ALL BY NAME
                 SELECT symbol, CAST(ts - INTERVAL 1 SECOND AS DATE) AS date, arg_max(close, ts) AS bar_close
                 FROM intraday_prices GROUP BY ALL)
           WHERE symbol = $symbol GROUP BY date ORDER BY date""",
        symbol=symbol,
    ).set_index("date")
