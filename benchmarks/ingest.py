"""Time and memory of `volcast ingest` on simulated one-minute bars, beside DuckDB loading the same CSV.

    python benchmarks/ingest.py [--bars 20000000] [--symbols 20] [--folder DIR]

Each contestant is a process of its own, timed from start to exit, and writes a database file. Volcast's time
includes the imports, the checks, the screening, every measure and publishing the warehouse. The run is
repeated with a tenth of the bars. Needs Linux, and about 4 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import duckdb
import exchange_calendars
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

BARS_PER_WRITE = 1_000_000
#: More bars than this for one symbol do not fit into New York's hours since 2000, and trade round the clock.
MOST_BARS_IN_NEW_YORK = 2_000_000
LOAD = """
import duckdb, sys
with duckdb.connect(sys.argv[2]) as db:
    db.execute("SET enable_progress_bar = false")
    db.execute("CREATE TABLE bars AS FROM read_csv(?)", [sys.argv[1]])
"""
VOLCAST = "import sys; from volcast.cli.main import main; sys.exit(main())"


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    #: Of the process and its children together.
    peak_gb: float


def bar_starts(bars: int) -> tuple[str, np.ndarray]:
    """A calendar, and its last `bars` minutes before 2025 in UTC."""
    if bars > MOST_BARS_IN_NEW_YORK:
        return "24/7", pd.date_range(end="2024-12-31 23:59", periods=bars, freq="min", unit="s").to_numpy()
    minutes = exchange_calendars.get_calendar("XNYS", start="2000-01-03", end="2024-12-31").minutes
    return "XNYS", minutes[-bars:].to_numpy("datetime64[s]")


def write_bars(path: Path, starts: np.ndarray, symbols: int) -> None:
    """Random walks at 20% a year in New York's hours, in cents, a symbol after the other."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"symbol,timestamp,open,high,low,close,volume\n")
        for number in range(symbols):
            walk = rng.normal(0, 0.2 / np.sqrt(252 * 390), len(starts) + 1).cumsum()
            prices = 200 * np.exp(walk - np.linspace(0, walk[-1], len(walk)))
            for first in range(0, len(starts), BARS_PER_WRITE):
                ends = prices[first : first + BARS_PER_WRITE + 1]
                opens, closes, reach = ends[:-1], ends[1:], 1 + rng.exponential(2e-4, (2, len(ends) - 1))
                ohlc = (
                    opens,
                    np.maximum(opens, closes) * reach[0],
                    np.minimum(opens, closes) / reach[1],
                    closes,
                )
                columns = [
                    pa.repeat(f"SIM{number:03}", len(opens)),
                    starts[first : first + BARS_PER_WRITE],
                    *(np.round(values, 2) for values in ohlc),
                    rng.integers(100, 20_000, len(opens)),
                ]
                options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
                pyarrow.csv.write_csv(pa.table(columns, names=list("stohlcv")), file, options)


def resident_bytes(pid: int) -> int:
    """Of a process and all its descendants; 0 once it has gone."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    except OSError:
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") + sum(resident_bytes(int(child)) for child in children.split())


def cost_of(code: str, *arguments: object) -> Cost:
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        command = [sys.executable, "-c", code, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.05)
        seconds, (_, status, usage) = time.perf_counter() - start, ended
        if status:
            output.seek(0)
            sys.exit(output.read())
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak / 1e9)


def compare(folder: Path, bars: int, symbols: int) -> tuple[Cost, float]:
    """Print a comparison. Returns Volcast's cost, and the seconds of its flow alone."""
    calendar, starts = bar_starts(bars // symbols)
    path, home = folder / "bars.csv", folder / "home"
    write_bars(path, starts, symbols)
    alone = cost_of(LOAD, path, folder / "alone.duckdb")
    ours = cost_of(VOLCAST, "ingest", path, "--timezone", "UTC", "--calendar", calendar, "--home", home)
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
        [(stored, days, measured, flow_seconds)] = db.execute(
            """SELECT (SELECT count(*) FROM intraday_prices), count(*), count(rv),
                      (SELECT epoch(finished_at - started_at) FROM runs) FROM daily_measures"""
        ).fetchall()
    # Only a symbol's first day can be cut short.
    if stored != len(starts) * symbols or measured < days - symbols:
        sys.exit(f"only {stored:,} bars were stored, and {measured:,} of {days:,} days measured")

    megabytes = path.stat().st_size / 1e6
    print(f"\n{stored:,} bars of {symbols} symbols, {megabytes:,.0f} MB, {measured:,} days measured")
    for name, cost in (("DuckDB alone", alone), ("volcast ingest", ours)):
        print(
            f"  {name:15}{cost.seconds:7.1f} s{cost.cpu_seconds:7.1f} s of CPU{cost.peak_gb:6.2f} GB at peak"
        )
    print(
        f"  {ours.seconds / alone.seconds:.1f} times DuckDB's time; the flow itself took {flow_seconds:.1f} s"
    )
    return ours, flow_seconds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--bars", type=int, default=20_000_000)
    parser.add_argument("--symbols", type=int, default=20)
    parser.add_argument("--folder", type=Path, help="for the temporary files")
    given = parser.parse_args()
    print(f"{os.cpu_count()} cores, DuckDB {duckdb.__version__}; all prices are simulated")
    results = []
    # The small run comes first, so that it bears whatever is compiled on first use.
    for bars, symbols in ((given.bars // 10, max(given.symbols // 10, 1)), (given.bars, given.symbols)):
        with tempfile.TemporaryDirectory(dir=given.folder) as folder:
            results.append(compare(Path(folder), bars, symbols))
    (tenth, tenth_flow), (whole, whole_flow) = results
    print(
        f"\nA tenth of the bars took {tenth.seconds / whole.seconds:.2f} of the time, "
        f"and {tenth_flow / whole_flow:.2f} without start-up and publishing"
    )


if __name__ == "__main__":
    main()
