"""The live stage: give published forecasts their outcomes, and watch for a model that has gone wrong."""

from datetime import date

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import isolated
from tasks.history import History, load_histories
from tasks.quality.live_suite import DRIFT_RULES, DRIFT_WHERE
from tasks.quality.validate import validate
from tasks.run import Run, report_checks
from warehouse import live_scores

SYMBOLS_PER_BATCH = 100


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
    by_symbol, arrived = awaited.groupby("symbol").indices, []
    for history in load_histories(run.db, list(by_symbol), since=awaited.origin_date.min().date()):
        with isolated(run.findings, f"scoring the forecasts of {history.symbol}"):
            own = awaited.iloc[by_symbol[history.symbol]]
            arrived += [_arrived(history.until(as_of), rows) for _, rows in own.groupby("target")]
    if arrived:
        live_scores.store_outcomes(run.db, pd.concat(arrived, ignore_index=True))


def _arrived(history: History, awaited: pd.DataFrame) -> pd.DataFrame:
    """Those rows of one target whose outcome is known, with it."""
    horizons = awaited.horizon.to_numpy()
    outcomes = history.outcomes(awaited.target.iloc[0], np.unique(horizons).tolist())
    origins = outcomes.index.get_indexer(awaited.origin_date)
    actual, is_origin = np.full(len(awaited), np.nan), origins >= 0
    actual[is_origin] = outcomes.to_numpy()[
        origins[is_origin], outcomes.columns.get_indexer(horizons[is_origin])
    ]
    known = ~np.isnan(actual)
    return awaited[known].assign(
        actual=actual[known], outcome_date=outcomes.index[(origins + horizons)[known]]
    )
