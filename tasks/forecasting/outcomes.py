"""The live stage: give published forecasts their outcomes, and watch for a model that has gone wrong."""

from datetime import date

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import isolated
from tasks.core.rows import Rows, as_frame
from tasks.core.run import Run, report_checks
from tasks.core.validate import validate
from tasks.forecasting.history import History, load_histories, outcomes_of
from tasks.forecasting.live_suite import DRIFT_RULES, DRIFT_WHERE
from volmodels.core.model import Target
from warehouse import live_scores

SYMBOLS_PER_BATCH = 500


@task(name="score-live", cache_policy=NO_CACHE)
def score_live_stage(run: Run, symbols: list[str], as_of: date | None) -> None:
    """Only the days since the oldest forecast that awaits its outcome are read."""
    if not symbols:
        return
    for start in range(0, len(symbols), SYMBOLS_PER_BATCH):
        _add_outcomes(run, symbols[start : start + SYMBOLS_PER_BATCH], as_of)
    validate("live", live_scores.drifts(run.db, symbols), DRIFT_RULES, DRIFT_WHERE, run.findings)
    report_checks(run, "live")


def _add_outcomes(run: Run, symbols: list[str], as_of: date | None) -> None:
    awaited = live_scores.awaited_outcomes(run.db, symbols)
    if awaited.empty:
        return
    origins, horizons = awaited.origin_date.to_numpy(), awaited.horizon.to_numpy()
    loaded = load_histories(run.db, awaited.symbol.unique().tolist(), awaited.origin_date.min().date(), ())
    histories, arrived = {history.symbol: history.until(as_of) for history in loaded}, []
    for (symbol, target), rows in awaited.groupby(["symbol", "target"]).indices.items():
        if symbol in histories:
            with isolated(run.findings, f"scoring the forecasts of {symbol}"):
                arrived.append(_arrived(histories[symbol], target, origins[rows], horizons[rows]))
    if arrived:
        live_scores.store_outcomes(run.db, as_frame(arrived))


def _arrived(history: History, target: Target, origins: np.ndarray, horizons: np.ndarray) -> Rows:
    """Those of these origins and horizons whose outcome is known, with it.

    An origin whose own price was since withheld or removed is judged by the days after it all the same.
    """
    every, column = np.unique(horizons, return_inverse=True)
    observed = history.trading_days(target)
    start = pd.Series(np.nan, [origins.min() - np.timedelta64(1, "D")])
    outcomes = outcomes_of(
        pd.concat([start, observed[observed.index >= origins.min()]]), target, every.tolist()
    )
    row = outcomes.index.searchsorted(origins, "right") - 1
    actual = outcomes.to_numpy()[row, column]
    known = ~np.isnan(actual)
    columns = {
        "origin_date": origins[known],
        "horizon": horizons[known],
        "outcome_date": outcomes.index.to_numpy()[(row + horizons)[known]],
        "actual": actual[known],
    }
    return Rows({"symbol": history.symbol, "target": target}, columns)
