"""Time of `volcast backtest` with its defaults on 20 years of daily closes, beside arch.

    python benchmarks/backtest.py PRICES.parquet [--years 20] [--windows 60]

The file has the columns date, symbol and adj_close. Each command is a process of its own, timed from start to
exit: Prefect's start, the forecasts, their checks and evaluation, the risk backtest, storing and publishing.
arch fits a sample of the same windows, for the three models that it has, and its time is scaled to all.
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path

import arch
import duckdb
import numpy as np
import pandas as pd
from ingest import VOLCAST, Cost, cost_of

PEER_MODELS = {"garch": {}, "gjr": {"o": 1}, "egarch": {"vol": "EGARCH", "o": 1}}
WINDOW = 1000


def show(name: str, cost: Cost) -> None:
    print(f"  {name:32}{cost.seconds:7.1f} s{cost.cpu_seconds:7.1f} s of CPU{cost.peak_gb:6.2f} GB at peak")


def time_arch(db: duckdb.DuckDBPyConnection, sampled: int) -> None:
    """Each window's fit and its forecast for the next day, which is held against the stored one."""
    fits = db.execute(
        """SELECT symbol, model, fit_date, variance FROM backtest_forecasts
           WHERE origin_date = fit_date AND horizon = 1 AND status = 'ok' AND model IN (SELECT unnest(?))
           ORDER BY ALL""",
        [list(PEER_MODELS)],
    ).df()
    days = db.execute("SELECT symbol, date, log_return FROM daily_measures ORDER BY ALL").df().dropna()
    percent = 100 * days.set_index(["symbol", "date"]).log_return
    seconds, ratios = 0.0, []
    for fit in fits.sample(sampled, random_state=0).itertuples():
        window = percent[fit.symbol][: fit.fit_date].to_numpy()[-WINDOW:]
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            found = arch.arch_model(window, **PEER_MODELS[fit.model]).fit(disp="off", show_warning=False)
            ratios.append(found.forecast(horizon=1).variance.iloc[-1, 0] / 1e4 / fit.variance)
        seconds += time.process_time() - start
    each, gap = seconds / sampled, np.median(np.abs(np.log(ratios)))
    print(f"arch {arch.__version__}: {1000 * each:.0f} ms of CPU a window, over {sampled} of them")
    print(f"  {each * len(fits):.0f} s for the {len(fits):,} windows of {', '.join(PEER_MODELS)} alone")
    print(f"  its forecast is {gap:.2%} from the stored one, at the median")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("prices", type=Path)
    parser.add_argument("--years", type=int, default=20)
    parser.add_argument("--windows", type=int, default=60, help="that arch fits")
    given = parser.parse_args()
    prices = pd.read_parquet(given.prices)
    years = pd.to_datetime(prices.date).dt.year
    prices = prices[years > years.max() - given.years]
    print(f"{os.cpu_count()} cores; {prices.symbol.nunique()} symbols, {len(prices):,} closes")

    with tempfile.TemporaryDirectory() as folder:
        path, home = Path(folder) / "prices.parquet", Path(folder) / "home"
        # A small backtest first bears whatever is compiled on first use.
        prices[prices.symbol == prices.symbol.iloc[0]][:400].to_parquet(path)
        cost_of(VOLCAST, "ingest", path, "--home", Path(folder) / "small")
        cost_of(VOLCAST, "backtest", "--home", Path(folder) / "small")

        prices.to_parquet(path)
        show("volcast ingest", cost_of(VOLCAST, "ingest", path, "--home", home))
        show("volcast backtest", cost_of(VOLCAST, "backtest", "--home", home))
        with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
            [(rows, fallbacks, models, horizons, scores, tested)] = db.execute(
                """FROM (SELECT count(*), count(*) FILTER (status = 'fallback'),
                                list_sort(list(DISTINCT model)), count(DISTINCT horizon)
                         FROM backtest_forecasts),
                        (SELECT count(*), count(in_mcs) FROM leaderboard)"""
            ).fetchall()
            print(
                f"{rows:,} forecasts of {', '.join(models)} at {horizons} horizons, {fallbacks:,} fallbacks"
            )
            print(f"{scores:,} scores, {tested:,} of them tested for the model confidence set")
            time_arch(db, given.windows)


if __name__ == "__main__":
    main()
