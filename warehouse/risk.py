"""What the risk stages read and write."""

from datetime import date

import pandas as pd
import pyarrow as pa

from warehouse import ledger
from warehouse.database import Database
from warehouse.revisions import CHOSEN

THIS_ONE = "symbol = $symbol AND model = $model"
STAGES = ("risk-backtest", "portfolio-backtest")
EVIDENCE = ("risk_scores", "risk_capital", "risk_tails")
#: A backtest that is due as a whole says nothing of today's figures.
STILL_STANDS = f"""(symbol, model) NOT IN (
    SELECT (symbol, part) FROM ledger WHERE stage IN {STAGES} AND due_from = DATE '{ledger.EVER.date()}'
)"""


def backtest_rows(db: Database, symbol: str, model: str, before: date) -> pd.DataFrame:
    return db.frame(
        f"""SELECT * EXCLUDE (symbol, model, fit_date) FROM risk_backtest_forecasts
            WHERE {THIS_ONE} AND origin_date < $before ORDER BY origin_date""",
        symbol=symbol,
        model=model,
        before=before,
    )


def discard(db: Database, symbol: str, model: str, since: date = date.min) -> None:
    """The backtest's forecasts from `since` on, and all of its evidence."""
    key = {"symbol": symbol, "model": model}
    db.execute(
        f"DELETE FROM risk_backtest_forecasts WHERE {THIS_ONE} AND origin_date >= $since", since=since, **key
    )
    for table in ("risk_backtests", *EVIDENCE):
        db.execute(f"DELETE FROM {table} WHERE {THIS_ONE}", **key)
    for stage in STAGES:
        ledger.forget(db, stage, symbol, model)


def discard_backtests(db: Database, symbol: str) -> None:
    for model in db.frame("SELECT model FROM risk_backtests WHERE symbol = $symbol", symbol=symbol).model:
        discard(db, symbol, model)


def return_counts(db: Database) -> dict[str, int]:
    """For every symbol and portfolio, the number of its daily returns."""
    return dict(
        db.execute(
            """SELECT symbol, count(log_return) FROM symbols LEFT JOIN daily_measures USING (symbol)
               GROUP BY 1 UNION SELECT portfolio, count(*) FROM portfolio_returns GROUP BY 1"""
        ).fetchall()
    )


def latest_with_backtests(
    db: Database, symbols: list[str] | None, models: list[str], methods: list[str], position: str
) -> pa.Table:
    """The newest figures of one position, beside their backtest and the newest capital charge.

    A model whose figures have fallen behind another's is left out, unless it is among `models`.
    """
    prefix = "short_" if position == "short" else ""
    return db.table(
        f"""WITH figures AS (
                FROM latest_risk
                QUALIFY origin_date = max(origin_date) OVER (PARTITION BY symbol)
                        OR list_contains($models, model)
                UNION ALL BY NAME
                SELECT portfolio AS symbol, 'covariance_' || model AS model,
                       * EXCLUDE (portfolio, model, volatility)
                FROM latest_portfolio_risk WHERE $position = 'long'
            ), capital AS (
                FROM risk_capital WHERE position = $position AND {STILL_STANDS}
                QUALIFY date = max(date) OVER (PARTITION BY symbol, model, method)
            )
            SELECT symbol, model, method, $position AS position, origin_date, horizon, level,
                   r.{prefix}value_at_risk AS value_at_risk, {prefix}expected_shortfall AS expected_shortfall,
                   {prefix}sqrt_time_value_at_risk AS sqrt_time_value_at_risk, status, is_current,
                   last_origin_date AS tested_through, observations, exception_rate,
                   conditional_coverage_p_value, shortfall_p_value, s.zone,
                   CASE WHEN horizon = 10 AND level = 0.99 THEN capital_charge END AS capital_charge, note
            FROM figures AS r
            LEFT JOIN (FROM risk_scores WHERE position = $position AND {STILL_STANDS}) AS s
                USING (symbol, model, method, horizon, level)
            LEFT JOIN capital USING (symbol, model, method)
            WHERE ($all OR {CHOSEN}) AND list_contains($methods, method)
            ORDER BY symbol, model, list_position($methods, method), horizon, level DESC""",
        all=symbols is None,
        symbols=symbols or [""],
        models=models or [""],
        methods=methods,
        position=position,
    )
