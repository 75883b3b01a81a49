"""The evaluate stage: which differences between a backtest's models are more than chance."""

import logging

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_order, isolated
from tasks.core.run import Run
from tasks.core.text import count
from tasks.core.validate import Findings
from volmodels.evaluation.contest import Contest
from warehouse import scores

log = logging.getLogger("volcast")


@task(name="evaluate", cache_policy=NO_CACHE)
def evaluate_stage(run: Run) -> None:
    """Test every backtest that is new or has changed, whichever run or release stored it."""
    due = scores.untested(run.db)
    if due:
        log.info("evaluate: %s", count(len({symbol for _, symbol in due}), "symbol"))

    def load(key: tuple[str, str]) -> tuple[str, pd.DataFrame]:
        return key[1], scores.compared_forecasts(run.db, *key)

    for (backtest_id, symbol), tests in in_order(run, due, load, evaluate_backtest):
        if tests:
            scores.store_tests(run.db, backtest_id, symbol, tests)


@task(name="evaluate-batch", cache_policy=NO_CACHE)
def evaluate_backtest(loaded: tuple[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], Findings]:
    (symbol, forecasts), findings, tests = loaded, Findings(), {}
    with isolated(findings, f"evaluating the backtest of {symbol}"):
        tests = _tests(forecasts)
    return tests, findings


def _tests(forecasts: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {table: [] for table in scores.TEST_TABLES}
    for (target, horizon), rows in forecasts.groupby(["target", "horizon"]):
        clean = rows[rows.is_free_of_fallbacks]
        readings = {True: _tables(rows)}
        if len(clean):
            readings[False] = readings[True] if len(clean) == len(rows) else _tables(clean)
        for with_fallbacks, tables in readings.items():
            for table, tests in tables.items():
                found[table].append(
                    tests.assign(target=target, horizon=horizon, with_fallbacks=with_fallbacks)
                )
    return {table: pd.concat(parts or [pd.DataFrame()], ignore_index=True) for table, parts in found.items()}


def _tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """`rows` are those of one target and horizon, ordered by model and origin."""
    models = rows.model.unique().tolist()
    actual, forecasts = (rows[name].to_numpy().reshape(len(models), -1) for name in ("actual", "variance"))
    contest = Contest(models, actual[0], forecasts, int(rows.horizon.iloc[0]))
    tables = {"model_tests": contest.model_tests()}
    return tables | {"pair_tests": contest.pair_tests()} if len(models) > 1 else tables
