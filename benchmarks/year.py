"""Run time and file size over a simulated year of daily and monthly runs with the default settings.

    python benchmarks/year.py [--symbols 10] [--years 4] [--days 252]

The flows run in this process, so that no start-up hides a trend, and times are its CPU time. Each day brings
one file, and `monthly` runs after each month's last day.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import duckdb
import pandas as pd
from universe import universe

from flows.server import prefect_api


def stored_rows(path: Path) -> int:
    with duckdb.connect(path, read_only=True) as db:
        tables = db.execute("SELECT table_name FROM duckdb_tables()").fetchall()
        return sum(db.execute(f"SELECT count(*) FROM {name}").fetchall()[0][0] for (name,) in tables)


def live_through(home: Path, prices: pd.DataFrame, days: int) -> None:
    from flows.pipeline import daily, ingest, monthly

    (home / "feed").mkdir()
    (home / "volcast.toml").write_text("[[feeds]]\npath = 'feed'\nsettle_seconds = 0\n")
    is_new = prices.date >= prices.date.unique()[-days]
    prices[~is_new].to_parquet(home / "history.parquet", index=False)
    ingest([str(home / "history.parquet")], home=str(home))
    monthly(home=str(home))

    print("month    daily, median  monthly  warehouse  stored rows  bytes a row")
    for month, rows in prices[is_new].groupby(prices.date.dt.to_period("M")):
        seconds = []
        for day, new in rows.groupby("date"):
            new.to_csv(home / "feed" / f"{day.date()}.csv", index=False)
            start = time.process_time()
            daily(home=str(home))
            seconds.append(time.process_time() - start)
        start = time.process_time()
        monthly(home=str(home))
        of_month, path = time.process_time() - start, home / "warehouse.duckdb"
        size, count = path.stat().st_size, stored_rows(path)
        times = f"{pd.Series(seconds).median():12.2f} s{of_month:7.1f} s"
        print(f"{month}{times}{size / 1e6:9.1f} MB{count:13,}{size / count:13.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, default=10)
    parser.add_argument("--years", type=int, default=4, help="of history before the first run")
    parser.add_argument("--days", type=int, default=252)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    prices = pd.concat(universe(given.symbols, 252 * given.years + given.days), ignore_index=True)
    with tempfile.TemporaryDirectory() as folder, prefect_api(Path(folder)):
        live_through(Path(folder), prices, given.days)


if __name__ == "__main__":
    main()
