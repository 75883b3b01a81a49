"""What the measure stage reads and writes."""

import pandas as pd

from warehouse.database import Database
from warehouse.due import mark_results_due
from warehouse.prices import TIME_COLUMN


def symbols_to_measure(db: Database) -> pd.DataFrame:
    return db.frame(
        """SELECT symbol, calendar, measures_due_from AS due_from,
                  symbol IN (SELECT symbol FROM intraday_prices) AS has_bars
           FROM symbols WHERE measures_due_from IS NOT NULL ORDER BY symbol"""
    )


def unmeasured_rows(db: Database, table: str, symbols: list[str], days_before: int) -> pd.DataFrame:
    """Rows of a price table, from `days_before` ahead of each symbol's last date that is not due."""
    time = TIME_COLUMN[table]
    return db.frame(
        f"""WITH starts AS (
                SELECT s.symbol, coalesce(max(m.date), any_value(measures_due_from)) - $days AS start_date
                FROM symbols AS s
                LEFT JOIN daily_measures AS m ON m.symbol = s.symbol AND m.date < measures_due_from
                WHERE s.symbol IN (SELECT unnest($symbols)) GROUP BY s.symbol
            )
            SELECT prices.* EXCLUDE (run_id) FROM {table} AS prices JOIN starts USING (symbol)
            WHERE {time} >= start_date
            ORDER BY symbol, {time}""",
        symbols=symbols,
        days=days_before,
    )


def store_measures(db: Database, symbols: list[str], measures: pd.DataFrame) -> None:
    """Replace the symbols' measures from their first unmeasured date on."""
    db.execute("CREATE OR REPLACE TEMP TABLE measured AS FROM daily_measures LIMIT 0")
    db.append("measured", measures)
    is_due = """EXISTS (FROM symbols WHERE symbols.symbol = old.symbol AND old.date >= measures_due_from)
                AND old.symbol IN (SELECT unnest($symbols))"""
    changed = db.frame(
        f"""WITH stored AS (FROM daily_measures AS old WHERE {is_due})
            SELECT symbol, min(date) AS date
            FROM ((FROM stored EXCEPT FROM measured) UNION ALL (FROM measured EXCEPT FROM stored))
            GROUP BY symbol""",
        symbols=symbols,
    )
    mark_results_due(db, changed)
    db.execute(f"DELETE FROM daily_measures AS old WHERE {is_due}", symbols=symbols)
    db.execute("INSERT INTO daily_measures FROM measured ORDER BY symbol, date")
    db.execute(
        "UPDATE symbols SET measures_due_from = NULL WHERE symbol IN (SELECT unnest($symbols))",
        symbols=symbols,
    )
