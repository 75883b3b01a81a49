"""What the portfolio stages read and write."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from warehouse import ledger
from warehouse.database import Database
from warehouse.prices import TIME_COLUMN
from warehouse.risk import discard_backtests

THIS_ONE = "portfolio = $portfolio"


def stored_portfolios(db: Database) -> dict[str, bool]:
    """Whether each is also a symbol."""
    return dict(db.execute("SELECT portfolio, is_symbol FROM portfolios ORDER BY portfolio").fetchall())


def has_market_data(db: Database, symbol: str) -> bool:
    return any(
        db.scalar(f"SELECT EXISTS (FROM {table} WHERE symbol = $symbol)", symbol=symbol)
        for table in TIME_COLUMN
    )


def register(db: Database, portfolio: str, weights: Mapping[str, float], is_symbol: bool) -> bool:
    """Store the weights, and return whether they or `is_symbol` are new."""
    key = {"portfolio": portfolio}
    stored = db.execute(f"SELECT symbol, weight FROM portfolio_holdings WHERE {THIS_ONE}", **key).fetchall()
    if dict(stored) != weights:  # its record must not stand beside the figures of other weights
        discard_backtests(db, portfolio)
        db.execute("UPDATE backtests SET is_latest = false WHERE symbol = $portfolio", **key)
    elif stored_portfolios(db).get(portfolio) == is_symbol:
        return False
    for table in ("portfolios", "portfolio_holdings"):
        db.execute(f"DELETE FROM {table} WHERE {THIS_ONE}", **key)
    db.execute("INSERT INTO portfolios VALUES ($portfolio, $is_symbol)", is_symbol=is_symbol, **key)
    db.append("portfolio_holdings", pd.DataFrame(weights.items(), columns=["symbol", "weight"]).assign(**key))
    return True


def forget(db: Database, portfolio: str) -> None:
    """Remove what describes it now. What was published stays."""
    for table in ("portfolios", "portfolio_holdings", "portfolio_returns", "realized_covariances"):
        db.execute(f"DELETE FROM {table} WHERE {THIS_ONE}", portfolio=portfolio)


def withdraw_symbol(db: Database, portfolio: str) -> None:
    """End its life as a symbol. If prices were ingested under its name, they are all due to be measured."""
    key = {"portfolio": portfolio}
    db.execute("DELETE FROM daily_measures WHERE symbol = $portfolio", **key)
    db.execute(f"UPDATE portfolios SET is_symbol = false WHERE {THIS_ONE}", **key)
    ledger.forget(db, "measure", portfolio)
    if has_market_data(db, portfolio):
        db.execute("UPDATE symbols SET description = NULL WHERE symbol = $portfolio", **key)
    else:
        db.execute("DELETE FROM symbols WHERE symbol = $portfolio", **key)


def holdings(db: Database, portfolio: str) -> pd.DataFrame:
    return db.frame(
        f"""SELECT symbol, weight, calendar, days_per_year FROM portfolio_holdings JOIN symbols USING (symbol)
            WHERE {THIS_ONE} ORDER BY symbol""",
        portfolio=portfolio,
    ).set_index("symbol")


def all_holdings(db: Database) -> pd.DataFrame:
    """`portfolio` and `symbol`."""
    return db.frame("SELECT portfolio, symbol FROM portfolio_holdings ORDER BY ALL").astype("str")


def holdings_days(db: Database, portfolio: str) -> pd.DataFrame:
    return db.frame(
        f"""SELECT symbol, date, log_return, rv, coalesce(rv_status = 'measured', false) AS has_bars
            FROM daily_measures JOIN portfolio_holdings USING (symbol) WHERE {THIS_ONE}""",
        portfolio=portfolio,
    )


def realized_covariances(db: Database, portfolio: str) -> pd.DataFrame:
    """Of the dates that have every pair of holdings, in the order of each matrix's upper triangle."""
    return db.frame(
        f"""SELECT date, covariance FROM realized_covariances WHERE {THIS_ONE}
            QUALIFY count(*) FILTER (symbol = other_symbol) OVER (PARTITION BY date)
                    = (SELECT count(*) FROM portfolio_holdings WHERE {THIS_ONE})
            ORDER BY date, symbol, other_symbol""",
        portfolio=portfolio,
    )


def replace_from(db: Database, table: str, portfolio: str, since: date, rows: pd.DataFrame) -> None:
    db.execute(f"DELETE FROM {table} WHERE {THIS_ONE} AND date >= $since", portfolio=portfolio, since=since)
    db.append(table, rows.assign(portfolio=portfolio))


def finish_returns(db: Database, portfolio: str, since: date) -> None:
    """Its returns have changed from this date on: pass them to its symbol, and make the results due."""
    key = {"portfolio": portfolio}
    if stored_portfolios(db)[portfolio]:
        db.execute(
            """INSERT INTO symbols (symbol, days_per_year, description)
                SELECT $portfolio, 0, 'A portfolio of volcast.toml'
                WHERE $portfolio NOT IN (SELECT symbol FROM symbols)""",
            **key,
        )
        db.execute(
            f"""UPDATE symbols SET days_per_year = (
                    SELECT min(days_per_year) FROM portfolio_holdings JOIN symbols USING (symbol)
                    WHERE {THIS_ONE}
                ) WHERE symbol = $portfolio""",
            **key,
        )
        db.execute(
            "DELETE FROM daily_measures WHERE symbol = $portfolio AND date >= $since", since=since, **key
        )
        db.execute(
            f"""INSERT INTO daily_measures BY NAME
                SELECT portfolio AS symbol, date, log_return, rv,
                       if(rv IS NULL, NULL, 'supplied') AS rv_status
                FROM portfolio_returns WHERE {THIS_ONE} AND date >= $since ORDER BY date""",
            since=since,
            **key,
        )
    for table in ("portfolio_returns", "daily_measures"):
        ledger.record_change(db, table, pd.DataFrame({"symbol": [portfolio], "date": [pd.Timestamp(since)]}))


def portfolio_fits(db: Database, portfolio: str) -> list[tuple[str, date, str | None, str]]:
    """Model, date, parameters and settings."""
    query = f"SELECT model, fit_date, params, settings FROM portfolio_fits WHERE {THIS_ONE}"
    return db.execute(query, portfolio=portfolio).fetchall()
