"""How often the view live_drift raises a finding on real data: for sound forecasts, and for spoilt ones.

python -m benchmarks.drift DATA_FOLDER
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

import volmodels as vm
from tasks.forecasting.score import LARGEST_LOSS_RATIO
from warehouse.backtests import sum_by_month
from warehouse.database import Database
from warehouse.migrate import migrate

#: What the live variance is multiplied by.
FAULTS = (1, 0.2, 0.1, 5, 10)
#: Horizon, and live origins so far.
CASES = ((1, 20), (1, 63), (5, 100))
HORIZONS = (1, 5)


def markets(data: Path) -> Iterator[tuple[str, str, tuple[str, ...], pd.Series, pd.Series | None]]:
    for symbol, days in pd.read_parquet(data / "daily/dow30_adjclose_1962_2015.parquet").groupby("symbol"):
        closes = days.adj_close.set_axis(pd.to_datetime(days.date))["1992":]
        yield "close_to_close", symbol, ("ewma", "gjr"), np.log(closes).diff().dropna(), None
    indices = pd.read_parquet(data / "realized/oxfordman_rv_21_indices_2000_2021.parquet")
    for symbol, days in indices[indices.rv_pct2 > 0].groupby("symbol"):
        days = days.set_axis(pd.to_datetime(days.date))
        yield "realized", symbol, ("har", "log_har"), days.ret_pct, days.rv_pct2


def forecasts(data: Path) -> Iterator[pd.DataFrame]:
    for target, symbol, models, returns, rv in markets(data):
        for model in models:
            rolled = vm.rolling(model, returns, realized=rv, window=1000, refit_every=63, horizons=HORIZONS)
            for horizon in HORIZONS:
                actual = (returns**2 if rv is None else rv).rolling(horizon).mean().shift(-horizon)
                rows = pd.DataFrame({"variance": rolled[horizon], "actual": actual.clip(lower=0)}).dropna()
                yield rows.reset_index(names="origin_date").assign(
                    symbol=symbol, model=model, target=target, horizon=horizon
                )


def findings(db: Database, rows: pd.DataFrame, horizon: int, origins: int) -> Iterator[pd.DataFrame]:
    """Go live at the start of each quarter, with at least a year of backtest."""
    rows = rows[rows.horizon == horizon]
    age = rows.groupby(["symbol", "model"]).cumcount()
    for start in pd.date_range(rows.origin_date.min(), rows.origin_date.max(), freq="QS"):
        ready = rows.symbol[(rows.origin_date < start) & (age >= 252)].unique()
        live = rows[(rows.origin_date >= start) & rows.symbol.isin(ready)]
        live = live.groupby(["symbol", "model"]).head(origins)
        db.execute("DELETE FROM live_outcomes; DELETE FROM forecasts")
        db.append("live_outcomes", live.drop_duplicates(["symbol", "origin_date"]))
        db.append("forecasts", live)
        for fault in FAULTS:
            db.execute("UPDATE forecasts SET variance = volatility * volatility * $fault", fault=fault)
            yield db.frame("SELECT target, loss_ratio FROM live_drift").assign(fault=fault)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    rows = pd.concat(forecasts(Path(sys.argv[1])), ignore_index=True)
    unused = dict.fromkeys(["fit_date", "outcome_date", "through_date"], rows.origin_date)
    unused |= dict.fromkeys(["backtest_id", "run_id", "volcast_version"], "") | {"settings": "{}"}
    unused |= dict.fromkeys(["mse", "rank", "origins", "fallbacks"], 0)
    rows = rows.assign(volatility=np.sqrt(rows.variance), status="ok", frequency="daily", **unused)
    db = Database(duckdb.connect())
    migrate(db)
    db.append("backtest_forecasts", rows)
    db.append("backtests", rows.drop_duplicates("symbol").assign(is_latest=True))
    db.append("backtest_scores", rows.drop_duplicates(["symbol", "model", "horizon"]))
    for symbol in rows.symbol.unique():
        sum_by_month(db, "", symbol)
    for horizon, origins in CASES:
        found = pd.concat(findings(db, rows, horizon, origins), ignore_index=True)
        fired = (found.loss_ratio > LARGEST_LOSS_RATIO).groupby([found.target, found.fault])
        print(f"\n% of checks with a finding at horizon {horizon}, after {origins} live origins")
        print((100 * fired.mean()).round(1).unstack().assign(checks=fired.size().groupby("target").max()))
