"""The score-live stage: give published forecasts their outcomes, and watch for a model that drifts."""

import numpy as np
import pandas as pd

from tasks.core.rows import Rows, as_frame
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated
from tasks.core.validation import FINITE, Suite, between
from tasks.data.history import History, load_histories, outcomes_of
from volmodels.core.model import Target
from warehouse import forecasts as stored

SYMBOLS_AT_ONCE = 500
#: The most that a model's recent live loss may be, as a multiple of its backtest's.
LARGEST_LOSS_RATIO = 2.0
DRIFT = Suite(
    "live_drift",
    "{model}, {target} at horizon {horizon}: QLIKE {live_qlike:.3g} from {first_origin_date:%Y-%m-%d} "
    "to {last_origin_date:%Y-%m-%d}, against {backtest_qlike:.3g}",
    [
        between(
            "loss_ratio",
            -FINITE,
            LARGEST_LOSS_RATIO,
            "the live loss has drifted to over twice the backtest's: see the view live_drift",
            "warning",
        )
    ],
    stage="live",
)


class ScoreLive(Stage):
    """A forecast without an outcome is due. Only the days since the oldest such forecast are read."""

    name = "score-live"
    reads = ("forecasts", "daily_measures", "implied_series")
    writes = ("live_outcomes",)
    suites = (DRIFT,)
    computes = False

    def plan(self, run: Run) -> list[str]:
        return run.symbols

    def store(self, run: Run, done: list[str], tables: Tables) -> None:
        for start in range(0, len(done), SYMBOLS_AT_ONCE):
            _add_outcomes(run, done[start : start + SYMBOLS_AT_ONCE])
        DRIFT.check(stored.drifts(run.db, done), run.findings)


def _add_outcomes(run: Run, symbols: list[str]) -> None:
    awaited = stored.awaited_outcomes(run.db, symbols)
    if awaited.empty:
        return
    origins, horizons = awaited.origin_date.to_numpy(), awaited.horizon.to_numpy()
    loaded = load_histories(run.db, awaited.symbol.unique().tolist(), awaited.origin_date.min().date(), ())
    histories, arrived = {history.symbol: history.until(run.as_of) for history in loaded}, []
    for (symbol, target), rows in awaited.groupby(["symbol", "target"]).indices.items():
        if symbol in histories:
            with isolated(run.findings, f"scoring the forecasts of {symbol}", symbol):
                arrived.append(_arrived(histories[symbol], target, origins[rows], horizons[rows]))
    if arrived:
        run.db.append("live_outcomes", as_frame(arrived))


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
