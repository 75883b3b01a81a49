"""What the measure stage reads and writes."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd

from warehouse import ledger, screening
from warehouse.database import Database
from warehouse.revisions import CHOSEN
from warehouse.suspects import undo_splits

#: A session lies within this many days of its date's midnight in UTC.
REACH_DAYS = 2
#: The measures of format 4, which alone can stand behind the results in a warehouse of that format.
FIRST_MEASURES = ("log_return", "overnight_return", "rv", "bv", "parkinson", "garman_klass")
DUE = ledger.due("measure")


@dataclass(frozen=True)
class BarSpan:
    """Consecutive trading dates of one symbol, and about how many bars they have."""

    symbol: str
    calendar: str
    first_date: pd.Timestamp
    last_date: pd.Timestamp
    bars: int


def measurable_symbols(db: Database) -> list[str]:
    """A portfolio's measures come from its holdings."""
    query = "SELECT symbol FROM symbols EXCEPT SELECT portfolio FROM portfolios WHERE is_symbol"
    return db.frame(query).symbol.tolist()


def symbols_to_measure(db: Database) -> pd.DataFrame:
    return db.frame(f"SELECT symbol, calendar, due_from FROM symbols JOIN {DUE} USING (symbol) ORDER BY 1")


def bar_spans(db: Database, days_before: int, most_bars: int) -> list[BarSpan]:
    """Cut up the bars that are due, and those of the `days_before` measured days that precede them."""
    spans = db.frame(
        f"""WITH earlier AS (
                SELECT symbol, date FROM daily_measures JOIN {DUE} USING (symbol)
                WHERE rv_status = 'measured' AND date < due_from
                QUALIFY row_number() OVER (PARTITION BY symbol ORDER BY date DESC) = $days + 1
            ), starts AS (
                SELECT symbol, CAST(coalesce(date, DATE '1700-01-01') AS TIMESTAMPTZ) AS start_at
                FROM symbols SEMI JOIN {DUE} USING (symbol) LEFT JOIN earlier USING (symbol)
                WHERE calendar IS NOT NULL
            ), days AS (
                SELECT symbol, CAST(make_timestamp(epoch_us(ts)) AS DATE) AS date, count(*) AS bars
                FROM intraday_prices JOIN starts USING (symbol) WHERE ts >= start_at GROUP BY ALL
            ), pieces AS (
                SELECT symbol, min(date) AS first, max(date) AS last, CAST(sum(bars) AS BIGINT) AS bars
                FROM (SELECT *, sum(bars) OVER (PARTITION BY symbol ORDER BY date) AS so_far FROM days)
                GROUP BY symbol, so_far // $most
            )
            SELECT symbol, calendar,
                   coalesce(lag(last) OVER in_turn + 1, first - {REACH_DAYS}) AS first_date,
                   last + if(lead(last) OVER in_turn IS NULL, {REACH_DAYS}, 0) AS last_date, bars
            FROM pieces JOIN symbols USING (symbol)
            WINDOW in_turn AS (PARTITION BY symbol ORDER BY first) ORDER BY symbol, first""",
        days=days_before,
        most=most_bars,
    )
    return [BarSpan(*span) for span in spans.itertuples(index=False)]


def bars_around(db: Database, span: BarSpan) -> pd.DataFrame:
    """All that its sessions can hold, in the order in which they were stored."""
    reach = pd.Timedelta(days=REACH_DAYS)
    start, end = (day.tz_localize("UTC") for day in (span.first_date - reach, span.last_date + reach))
    return _bars(db, span.symbol, "AND ts BETWEEN $start AND $end", start=start, end=end)


def all_bars(db: Database, symbol: str) -> pd.DataFrame:
    return _bars(db, symbol, "ORDER BY ts")


def _bars(db: Database, symbol: str, clause: str, **values: pd.Timestamp) -> pd.DataFrame:
    """Free of splits."""
    query = "SELECT ts, open, high, low, close, volume, bar_seconds FROM intraday_prices WHERE symbol = $name"
    bars = db.frame(f"{query} {clause}", name=symbol, **values)
    return undo_splits(db, "intraday_prices", bars.assign(symbol=symbol))


def daily_rows(db: Database, table: str, symbols: list[str]) -> pd.DataFrame:
    rows = screening.daily_rows(db, table, symbols).drop(columns="run_id")
    return undo_splits(db, table, rows) if table == "daily_prices" else rows


def store_measures(db: Database, symbols: list[str], tables: Mapping[str, pd.DataFrame]) -> None:
    """Replace the symbols' measures from their first unmeasured date on."""
    # As a constant, it lets each scan skip the years before.
    oldest = db.scalar(f"SELECT min(due_from) FROM {DUE} WHERE {CHOSEN}", symbols=symbols) or date.max
    # Under EXISTS, DuckDB would read the rows of all other symbols for every batch.
    is_due = f"""old.{CHOSEN} AND old.date >= DATE '{oldest}'
                 AND old.date >= (SELECT due_from FROM {DUE} AS due WHERE due.symbol = old.symbol)"""
    db.execute("CREATE OR REPLACE TEMP TABLE measured AS FROM daily_measures LIMIT 0")
    db.append("measured", tables.get("daily_measures", pd.DataFrame()))
    ledger.record_change(db, "daily_measures", _first_changes(db, symbols, is_due))
    db.execute(f"DELETE FROM daily_measures AS old WHERE {is_due}", symbols=symbols)
    db.execute("INSERT INTO daily_measures FROM measured ORDER BY symbol, date")
    for table in ("intraday_jumps", "realized_variances"):
        db.execute(f"DELETE FROM {table} AS old WHERE {is_due}", symbols=symbols)
        db.append(table, tables.get(table, pd.DataFrame()))


def _first_changes(db: Database, symbols: list[str], is_due: str) -> pd.DataFrame:
    """By symbol, the first date on which a number differs by more than rounding from the stored one."""

    def differs(name: str) -> str:
        counts = "true" if name in FIRST_MEASURES else "settings IS NOT NULL"
        return f"""{counts} AND coalesce(abs(new.{name} - old.{name}) > 1e-9 * abs(old.{name}),
                                         new.{name} IS DISTINCT FROM old.{name})"""

    numbers = [name for name, kind in db.columns("daily_measures").items() if kind == "DOUBLE"]
    return db.frame(
        f"""SELECT symbol, min(date) AS date
            FROM (FROM daily_measures AS old WHERE {is_due}) AS old
            FULL JOIN measured AS new USING (symbol, date)
            JOIN (FROM ledger WHERE stage = 'measure') USING (symbol)
            WHERE old.date IS NULL OR new.date IS NULL OR {" OR ".join(map(differs, numbers))}
            GROUP BY symbol""",
        symbols=symbols,
    )
