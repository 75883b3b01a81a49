"""Where each symbol's data end, and whether that is soon enough."""

from datetime import date, timedelta

import pandas as pd

from warehouse.database import Database

#: Implied volatility counts only for a symbol without prices, or it would hide a price feed that has died.
DAYS = """(SELECT symbol, date FROM daily_measures UNION ALL
           SELECT symbol, date FROM implied_volatility ANTI JOIN daily_measures USING (symbol))"""
#: Half a year holds enough holidays to tell one exchange from another.
LEAST_DAYS_TO_TELL, MOST_DAYS_OFF_CALENDAR = 120, 1


def holdings_among(db: Database, symbols: list[str]) -> pd.DataFrame:
    """`portfolio` and `symbol`, for those of `symbols` that are portfolios."""
    rows = db.frame("SELECT portfolio, symbol FROM portfolio_holdings ORDER BY ALL").astype("str")
    return rows[rows.portfolio.isin(symbols)]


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
