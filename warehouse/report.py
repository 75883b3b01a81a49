"""What the report reads. Rows come in the order in which they are shown, those of a symbol together."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa

from warehouse.database import Database
from warehouse.revisions import CHOSEN
from warehouse.risk import STILL_STANDS

TARGET_ORDER = "list_position(['close_to_close', 'realized', 'implied'], target)"
LATEST_BACKTESTS = "(SELECT backtest_id, symbol, through_date FROM backtests WHERE is_latest)"
#: Of each model, so that a page does not grow with years of daily estimation.
MOST_FITS = 260


def last_forecasting_run(db: Database) -> dict[str, Any] | None:
    """Its `started_at`, and its `config`, which is empty if it recorded none."""
    runs = db.table(
        """SELECT started_at, coalesce(config, '{}') AS config FROM runs
           WHERE flow IN ('daily', 'monthly', 'review') AND status IN ('completed', 'partial')
           ORDER BY run_number DESC LIMIT 1"""
    )
    return next((run | {"config": json.loads(run["config"])} for run in runs.to_pylist()), None)


def recent_runs(db: Database, most: int) -> pa.Table:
    return db.table(
        """SELECT flow, status, started_at, epoch(finished_at - started_at) AS seconds,
                  split_part(message, chr(10), 1) AS message
           FROM runs ORDER BY run_number DESC LIMIT $most""",
        most=most,
    )


def descriptions(db: Database) -> dict[str, str]:
    return dict(db.execute("SELECT symbol, description FROM symbols WHERE description <> ''").fetchall())


def portfolios(db: Database) -> pa.Table:
    """Each covariance model's figures at its shortest horizon, and at the level nearest 99%."""
    return db.table(
        """WITH held AS (
               SELECT portfolio, list(symbol ORDER BY abs(weight) DESC, symbol) AS holdings,
                      list(weight ORDER BY abs(weight) DESC, symbol) AS weights
               FROM portfolio_holdings GROUP BY portfolio
           )
           FROM latest_portfolio_risk JOIN held USING (portfolio)
           QUALIFY row_number() OVER (
               PARTITION BY portfolio, model, method ORDER BY horizon, abs(level - 0.99)
           ) = 1
           ORDER BY portfolio, model, method"""
    )


def forecasts(db: Database, symbols: list[str], models: list[str]) -> pa.Table:
    """The newest forecasts of `models` (or of all), a symbol's headline model first."""
    return db.table(
        f"""SELECT symbol, model, target, origin_date, horizon, volatility, status, is_current, is_late,
                   lower_80, upper_80, lower_95, upper_95, note
            FROM latest_forecasts WHERE {CHOSEN} AND ($any OR list_contains($models, model))
            ORDER BY symbol, {TARGET_ORDER}, origin_date DESC, list_position($models, model),
                     model <> 'auto', model, horizon""",
        symbols=symbols,
        any=not models,
        models=models or [""],
    )


def past_forecasts(db: Database, headlines: pd.DataFrame) -> pa.Table:
    """Each issued and backtested forecast like one of the `headlines`: symbol, model, target, horizon."""
    with db.view("headlines", headlines):
        return db.table(
            f"""SELECT symbol, origin_date, variance, true AS is_live
                FROM issued_forecasts JOIN headlines USING (symbol, model, target, horizon)
                UNION ALL
                SELECT symbol, origin_date, variance, false
                FROM backtest_forecasts JOIN headlines USING (symbol, model, target, horizon)
                JOIN {LATEST_BACKTESTS} USING (backtest_id, symbol)
                ORDER BY symbol, origin_date"""
        )


def jump_days(db: Database, symbols: list[str]) -> pa.Table:
    query = f"SELECT symbol, date FROM daily_measures WHERE {CHOSEN} AND is_jump_day ORDER BY ALL"
    return db.table(query, symbols=symbols)


def flags(db: Database, symbols: list[str]) -> pa.Table:
    return db.table(
        f"""SELECT symbol, flag, count(*) AS days, max(date) AS last_date FROM daily_measures
            WHERE {CHOSEN} AND flag IS NOT NULL GROUP BY ALL ORDER BY symbol, last_date DESC""",
        symbols=symbols,
    )


def coverage(db: Database, symbols: list[str], models: list[str]) -> pa.Table:
    """As in `interval_coverage`, which would work it out for every model before it left the others out.

    With the backtest's `settings`, and the `live_settings` of the model's newest fit.
    """
    return db.table(
        f"""WITH shares AS (
                SELECT backtest_id, symbol, target, model, horizon,
                       avg(CAST(actual BETWEEN lower_80 AND upper_80 AS INTEGER)) AS coverage_80
                FROM backtest_forecasts JOIN {LATEST_BACKTESTS} USING (backtest_id, symbol)
                WHERE {CHOSEN} AND list_contains($models, model) AND lower_80 IS NOT NULL GROUP BY ALL
            ), live AS (
                SELECT symbol, target, model, arg_max(settings, fit_date) AS live_settings FROM model_fits
                WHERE {CHOSEN} AND list_contains($models, model) GROUP BY ALL
            )
            SELECT symbol, target, model, horizon, coverage_80, settings, live_settings
            FROM shares JOIN backtests USING (backtest_id, symbol) JOIN live USING (symbol, target, model)
            ORDER BY ALL""",
        symbols=symbols,
        models=models or [""],
    )


def scores(db: Database, symbols: list[str]) -> pa.Table:
    return db.table(
        f"""SELECT symbol, target, horizon, model, qlike, rank, in_mcs, origins, fallbacks, through_date
            FROM leaderboard JOIN {LATEST_BACKTESTS} USING (backtest_id, symbol)
            WHERE {CHOSEN} AND qlike IS NOT NULL ORDER BY symbol, {TARGET_ORDER}, horizon, rank, model""",
        symbols=symbols,
    )


def monthly_losses(db: Database, symbols: list[str]) -> pa.Table:
    """A row per ranked model with its `last_days`, `origins` and `losses` by month, in no order.

    Losses lack the term of QLIKE that is the same for every model.
    """
    return db.table(
        f"""SELECT symbol, target, horizon, model, list(last_day - DATE '1970-01-01') AS last_days,
                   list(sums.origins) AS origins, list(loss_sum) AS losses
            FROM monthly_qlike_sums AS sums
            JOIN leaderboard USING (backtest_id, symbol, target, horizon, model)
            WHERE {CHOSEN} GROUP BY ALL ORDER BY symbol""",
        symbols=symbols,
    )


def fits(db: Database, symbols: list[str]) -> pa.Table:
    """The last estimations of each model; of a combination, whose weights are many, the very last."""
    return db.table(
        f"""WITH numbered AS (
                SELECT symbol, model, target, fit_date, row_number() OVER (
                           PARTITION BY symbol, model, target ORDER BY fit_date DESC
                       ) AS age
                FROM model_fits WHERE {CHOSEN} AND status = 'ok'
            )
            SELECT symbol, model, target, fit_date, params, contains(params, '"weight.') AS is_combination
            FROM model_fits JOIN numbered USING (symbol, model, target, fit_date)
            WHERE {CHOSEN} AND age <= CASE WHEN is_combination THEN 1 ELSE {MOST_FITS} END
            ORDER BY symbol, fit_date""",
        symbols=symbols,
    )


def past_risk(db: Database, chosen: pd.DataFrame) -> pa.Table:
    """The one-day backtest of each of the `chosen`: symbol, model, method and level."""
    with db.view("chosen", chosen):
        return db.table(
            f"""SELECT symbol, origin_date, value_at_risk, log_return
                FROM risk_backtest_forecasts
                JOIN (FROM chosen WHERE {STILL_STANDS}) USING (symbol, model, method, level)
                WHERE horizon = 1 AND log_return IS NOT NULL ORDER BY symbol, origin_date"""
        )


def signatures(db: Database, symbols: list[str]) -> pa.Table:
    return db.table(
        f"FROM volatility_signature WHERE {CHOSEN} ORDER BY symbol, grid_minutes", symbols=symbols
    )


def market_smiles(db: Database, symbols: list[str]) -> pa.Table:
    """Those of each symbol's newest chain, a row per expiry."""
    return db.table(
        f"""WITH newest AS (
                SELECT symbol, max(date) AS date FROM option_expiries
                WHERE {CHOSEN} AND strikes > 0 GROUP BY symbol
            )
            SELECT symbol, date, root, expiration_date, list(strike / forward ORDER BY strike) AS moneyness,
                   list(volatility ORDER BY strike) AS volatility
            FROM option_smiles JOIN newest USING (symbol, date)
            JOIN option_expiries USING (symbol, date, root, expiration_date)
            GROUP BY ALL ORDER BY symbol, expiration_date, root""",
        symbols=symbols,
    )


def model_smiles(db: Database, symbols: list[str]) -> pa.Table:
    return db.table(
        f"""SELECT symbol, valuation_date, model, days, list(moneyness ORDER BY moneyness) AS moneyness,
                   list(volatility ORDER BY moneyness) AS volatility
            FROM latest_option_prices WHERE {CHOSEN} AND volatility IS NOT NULL
            GROUP BY ALL ORDER BY symbol, model, days""",
        symbols=symbols,
    )
