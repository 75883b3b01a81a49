"""Time and memory of `volcast report` for a fully backtested universe, beside Plotly's own pages.

    python benchmarks/report.py [--symbols 500] [--years 20] [--folder DIR]

One simulated symbol goes through `monthly` with the default settings. Its rows are then copied under the
other names, which spares an hour of backtests.
"""

import argparse
import tempfile
import time
from pathlib import Path

import duckdb
import plotly.graph_objects as go
from backtest import show
from ingest import VOLCAST, cost_of
from scale import prepare, time_queries

from warehouse.files import writing


def multiply(home: Path, symbols: int) -> None:
    with writing(home) as db:
        tables = db.frame(
            "SELECT table_name FROM duckdb_tables() JOIN duckdb_columns() USING (table_name) "
            "WHERE column_name = 'symbol'"
        ).table_name
        for table in tables:
            db.execute(f"CREATE OR REPLACE TEMP TABLE first AS FROM {table}")
            for number in range(1, symbols if db.scalar("SELECT count(*) FROM first") else 0):
                db.execute(f"INSERT INTO {table} SELECT * REPLACE ('S{number:04d}' AS symbol) FROM first")


def time_plotly(home: Path, symbols: int, sampled: int = 10) -> None:
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
        days = db.execute("FROM daily_measures WHERE symbol = 'S0000' ORDER BY date").df()

    def write() -> None:
        lines = [go.Scatter(x=days.date, y=days[name]) for name in ("log_return", "parkinson")]
        go.Figure(lines).write_html(home / "peer.html", include_plotlyjs=False)

    write()
    start = time.perf_counter()
    for _ in range(sampled):
        write()
    seconds = (time.perf_counter() - start) * symbols / sampled
    print(f"Plotly's write_html: {seconds:.0f} s for one chart of two lines a symbol, from data in memory")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, default=500)
    parser.add_argument("--years", type=int, default=20)
    parser.add_argument("--folder", type=Path, help="for the temporary files")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        home = Path(folder)
        prepare(home, symbols=1, days=252 * given.years, backtested=1)
        cost_of(VOLCAST, "ingest", home / "history", "--home", home)
        cost_of(VOLCAST, "monthly", "--home", home)
        multiply(home, given.symbols)
        print(f"  warehouse.duckdb: {(home / 'warehouse.duckdb').stat().st_size / 1e6:,.0f} MB")
        show("report", cost_of(VOLCAST, "report", "--home", home))
        size = sum(file.stat().st_size for file in (home / "report").rglob("*"))
        print(f"  report/: {size / 1e6:,.0f} MB")
        time_queries(home)
        time_plotly(home, given.symbols)


if __name__ == "__main__":
    main()
