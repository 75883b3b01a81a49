"""What the commands show or export. Results are Arrow tables, which keep dates as dates and NULL as NULL."""

from datetime import date
from typing import Any

import duckdb
import pyarrow as pa

from warehouse.database import Database, identifier
from warehouse.errors import WarehouseError
from warehouse.prices import TIME_COLUMN
from warehouse.suspects import SCREENED_TABLES

CHOSEN_OR_ALL = "($symbols IS NULL OR symbol IN (SELECT unnest(CAST($symbols AS VARCHAR[]))))"
#: A join holds the few refused rows in memory, where EXISTS would hold all prices.
REFUSED_AND_STORED = " UNION ALL ".join(
    f"""SELECT suspect_id FROM suspect_prices JOIN {table} USING (symbol, {TIME_COLUMN[table]})
        WHERE table_name = '{table}' AND treatment = 'refused'"""
    for table in SCREENED_TABLES
)
SUSPECTS = f"""
    SELECT suspect_id AS id, symbol, date, ts, coalesce(close, adj_close, volatility) AS value,
           CASE WHEN decision IS NOT NULL THEN decision
                WHEN treatment = 'refused' AND suspect_id IN ({REFUSED_AND_STORED}) THEN 'replaced'
                WHEN value IS NULL THEN 'empty' ELSE treatment END AS status,
           reason
    FROM suspect_prices
    UNION ALL BY NAME
    SELECT symbol, 'refused' AS status, TRY_CAST(row_data ->> 'date' AS DATE) AS date,
           concat(reason, ' (' || parse_filename(source) || ' line ' || line || ')') AS reason
    FROM quarantine WHERE suspect_id IS NULL AND stage IN ('ingest', 'measure')"""
OPEN_SUSPECTS = f"FROM ({SUSPECTS}) WHERE status NOT IN ('released', 'rejected', 'replaced', 'empty')"
ROWS_AT_ONCE = 122_880
#: Column types that a CSV cell holds as they are. Any other is written as DuckDB's text for it.
PLAIN = ("BOOLEAN", "INTEGER", "BIGINT", "DOUBLE", "DATE", "TIMESTAMP WITH TIME ZONE", "VARCHAR")


def user_query(db: Database, query: str) -> pa.Table:
    # DuckDB keeps the warehouse's own files within reach, and a log or a profile could be written over them.
    db.execute(
        """SET VARIABLE harmless = (SELECT list(name) FROM duckdb_settings()
               WHERE NOT regexp_matches(name, '(^|_)log|profil|path|director|file|allow|lock_|external'));
           SET allowed_configs = getvariable('harmless'); SET lock_configuration = true"""
    )
    try:
        result = db.connection.sql(query)
        return pa.table({}) if result is None else result.to_arrow_table()
    except duckdb.PermissionException:
        raise WarehouseError(
            "a query can neither read nor write files: `volcast inspect` shows one, "
            "and --format csv or `volcast export` saves results"
        ) from None
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        raise WarehouseError(str(error)) from None


def newest_forecasts(db: Database, symbols: list[str] | None, models: list[str], as_of: Any) -> pa.Table:
    return db.table(
        f"""SELECT symbol, model, target, origin_date, horizon, variance, volatility, status,
                   lower_80, upper_80, lower_95, upper_95, note
            FROM forecasts JOIN forecast_origins USING (symbol, model, target)
            WHERE {CHOSEN_OR_ALL} AND model IN (SELECT unnest($models))
              AND ($as_of IS NULL OR origin_date <= $as_of)
              AND (origin_date = last_origin_date OR last_origin_date > $as_of)
            QUALIFY origin_date = max(origin_date) OVER (PARTITION BY symbol, model, target)
            ORDER BY symbol, target, list_position($models, model), horizon""",
        symbols=symbols,
        models=models,
        as_of=as_of,
    )


def newest_date(db: Database) -> date | None:
    """The last date on which any symbol has data."""
    return db.scalar(
        "SELECT greatest((SELECT max(date) FROM daily_measures), (SELECT max(date) FROM implied_volatility))"
    )


def doubts(db: Database, models: list[str]) -> pa.Table:
    """About the newest forecasts of `models`, and the newest risk of the portfolios."""
    return db.table(
        """SELECT symbol, status, max(origin_date) AS origin_date, replace(note, chr(10), '; ') AS note
           FROM (SELECT symbol, status, origin_date, note FROM latest_forecasts
                 WHERE list_contains($models, model)
                 UNION ALL SELECT portfolio, status, origin_date, note FROM latest_portfolio_risk)
           WHERE note IS NOT NULL GROUP BY ALL ORDER BY ALL""",
        models=models,
    )


def leaderboard(db: Database, symbols: list[str] | None) -> pa.Table:
    return db.table(
        f"FROM leaderboard WHERE {CHOSEN_OR_ALL} ORDER BY symbol, target, horizon, rank", symbols=symbols
    )


def symbol_status(db: Database, symbols: list[str] | None = None) -> pa.Table:
    return db.table(
        f"""WITH other_days AS (
                SELECT symbol, date FROM implied_volatility UNION SELECT symbol, date FROM option_chains
            ), days AS (
                SELECT symbol, min(date) AS first_date, max(date) AS last_date, count(*) AS days,
                       count(rv) AS rv_days, count(flag) AS flagged_days
                FROM (FROM daily_measures
                      UNION ALL BY NAME FROM other_days ANTI JOIN daily_measures USING (symbol, date))
                WHERE {CHOSEN_OR_ALL} GROUP BY symbol
            ), latest AS (
                SELECT symbol, max(origin_date) AS forecast_date, bool_or(is_current) AS is_current,
                       count(*) FILTER (NOT is_current) AS old_forecasts,
                       count(*) FILTER (status = 'fallback') AS fallbacks
                FROM latest_forecasts GROUP BY symbol
            ), rejected AS (
                SELECT symbol, count(*) AS quarantined_rows FROM quarantine
                WHERE stage IN ('ingest', 'measure') GROUP BY symbol
            )
            SELECT symbol, calendar, first_date, last_date, days, rv_days, flagged_days,
                   coalesce(quarantined_rows, 0) AS quarantined_rows, forecast_date,
                   coalesce(is_current, false) AS is_current, coalesce(old_forecasts, 0) AS old_forecasts,
                   coalesce(fallbacks, 0) AS fallbacks
            FROM symbols LEFT JOIN days USING (symbol) LEFT JOIN latest USING (symbol)
            LEFT JOIN rejected USING (symbol)
            WHERE {CHOSEN_OR_ALL} ORDER BY symbol""",
        symbols=symbols,
    )


def suspect_rows(db: Database, symbols: list[str] | None, everything: bool) -> pa.Table:
    """The suspect prices and, without an id, the quarantined rows on which there is nothing to decide."""
    return db.table(
        f"""FROM ({SUSPECTS if everything else OPEN_SUSPECTS})
            WHERE {CHOSEN_OR_ALL} ORDER BY symbol, date, ts, id, reason""",
        symbols=symbols,
    )


def quarantined_symbols(db: Database) -> list[str]:
    return list(db.frame("SELECT DISTINCT symbol FROM quarantine WHERE symbol IS NOT NULL").symbol)


def last_runs(db: Database) -> pa.Table:
    return db.table(
        """SELECT flow, status, date_trunc('second', started_at) AS started_at,
                  round(epoch(finished_at - started_at), 1) AS seconds,
                  (SELECT count(*) FROM quality_checks AS c
                   WHERE c.run_id = runs.run_id AND NOT success) AS findings,
                  split_part(message, chr(10), 1) AS message
           FROM runs QUALIFY row_number() OVER (PARTITION BY flow ORDER BY run_number DESC) = 1
           ORDER BY run_number DESC""",
    )


def relation_names(db: Database) -> list[str]:
    """The tables and views."""
    query = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'main' ORDER BY 1"
    return list(db.frame(query).table_name)


def stream_rows(db: Database, name: str, plain: bool) -> pa.RecordBatchReader:
    """In batches, so that memory does not grow with the table. With `plain`, in the types that CSV takes."""
    cells = [
        column if not plain or kind in PLAIN else f"CAST({column} AS VARCHAR) AS {column}"
        for column, kind in ((identifier(key), kind) for key, kind in db.columns(identifier(name)).items())
    ]
    return db.connection.sql(f"SELECT {', '.join(cells)} FROM {identifier(name)}").to_arrow_reader(
        ROWS_AT_ONCE
    )


def column_comments(db: Database, name: str) -> dict[str, str]:
    """The meaning and unit of each column."""
    query = "SELECT column_name, comment FROM duckdb_columns() WHERE table_name = $name AND comment NOT NULL"
    return dict(db.execute(query, name=name).fetchall())
