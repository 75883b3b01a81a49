"""What the risk stages read and write."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd
import pyarrow as pa

from warehouse.backtests import Progress
from warehouse.database import Database
from warehouse.due import EVER
from warehouse.forecasts import CHOSEN, store_results

THIS_ONE = "symbol = $symbol AND model = $model"
#: A backtest that is due as a whole says nothing of today's figures.
STILL_STANDS = f"""(symbol, model) NOT IN (
    SELECT (symbol, model) FROM risk_backtests WHERE due_from = DATE '{EVER.date()}'
)"""


@dataclass(frozen=True)
class Extension:
    """A backtest's forecasts from `from_date` on, and all of its evidence, by table."""

    symbol: str
    model: str
    settings: str
    from_date: date
    through_date: date
    tables: Mapping[str, pd.DataFrame]


def store_risk(
    db: Database, symbols: list[str], rows: pd.DataFrame, run_id: str, kept: Mapping[str, list[pd.Timestamp]]
) -> None:
    """Supersede what `rows` replace, and whatever else rests on data that has since been revised.

    `kept` has, by symbol, the origins that stay as they were published all the same.
    """
    store_results(db, "risk_forecasts", ["symbol", "model", "origin_date"], symbols, rows, run_id, kept)


def progress(db: Database, symbol: str, model: str, settings: str) -> Progress:
    """Under other settings it begins anew."""
    row = db.execute(
        f"""SELECT through_date, least(through_date + 1, due_from) FROM risk_backtests
            WHERE {THIS_ONE} AND settings = $settings""",
        symbol=symbol,
        model=model,
        settings=settings,
    ).fetchone()
    return Progress(*map(pd.Timestamp, row or ()))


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
    for table in ("risk_backtests", "risk_scores", "risk_capital", "risk_tails"):
        db.execute(f"DELETE FROM {table} WHERE {THIS_ONE}", **key)


def discard_backtests(db: Database, symbol: str) -> None:
    for model in db.frame("SELECT model FROM risk_backtests WHERE symbol = $symbol", symbol=symbol).model:
        discard(db, symbol, model)


def outdate(db: Database, model: str, settings: str, symbol: str | None = None) -> None:
    """Make the model's backtests with other than these live `settings` due as a whole."""
    db.execute(
        """UPDATE risk_backtests SET due_from = $ever
           WHERE model = $model AND settings <> $settings AND symbol = coalesce($symbol, symbol)""",
        ever=EVER,
        model=model,
        settings=settings,
        symbol=symbol,
    )


def extend(db: Database, extension: Extension, version: str) -> None:
    key = {"symbol": extension.symbol, "model": extension.model}
    discard(db, extension.symbol, extension.model, extension.from_date)
    for table, rows in extension.tables.items():
        db.append(table, rows.assign(**key))
    db.execute(
        "INSERT INTO risk_backtests VALUES ($symbol, $model, $settings, $through, NULL, $version)",
        settings=extension.settings,
        through=extension.through_date,
        version=version,
        **key,
    )


def return_counts(db: Database) -> dict[str, int]:
    """For every symbol and portfolio, the number of its daily returns."""
    return dict(
        db.execute(
            """SELECT symbol, count(log_return) FROM symbols LEFT JOIN daily_measures USING (symbol)
               GROUP BY 1 UNION SELECT portfolio, count(*) FROM portfolio_returns GROUP BY 1"""
        ).fetchall()
    )


def latest_with_verdicts(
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
