"""Time and memory of the live runs on a simulated universe with the default models, beside arch.

    python benchmarks/scale.py [--symbols 500] [--years 20] [--backtested 0] [--folder DIR]

A Prefect server is running already. Each command is a process of its own, timed from start to exit: imports,
reading the feed, every stage and its checks, publishing, the report and printing. arch fits a sample of the
same windows, for the three models that it has, and its time is scaled to all.
"""

import argparse
import json
import os
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import arch
import duckdb
import pandas as pd
from backtest import PEER_MODELS, WINDOW, show
from ingest import VOLCAST, cost_of
from universe import trading_days, universe

from flows.server import prefect_api

NEW_DAYS = 2
QUERIES = {
    "one symbol's forecasts": "FROM latest_forecasts WHERE symbol = 'S0007'",
    "the ten most volatile": """FROM latest_forecasts WHERE model = 'auto' AND horizon = 22
                                ORDER BY volatility DESC LIMIT 10""",
    "each symbol's best model": "FROM leaderboard WHERE horizon = 22 AND rank = 1",
}


def prepare(home: Path, symbols: int, days: int, backtested: int) -> list[pd.DataFrame]:
    """Write the history and the settings. Returns the new days."""
    for folder in ("history", "feed"):
        (home / folder).mkdir(parents=True)
    names = json.dumps([f"S{number:04d}" for number in range(backtested)])
    (home / "volcast.toml").write_text(
        f"[backtest]\nsymbols = {names}\n[[feeds]]\npath = 'feed'\nsettle_seconds = 0\n"
    )
    first_new, new = trading_days(NEW_DAYS)[0], []
    for number, part in enumerate(universe(symbols, days + NEW_DAYS)):
        part[part.date < first_new].to_parquet(home / "history" / f"{number}.parquet", index=False)
        new.append(part[part.date >= first_new])
    return [rows for _, rows in pd.concat(new).groupby("date")]


def time_queries(home: Path) -> None:
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
        for name, query in QUERIES.items():
            seconds = []
            for _ in range(5):
                start = time.perf_counter()
                rows = db.execute(query).fetchall()
                seconds.append(1000 * (time.perf_counter() - start))
            print(f"  {name:32}{seconds[0]:7.0f} ms, then {statistics.median(seconds):.0f}; {len(rows)} rows")


def time_arch(home: Path, symbols: int) -> None:
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
        days = db.execute(
            "SELECT symbol, log_return FROM daily_measures WHERE symbol < 'S0010' ORDER BY date"
        )
        windows = [100 * rows.to_numpy()[-WINDOW:] for _, rows in days.df().groupby("symbol").log_return]
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        for window in windows:
            for settings in PEER_MODELS.values():
                arch.arch_model(window, **settings).fit(disp="off", show_warning=False).forecast(horizon=1)
    seconds = (time.perf_counter() - start) * symbols / len(windows)
    print(f"arch {arch.__version__}: {seconds:.0f} s to fit {', '.join(PEER_MODELS)} alone, on one core")


def run(home: Path, given: argparse.Namespace) -> None:
    def volcast(name: str, *arguments: object) -> None:
        show(name, cost_of(VOLCAST, *arguments, "--home", home))

    days = 252 * given.years
    first, second = prepare(home, given.symbols, days, given.backtested)
    volcast("ingest the history", "ingest", home / "history")
    volcast("monthly: estimate all", "monthly")
    first.to_csv(home / "feed" / "first.csv", index=False)
    volcast("daily: one new day", "daily")
    volcast("its report, alone", "report")
    if given.backtested:
        second.to_csv(home / "feed" / "second.csv", index=False)
        volcast("monthly: extend the backtests", "monthly")
    print(f"  warehouse.duckdb: {(home / 'warehouse.duckdb').stat().st_size / 1e6:,.0f} MB")
    time_queries(home)
    time_arch(home, given.symbols)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, default=500)
    parser.add_argument("--years", type=int, default=20)
    parser.add_argument("--backtested", type=int, default=0, help="symbols that `monthly` also backtests")
    parser.add_argument("--folder", type=Path, help="for the temporary files")
    given = parser.parse_args()
    print(f"{os.cpu_count()} cores; {given.symbols:,} simulated symbols with {given.years} years each")

    with tempfile.TemporaryDirectory(dir=given.folder) as folder, prefect_api(Path(folder) / "server"):
        # A small home first bears whatever is compiled on first use.
        small = Path(folder) / "small"
        prepare(small, symbols=1, days=600, backtested=1)
        cost_of(VOLCAST, "ingest", small / "history", "--home", small)
        cost_of(VOLCAST, "monthly", "--home", small)
        run(Path(folder) / "home", given)


if __name__ == "__main__":
    main()
