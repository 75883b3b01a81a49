"""The evaluate stage: which differences between a backtest's models are more than chance."""

from dataclasses import dataclass

import pandas as pd

from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.validation import Findings
from volmodels.core.units import known_units
from volmodels.evaluation.comparison import ModelComparison
from warehouse import backtests


@dataclass(frozen=True)
class ComparedForecasts:
    symbol: str
    backtest_id: str
    forecasts: pd.DataFrame


class Evaluate(Stage):
    """Test every backtest that is new or has changed, whichever run or release stored it."""

    name = "evaluate"
    reads = ("backtest_forecasts", "nondaily_backtest_forecasts")
    writes = (*backtests.TEST_TABLES, "backtest_scores", "monthly_qlike_sums")
    batch_size, unit = 1, "backtest"

    def plan(self, run: Run) -> list[tuple[str, str]]:
        """Scores without tests are due, so it needs no record of its own."""
        return [key for key in backtests.untested(run.db) if run.selected(key[1:])]

    def load(self, run: Run, items: list[tuple[str, str]]) -> list[ComparedForecasts]:
        return [
            ComparedForecasts(key[1], key[0], backtests.compared_forecasts(run.db, *key)) for key in items
        ]

    @classmethod
    def describe(cls, work: ComparedForecasts) -> str:
        return f"evaluating the backtest of {work.symbol}"

    @classmethod
    def compute_one(cls, work: ComparedForecasts, findings: Findings) -> Tables:
        return _tests(work.forecasts)

    def store(self, run: Run, done: list[ComparedForecasts], tables: Tables) -> None:
        for work in done:
            backtests.store_tests(run.db, work.backtest_id, work.symbol, tables)


@known_units()
def _tests(forecasts: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {table: [] for table in backtests.TEST_TABLES}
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
    tests = ModelComparison(models, actual[0], forecasts, int(rows.horizon.iloc[0]))
    tables = {"model_tests": tests.model_tests()}
    return tables | {"pair_tests": tests.pair_tests()} if len(models) > 1 else tables
