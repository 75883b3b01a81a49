"""Backtests of variance forecasts, their scores, and the tests on those."""

from typing import Any

import pandas as pd
import pyarrow as pa

from warehouse.database import Database

THIS_ONE = "backtest_id = $backtest_id AND symbol = $symbol"
TEST_TABLES = ("model_tests", "pair_tests")


def extend_backtest(db: Database, header: dict[str, Any], scope: pd.DataFrame, rows: pd.DataFrame) -> None:
    """`header` is its row of `backtests`.

    `rows` replace the stored ones of each `target` and `horizon` of `scope`, from its `first_origin` on.
    """
    key, frequency = {name: header[name] for name in ("backtest_id", "symbol")}, header["frequency"]
    table, origin = (
        ("backtest_forecasts", "origin_date")
        if frequency == "daily"
        else ("nondaily_backtest_forecasts", "coalesce(origin_ts, origin_date)")
    )
    if db.scalar(f"DELETE FROM backtests WHERE {THIS_ONE}", **key):
        with db.view("scope", scope):
            db.execute(
                f"""DELETE FROM {table} AS old USING scope WHERE {THIS_ONE} AND old.target = scope.target
                    AND old.horizon = scope.horizon AND {origin} >= first_origin""",
                **key,
            )
    db.append(table, rows.assign(backtest_id=key["backtest_id"], frequency=frequency))
    db.append("backtests", pd.DataFrame([header | {"is_latest": False}]))
    score_backtest(db, **key)


def scored_symbols(db: Database, backtest_id: str, symbols: list[str]) -> list[str]:
    scored = db.frame(
        """SELECT DISTINCT symbol FROM backtest_scores
           WHERE backtest_id = $id AND symbol IN (SELECT unnest($symbols)) ORDER BY symbol""",
        id=backtest_id,
        symbols=symbols,
    )
    return list(scored.symbol)


def show_on_leaderboard(db: Database, backtest_id: str, symbols: list[str]) -> None:
    db.execute(
        "UPDATE backtests SET is_latest = (backtest_id = $id) WHERE symbol IN (SELECT unnest($symbols))",
        id=backtest_id,
        symbols=symbols,
    )


def scores_of(db: Database, backtest_id: str, symbols: list[str]) -> pa.Table:
    """The columns of `leaderboard` and the frequency, for any backtest."""
    return db.table(
        f"""SELECT {", ".join(db.columns("leaderboard"))}, frequency
            FROM backtest_scores JOIN backtests USING (backtest_id, symbol)
            WHERE backtest_id = $id AND symbol IN (SELECT unnest($symbols))
            ORDER BY symbol, target, horizon, rank""",
        id=backtest_id,
        symbols=symbols,
    )


def score_backtest(db: Database, backtest_id: str, symbol: str) -> None:
    """Rank the models on the origins that they share, and delete the tests made on the replaced rows."""
    key = {"backtest_id": backtest_id, "symbol": symbol}
    for table in ("backtest_scores", "monthly_qlike_sums", *TEST_TABLES):
        db.execute(f"DELETE FROM {table} WHERE {THIS_ONE}", **key)
    # If no origin has every model, those of the newest origin that has the most are compared.
    # An outcome of zero (an unchanged price) has no logarithm. That term is the same for every model,
    # so it is averaged over the positive outcomes alone, and no day drops out of the comparison.
    db.execute(
        f"""INSERT INTO backtest_scores BY NAME
            WITH made AS (
                SELECT *, coalesce(origin_ts, CAST(origin_date AS TIMESTAMP) AT TIME ZONE 'UTC') AS origin
                FROM all_backtest_forecasts WHERE {THIS_ONE}
            ), fullest AS (
                SELECT target, horizon, origin, count(*) AS models FROM made GROUP BY target, horizon, origin
                QUALIFY row_number() OVER (PARTITION BY target, horizon ORDER BY models DESC, origin DESC) = 1
            ), compared AS (
                SELECT target, horizon, model, models FROM made JOIN fullest USING (target, horizon, origin)
            ), shared AS (
                FROM made JOIN compared USING (target, horizon, model)
                QUALIFY count(*) OVER (PARTITION BY target, horizon, origin) = models
            ), scores AS (
                SELECT backtest_id, symbol, target, horizon, model,
                       round(avg(actual / variance + ln(variance) ORDER BY origin)
                             - avg(ln(nullif(actual, 0)) ORDER BY origin) - 1, 12) AS qlike,
                       avg(pow(variance - actual, 2) ORDER BY origin) AS mse,
                       count(*) AS origins,
                       count(*) FILTER (status = 'fallback') AS fallbacks
                FROM shared GROUP BY ALL
            )
            SELECT *, rank() OVER (PARTITION BY target, horizon ORDER BY qlike) AS rank FROM scores""",
        **key,
    )


def untested(db: Database) -> list[tuple[str, str]]:
    """Each backtest and symbol whose tests are yet to be made."""
    return db.execute(
        "SELECT DISTINCT backtest_id, symbol FROM backtest_scores WHERE in_mcs IS NULL ORDER BY ALL"
    ).fetchall()


def compared_forecasts(db: Database, backtest_id: str, symbol: str) -> pd.DataFrame:
    return db.table(
        f"""SELECT target, horizon, model, variance, actual, is_free_of_fallbacks FROM compared_forecasts
            WHERE {THIS_ONE} ORDER BY target, horizon, model, origin_date, origin_ts""",
        backtest_id=backtest_id,
        symbol=symbol,
    ).to_pandas()


def store_tests(db: Database, backtest_id: str, symbol: str, tests: dict[str, pd.DataFrame]) -> None:
    """`tests` has the rows of each of the `TEST_TABLES`."""
    key = {"backtest_id": backtest_id, "symbol": symbol}
    for table in TEST_TABLES:
        db.execute(f"DELETE FROM {table} WHERE {THIS_ONE}", **key)
        db.append(table, tests[table].assign(**key))
    # Format 9 scored even models that share no origin. No test can exclude those.
    db.execute(
        f"""UPDATE backtest_scores AS scores SET in_mcs = NOT EXISTS (
                FROM model_tests AS tested
                WHERE {THIS_ONE} AND with_fallbacks AND NOT tested.in_mcs AND tested.model = scores.model
                  AND tested.target = scores.target AND tested.horizon = scores.horizon
            ) WHERE {THIS_ONE}""",
        **key,
    )
    sum_by_month(db, backtest_id, symbol)


def sum_by_month(db: Database, backtest_id: str, symbol: str) -> None:
    """What `live_drift` needs of a backtest each day, in a twentieth of the rows."""
    key = {"backtest_id": backtest_id, "symbol": symbol}
    db.execute(f"DELETE FROM monthly_qlike_sums WHERE {THIS_ONE}", **key)
    db.execute(
        f"""INSERT INTO monthly_qlike_sums BY NAME
            SELECT backtest_id, symbol, target, horizon, model, last_day(origin_date) AS last_day,
                   count(*) AS origins,
                   sum(actual / variance + ln(variance) ORDER BY origin_date) AS loss_sum,
                   count(nullif(actual, 0)) AS positive_outcomes,
                   sum(ln(nullif(actual, 0)) ORDER BY origin_date) AS log_outcome_sum
            FROM backtest_forecasts WHERE {THIS_ONE} GROUP BY ALL ORDER BY horizon""",
        **key,
    )
