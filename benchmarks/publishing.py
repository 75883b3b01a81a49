"""What opening, checking and publishing cost a run, beside a plain copy and DuckDB's own read of every block.

python benchmarks/publishing.py [GIGABYTES]
"""

import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from warehouse.damage import check_file
from warehouse.files import reading, writing
from warehouse.layout import Layout

ROWS_AT_ONCE = 2_000_000


def fill(files: Layout, gigabytes: float) -> None:
    """Random numbers, which do not compress."""
    with writing(files.home) as db:
        db.execute("SET force_compression = 'uncompressed'; CREATE TABLE noise (a DOUBLE, b DOUBLE)")
        while files.private.stat().st_size < gigabytes * 1e9:
            db.execute(f"INSERT INTO noise SELECT random(), random() FROM range({ROWS_AT_ONCE})")


def small_run(files: Layout) -> None:
    with writing(files.home) as db:
        db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('A', 252)")


def plain_copy(files: Layout) -> None:
    with shutil.copyfile(files.private, files.home / "copy").open("rb") as file:
        os.fsync(file.fileno())


def scan(files: Layout) -> None:
    with reading(files.home) as db:
        db.scalar("SELECT sum(a + b) FROM noise")


def report(name: str, job: Callable[[Layout], object], files: Layout) -> None:
    times = []
    for _ in range(3):
        wall, cpu = time.perf_counter(), time.process_time()
        job(files)
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    print("{:36} {:5.2f} s, {:5.2f} s of CPU".format(name, *min(times)))


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        home = Layout(Path(folder))
        fill(home, float(sys.argv[1]) if sys.argv[1:] else 2.0)
        print(f"{home.private.stat().st_size / 1e9:.2f} GB")
        report("check, write a row, check, publish", small_run, home)
        report("one check", lambda files: check_file(files.private), home)
        report("a plain copy, synced", plain_copy, home)
        report("DuckDB reading every block", scan, home)
