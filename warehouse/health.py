"""What is still open in a warehouse: findings, fallbacks, suspect prices and late data."""

from datetime import date, timedelta

import pandas as pd
import pyarrow as pa

from warehouse.database import Database
from warehouse.listings import OPEN_SUSPECTS

#: Implied volatility counts only for a symbol without prices, or it would hide a price feed that has died.
DAYS = """(SELECT symbol, date FROM daily_measures UNION ALL
           SELECT symbol, date FROM implied_volatility ANTI JOIN daily_measures USING (symbol))"""
#: Half a year holds enough holidays to tell one exchange from another.
LEAST_DAYS_TO_TELL, MOST_DAYS_OFF_CALENDAR = 120, 1


def open_findings(db: Database) -> pa.Table:
    """What failed when it was last checked for a symbol, among the last runs of the flows."""
    return db.table(
        """WITH last_runs AS (
               SELECT run_id, run_number FROM runs
               QUALIFY row_number() OVER (PARTITION BY flow ORDER BY run_number DESC) = 1
           ), last_checks AS (
               FROM quality_checks JOIN last_runs USING (run_id)
               QUALIFY run_number = max(run_number) OVER (PARTITION BY stage, symbol)
           )
           SELECT stage, severity, count(DISTINCT symbol) AS symbols, sum(failed_rows) AS rows, finding,
                  max(concat_ws(', ', symbol, example)) AS example
           FROM last_checks WHERE NOT success
               AND (stage <> 'freshness' OR symbol IN (SELECT symbol FROM freshness WHERE missing_days > 0))
           GROUP BY ALL ORDER BY severity, stage, finding"""
    )


def fallbacks(db: Database, models: list[str]) -> pa.Table:
    """Newest forecasts that stand in for one of `models`. `is_first` if it is the symbol's first model."""
    return db.table(
        """WITH latest AS (
               SELECT symbol, model, target, origin_date, count(*) FILTER (status = 'fallback') AS horizons,
                      list_position($models, model) AS position
               FROM latest_forecasts WHERE position IS NOT NULL GROUP BY ALL
           )
           SELECT symbol, model, target, origin_date, horizons,
                  position = min(position) OVER (PARTITION BY symbol, target) AS is_first
           FROM latest QUALIFY horizons > 0 ORDER BY is_first DESC, symbol, position, target""",
        models=models,
    )


def undecided_prices(db: Database) -> pa.Table:
    """By `symbol`, how many `prices` are set aside and await a decision, and the `last_date` of one."""
    return db.table(
        f"""SELECT symbol, count(*) AS prices, max(date) AS last_date FROM ({OPEN_SUSPECTS})
            WHERE id IS NOT NULL AND status <> 'flagged' GROUP BY symbol ORDER BY symbol"""
    )


def last_dates(db: Database, symbols: list[str], as_of: date | None) -> pd.DataFrame:
    """`symbol`, `calendar` and `last_date`."""
    last = as_of or date.max
    # Nearly all symbols have data in the last weeks, which spares them a search of their history.
    recent = _last_dates(db, symbols, min(last, date.today()) - timedelta(days=30), last)
    if others := sorted(set(symbols) - set(recent.symbol)):
        return pd.concat([recent, _last_dates(db, others, date.min, last)], ignore_index=True)
    return recent


def _last_dates(db: Database, symbols: list[str], first: date, last: date) -> pd.DataFrame:
    return db.frame(
        f"""SELECT symbol, calendar, CAST(max(date) AS TIMESTAMP) AS last_date
            FROM {DAYS} JOIN symbols USING (symbol)
            WHERE date BETWEEN $first AND $last AND symbol IN (SELECT unnest(CAST($symbols AS VARCHAR[])))
            GROUP BY ALL ORDER BY symbol""",
        symbols=symbols,
        first=first,
        last=last,
    )


def symbols_that_follow(db: Database, ends: pd.DataFrame, sessions: pd.Index) -> list[str]:
    """The symbols that had data on just these sessions in the year up to their `last_date`."""
    numbered = pd.DataFrame({"date": sessions, "session": range(len(sessions))})
    with db.view("ends", ends[["symbol", "last_date"]]), db.view("sessions", numbered):
        return db.frame(
            f"""SELECT symbol FROM (SELECT DISTINCT * FROM {DAYS} WHERE date >= $first)
                JOIN ends USING (symbol) LEFT JOIN sessions USING (date)
                WHERE date BETWEEN last_date - INTERVAL 365 DAYS AND last_date
                GROUP BY symbol
                HAVING count(*) >= {LEAST_DAYS_TO_TELL} AND count(*) = count(session)
                   AND max(session) - min(session) + 1 - count(*) <= {MOST_DAYS_OFF_CALENDAR}""",
            first=sessions[0].date(),
        ).symbol.tolist()


def stored_lateness(db: Database) -> pd.DataFrame:
    return db.frame("FROM freshness ORDER BY symbol")


def store_lateness(db: Database, symbols: list[str], rows: pd.DataFrame) -> list[str]:
    """Replace what is known of `symbols`. Returns those that were on time before, and are late now."""
    before = stored_lateness(db)
    db.execute(
        "DELETE FROM freshness WHERE symbol IN (SELECT unnest(CAST($symbols AS VARCHAR[])))", symbols=symbols
    )
    db.append("freshness", rows)
    # Only a wrong clock expects a day beyond tomorrow, and its alert must not use up the real one.
    was_misjudged = before.expected_date > pd.Timestamp(date.today() + timedelta(days=1))
    was_on_time = rows.symbol.isin(before.symbol[(before.missing_days == 0) | was_misjudged])
    return rows.symbol[was_on_time & (rows.missing_days > 0)].tolist()
