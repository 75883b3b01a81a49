"""The evaluate stage: which differences between a backtest's models are more than chance."""

import logging
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import in_order, isolated
from tasks.errors import count
from tasks.quality.validate import Findings
from tasks.run import Run
from volmodels import evaluation
from volmodels.evaluation.pairs import without_rounding
from volmodels.evaluation.regressions import encompassing_p_values
from volmodels.sample import Array
from warehouse import scores

log = logging.getLogger("volcast")

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Contest:
    """The models of one symbol, target and horizon, at the origins that they share."""

    horizon: int
    models: list[str]
    actual: Array
    #: A row per model.
    forecasts: Array

    def tests(self) -> dict[str, Rows]:
        """Rows by table."""
        # QLIKE but for the terms that all models share, which a run of unchanged prices leaves undefined.
        losses = self.actual / self.forecasts + np.log(self.forecasts)
        return {"model_tests": self._model_tests(losses), "pair_tests": self._pair_tests(losses)}

    def _model_tests(self, losses: Array) -> Rows:
        best = evaluation.model_confidence_set(dict(zip(self.models, losses, strict=True)), self.horizon)
        rows = []
        for model, forecast in zip(self.models, self.forecasts, strict=True):
            fit = evaluation.mincer_zarnowitz(self.actual, forecast, self.horizon)
            row = {
                "model": model,
                "origins": len(self.actual),
                "qlike": round(evaluation.qlike(self.actual, forecast), 12),
                "in_mcs": model in best.included,
                "mcs_p_value": best.p_values[model],
                **fit.params,
                "r_squared": fit.r_squared,
                "unbiased_p_value": fit.p_value,
            }
            for method in ("hansen_hodrick", "newey_west"):
                fit = evaluation.mincer_zarnowitz(self.actual, forecast, self.horizon, method=method)
                row |= {f"{name}_se_{method}": error for name, error in fit.std_errors.items()}
            rows.append(row)
        return rows

    def _pair_tests(self, losses: Array) -> Rows:
        encompasses = [
            encompassing_p_values(self.actual, forecast, self.forecasts, self.horizon)
            for forecast in self.forecasts
        ]
        rows = []
        for first, second in combinations(range(len(self.models)), 2):
            pair = losses[first], losses[second], self.horizon
            statistic, p_value = evaluation.diebold_mariano(*pair)
            either_way = {
                "origins": len(self.actual),
                "dm_p_value": p_value,
                "sign_p_value": evaluation.sign_test(*pair).p_value,
                "wilcoxon_p_value": evaluation.wilcoxon_test(*pair).p_value,
                "sign_cosine_p_value": evaluation.sign_test(*pair, method="cosine").p_value,
                "wilcoxon_cosine_p_value": evaluation.wilcoxon_test(*pair, method="cosine").p_value,
            }
            for model, rival, sign in ((first, second, 1), (second, first, -1)):
                differences = without_rounding(losses[model] - losses[rival], losses[first])
                decided = differences[differences != 0]
                rows.append(
                    {
                        "model": self.models[model],
                        "rival": self.models[rival],
                        "qlike_difference": differences.mean(),
                        "dm_statistic": sign * statistic,
                        "win_rate": np.mean(decided < 0) if len(decided) else np.nan,
                        "encompassing_p_value": encompasses[model][rival],
                        **either_way,
                    }
                )
        return rows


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
    found: dict[str, Rows] = {table: [] for table in scores.TEST_TABLES}
    for (target, horizon), rows in forecasts.groupby(["target", "horizon"]):
        clean = rows[rows.is_free_of_fallbacks]
        readings = {True: _contest(rows).tests()}
        if len(clean):
            readings[False] = readings[True] if len(clean) == len(rows) else _contest(clean).tests()
        for with_fallbacks, tests in readings.items():
            key = {"target": target, "horizon": horizon, "with_fallbacks": with_fallbacks}
            for table in found:
                found[table] += [key | row for row in tests[table]]
    return {table: pd.DataFrame(rows) for table, rows in found.items()}


def _contest(rows: pd.DataFrame) -> Contest:
    """`rows` are ordered by model and origin."""
    models = rows.model.unique().tolist()
    actual, forecasts = (rows[name].to_numpy().reshape(len(models), -1) for name in ("actual", "variance"))
    return Contest(int(rows.horizon.iloc[0]), models, actual[0], forecasts)
