"""Whether today's code gives the tables of a release, on real data.

    python -m benchmarks.same_as_release DATA_FOLDER [SCENARIO ...] [--commit COMMIT] [--keep FOLDER]

Each scenario builds one home with each code, through the command line. Every public table and view is then
compared in the release's columns, apart from run ids and the times of runs. Last, today's code goes on in a
copy of the release's home, where it must recompute no backtest. The exit code is 1 if anything differs.
"""

import argparse
import json
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from tests.compatibility.releases import RELEASES, TODAY, extract, probe
from warehouse.layout import Layout

EXAMPLES = 3
#: The DOUBLE columns that name a row. All others are results.
DOUBLE_KEYS = ("level", "strike", "moneyness")
#: The tables of backtested forecasts, each with the column that `mark_backtests` changes.
MARKED = {
    "backtest_forecasts": "variance",
    "nondaily_backtest_forecasts": "variance",
    "risk_backtest_forecasts": "value_at_risk",
}
PUBLIC_COLUMNS = """
    SELECT table_name, column_name, data_type
    FROM duckdb_columns() AS c
    JOIN (SELECT database_name, table_name, comment FROM duckdb_tables()
          UNION ALL SELECT database_name, view_name, comment FROM duckdb_views() WHERE NOT internal
    ) AS t USING (database_name, table_name)
    WHERE database_name = ? AND table_name <> 'schema_migrations'
      AND t.comment NOT LIKE 'Internal%' AND c.comment NOT LIKE 'Internal%'
      AND NOT ends_with(column_name, 'run_id') AND NOT ends_with(column_name, '_at')
    ORDER BY table_name, column_index"""

Files = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Scenario:
    #: From the data folder, the files that the commands read, by name.
    read_files: Callable[[Path], Files]
    settings: str
    commands: list[str]


def read_stocks(data: Path, since: str, symbols: str = ".*") -> Files:
    """The Dow 30, and a later delivery that revises one price of KO by 1%."""
    rows = pd.read_parquet(data / "daily/dow30_adjclose_1962_2015.parquet")
    dates = pd.to_datetime(rows.date)
    revised = rows[(rows.symbol == "KO") & (dates == "2015-11-18")]
    return {
        "stocks.csv": rows[(dates >= since) & rows.symbol.str.fullmatch(symbols)],
        "revised.csv": revised.assign(adj_close=revised.adj_close * 1.01),
    }


def read_faulty_stocks(data: Path) -> Files:
    """With a false price of KO during the backfill, an earlier one, and an unadjusted split of IBM."""
    files = read_stocks(data, "2012", "IBM|KO")
    rows = files["stocks.csv"]
    days = rows.date.astype(str)
    rows.loc[(rows.symbol == "KO") & days.isin(["2014-03-12", "2015-12-08"]), "adj_close"] *= 10
    rows.loc[(rows.symbol == "IBM") & (days >= "2014-06-13"), "adj_close"] /= 2
    return files


def read_indices(data: Path) -> Files:
    rows = pd.read_parquet(data / "realized/oxfordman_rv_21_indices_2000_2021.parquet")
    rows = rows[rows.symbol.isin(["sp500", "dax", "n225", "bsesn", "ssec", "sti"])]
    rows = rows[pd.to_datetime(rows.date) >= "2013"]
    rows = rows[["date"]].assign(
        symbol=rows.symbol.str.upper(), log_return=rows.ret_pct / 100, rv=rows.rv_pct2 / 10_000
    )
    vix = pd.read_csv(data / "daily/vix_ohlc_1990_2026.csv").query("'2013' <= date <= '2021-02-24'")
    return {"indices.csv": rows, "VIX.csv": vix[["date"]].assign(iv=vix.close)}


def read_bars(data: Path) -> Files:
    return {"SPY.csv": pd.read_parquet(data / "intraday/spy_5min_2018_2020.parquet")}


def read_chains(data: Path) -> Files:
    quotes = pd.read_parquet(data / "options/spx_chains_2019_04_to_07.parquet")
    return {
        "chains.csv": quotes[pd.to_datetime(quotes.quote_date).between("2019-06-04", "2019-06-07")],
        "SPX.csv": pd.read_csv(data / "daily/spx_ohlc_1950_2025.csv").query("'2009' <= date < '2019-08'"),
    }


STOCK_COMMANDS = [
    "ingest stocks.csv",
    "monthly --as-of 2015-11-30",
    "ingest revised.csv",
    "daily --from 2015-12-01 --to 2015-12-18",
    "monthly",
]
SCENARIOS = {
    "dow": Scenario(
        partial(read_stocks, since="2005"),
        'backtest.symbols = ["AAPL", "CAT", "GE", "JPM", "KO", "MRK", "V", "XOM"]',
        STOCK_COMMANDS,
    ),
    "indices": Scenario(
        read_indices,
        'symbol.SP500.implied = "VIX"\nmodel.har_vix = {kind = "log_har", regressors = ["implied"]}',
        ["ingest indices.csv VIX.csv", "monthly --as-of 2021-01-29", "daily", "monthly"],
    ),
    "bars": Scenario(
        read_bars,
        "",
        [
            "ingest SPY.csv",
            "monthly --as-of 2020-12-18",
            "monthly",
            "backtest --frequency weekly --window 104 --horizons 1,4",
            "backtest --frequency 60min --horizons 1,7 --models ewma,garch,log_har",
        ],
    ),
    "chains": Scenario(
        read_chains,
        'models = ["ewma", "gjr"]\npricing = {symbols = ["SPX"], paths = 4000, months = [1, 3, 12]}',
        ["ingest SPX.csv", "ingest chains.csv --symbol SPX", "monthly --as-of 2019-06-07", "monthly"],
    ),
    "portfolio": Scenario(
        partial(read_stocks, since="2010", symbols="AAPL|JPM|KO|XOM"),
        'models = ["ewma", "gjr"]\nportfolio.FUND.weights = {KO = 0.5, XOM = 0.4, JPM = 0.3, AAPL = -0.2}',
        STOCK_COMMANDS,
    ),
    "screening": Scenario(read_faulty_stocks, 'models = ["ewma", "gjr"]', STOCK_COMMANDS),
    "study": Scenario(
        partial(read_stocks, since="1995", symbols="IBM|KO"), "", ["ingest stocks.csv", "study long-run"]
    ),
}


@cache
def start_prefect(stack: ExitStack) -> str:
    """The address of one temporary server for all commands, whatever the user's Prefect settings name."""
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "VOLCAST_"))]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = stack.enter_context(tempfile.TemporaryDirectory())
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    import tasks  # noqa: F401, I001  (switches telemetry off, so it comes before Prefect)
    from prefect.settings import PREFECT_API_URL
    from prefect.testing.utilities import prefect_test_harness

    stack.enter_context(prefect_test_harness(server_startup_timeout=300))
    return PREFECT_API_URL.value()


def run_commands(code: Path, home: Path, commands: list[str], stack: ExitStack) -> None:
    """With the Volcast in the folder `code`. All must succeed."""
    url, started = start_prefect(stack), os.times()
    lines = [
        [*(home / word if word.endswith(".csv") else word for word in command.split()), "--home", home]
        for command in commands
    ]
    outcomes = probe(code, "run", lines, PREFECT_API_URL=url, OPENBLAS_NUM_THREADS="1")
    for command, (exit_code, _, log) in zip(commands, outcomes, strict=True):
        if exit_code:
            raise RuntimeError(f"`volcast {command}` in {home} exited with {exit_code}:\n{log}")
    ended = os.times()
    seconds = ended.children_user + ended.children_system - started.children_user - started.children_system
    print(f"  {home}: {seconds:.0f} s of CPU", flush=True)


def build_home(code: Path, home: Path, scenario: Scenario, data: Path, stack: ExitStack) -> None:
    """A release's finished home is reused while its scenario is the same."""
    files = {name: rows.to_csv(index=False) for name, rows in scenario.read_files(data).items()}
    files["volcast.toml"] = f"report.enabled = false\n{scenario.settings}\n"
    last = {"finished.txt": "\n".join(scenario.commands)}
    if code != TODAY and all(
        (home / name).exists() and (home / name).read_text() == text for name, text in (files | last).items()
    ):
        return
    shutil.rmtree(home, ignore_errors=True)
    home.mkdir(parents=True)
    for name, text in files.items():
        (home / name).write_text(text)
    run_commands(code, home, scenario.commands, stack)
    (home / "finished.txt").write_text(last["finished.txt"])


def attach(old: Path, new: Path) -> duckdb.DuckDBPyConnection:
    db = duckdb.connect(config={"memory_limit": "2GB", "temp_directory": str(new.parent / "spill")})
    db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    for name, file in (("old", old), ("new", new)):
        db.execute(f"ATTACH {quote(file)} AS {name} (READ_ONLY)")
    return db


def quote(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def compare_homes(old: Path, new: Path, tolerance: float) -> bool:
    """Prints each table or view that differs, and returns whether none does."""
    with attach(Layout(old).published, Layout(new).published) as db:
        tables: dict[str, dict[str, str]] = {}
        for table, column, kind in db.execute(PUBLIC_COLUMNS, ["old"]).fetchall():
            tables.setdefault(table, {})[column] = kind
        kept, counts, different = set(db.execute(PUBLIC_COLUMNS, ["new"]).fetchall()), {}, []
        for table, columns in tables.items():
            if lost := [name for name, kind in columns.items() if (table, name, kind) not in kept]:
                heading, lines = table, [f"columns that are gone or have another type: {', '.join(lost)}"]
            else:
                counts[table] = load_rows(db, "old", old, table, columns)
                heading = (
                    f"{table}: {counts[table]:,} rows, today {load_rows(db, 'new', new, table, columns):,}"
                )
                lines = list(describe_differences(db, columns, tolerance))
            if lines:
                different.append(table)
                print(f"  {heading}", *lines, sep="\n    ")
        ids = [
            db.execute(f"SELECT DISTINCT backtest_id FROM {side}.backtests ORDER BY 1")
            .df()
            .backtest_id.tolist()
            for side in ("old", "new")
        ]
    print(f"  backtest ids: {ids[0]}, " + ("equal" if ids[0] == ids[1] else f"but today {ids[1]}"))
    equal = [rows for table, rows in counts.items() if rows and table not in different]
    print(f"  equal: {len(equal)} filled tables and views, with {sum(equal):,} rows")
    print(f"  different: {', '.join(different) or 'none'}")
    return not different


def load_rows(
    db: duckdb.DuckDBPyConnection, side: str, home: Path, table: str, columns: dict[str, str]
) -> int:
    """Into the table `SIDE_rows`, without the home's path and the run ids in JSON. Returns their number."""
    cells = []
    for name, kind in columns.items():
        cell = f'"{name}"'
        if kind == "JSON":
            cell = f"""regexp_replace({cell}, '"run_id": ?"[^"]*"', '"run_id":""')"""
        if kind in ("JSON", "VARCHAR"):
            cell = f"replace({cell}, {quote(home)}, 'HOME')"
        cells.append(f'{cell} AS "{name}"')
    query = f"CREATE OR REPLACE TABLE {side}_rows AS SELECT {', '.join(cells)} FROM {side}.{table}"
    return db.execute(query).fetchall()[0][0]


def describe_differences(
    db: duckdb.DuckDBPyConnection, columns: dict[str, str], tolerance: float
) -> Iterator[str]:
    """Between the tables `old_rows` and `new_rows`."""
    digests = [db.execute(f"SELECT sum(hash(t)) FROM {side}_rows AS t").fetchall() for side in ("old", "new")]
    if digests[0] == digests[1]:
        return
    key = find_key(db, columns)
    listed, every = (", ".join(f'"{name}"' for name in names) for names in (key, columns))
    # Rows that share a key are paired in sorted order.
    numbered = f"SELECT *, row_number() OVER (PARTITION BY {listed} ORDER BY {every}) AS nth FROM"
    matches = " AND ".join(f'a."{name}" IS NOT DISTINCT FROM b."{name}"' for name in [*key, "nth"])
    db.execute(
        f"""CREATE OR REPLACE TABLE pairs AS SELECT a AS old_row, b AS new_row
            FROM ({numbered} old_rows) AS a FULL JOIN ({numbered} new_rows) AS b ON {matches}
            WHERE a IS DISTINCT FROM b"""
    )
    for label, here, there in (("the release", "old_row", "new_row"), ("today", "new_row", "old_row")):
        query = f"SELECT count(*) OVER (), {here} FROM pairs WHERE {there}.nth IS NULL ORDER BY 2"
        if rows := db.execute(f"{query} LIMIT {EXAMPLES}").fetchall():
            yield f"only in {label}: {rows[0][0]:,} rows"
            yield from (f"  {shorten(*(row[name] for name in columns))}" for _, row in rows)
    where = ", ".join(f'old_row."{name}"' for name in key)
    for name, kind in columns.items():
        rows = db.execute(
            f"""SELECT old_row."{name}" AS a, new_row."{name}" AS b, {where} FROM pairs
                WHERE old_row.nth = new_row.nth AND a IS DISTINCT FROM b"""
        ).fetchall()
        read = (lambda text: text and json.loads(text)) if kind == "JSON" else (lambda value: value)
        sized = [(relative_difference(read(row[0]), read(row[1])), row) for row in rows]
        if found := sorted((each for each in sized if each[0] > tolerance), key=lambda each: -each[0]):
            yield f"{name}: {len(found):,} rows differ, by up to {found[0][0]:.3g}"
            for _, (before, after, *named) in found[:EXAMPLES]:
                yield f"  {shorten(*named)}: {shorten(before)} -> {shorten(after)}"


def find_key(db: duckdb.DuckDBPyConnection, columns: dict[str, str]) -> list[str]:
    """The fewest leading columns that tell each side's rows apart, or else all that hold no results."""
    names = [name for name, kind in columns.items() if kind not in ("DOUBLE", "JSON") or name in DOUBLE_KEYS]
    for length in range(1, len(names)):
        listed = ", ".join(f'"{name}"' for name in names[:length])
        repeated = f"SELECT 1 FROM {{}}_rows GROUP BY {listed} HAVING count(*) > 1 LIMIT 1"
        if not any(db.execute(repeated.format(side)).fetchall() for side in ("old", "new")):
            return names[:length]
    return names


def relative_difference(old: Any, new: Any) -> float:
    """Infinite for unequal values that are not both finite numbers. JSON objects may gain keys."""
    if isinstance(old, dict) and isinstance(new, dict) and set(old) <= set(new):
        return max((relative_difference(old[name], new[name]) for name in old), default=0)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return max(map(relative_difference, old, new), default=0)
    if old == new or (old != old and new != new):  # NaN
        return 0
    if all(type(value) in (int, float) and math.isfinite(value) for value in (old, new)):
        return abs(old - new) / max(abs(old), abs(new))
    return math.inf


def shorten(*values: Any) -> str:
    return ", ".join(map(str, values))[:300]


def mark_backtests(files: Layout) -> None:
    """Raise each backtested forecast by its last bit.

    A recomputed row would equal the one that it replaces, and so go unseen. Now it loses its mark.
    """
    with duckdb.connect(files.private) as db:
        for table, column in MARKED.items():
            db.execute(f"UPDATE {table} SET {column} = nextafter({column}, 'inf'::DOUBLE)")
    files.published.unlink()
    shutil.copyfile(files.private, files.published)


def check_going_on(old: Path, home: Path, scenario: Scenario, stack: ExitStack) -> bool:
    """Whether today's code repeats the last `monthly` and `backtest`s without touching a backtested row."""
    if "monthly" not in scenario.commands:
        return True
    shutil.rmtree(home, ignore_errors=True)
    files = Layout(shutil.copytree(old, home))
    mark_backtests(files)
    marked = shutil.copyfile(files.published, home / "marked.duckdb")
    run_commands(TODAY, home, scenario.commands[scenario.commands.index("monthly") :], stack)
    touched = 0
    with attach(marked, files.published) as db:
        for table in MARKED:
            listed = ", ".join(f'"{row[0]}"' for row in db.execute(f"DESCRIBE old.{table}").fetchall())
            before, after = (f"SELECT {listed} FROM {side}.{table}" for side in ("old", "new"))
            rows, lost, added = (
                db.execute(f"SELECT count(*) FROM ({query})").fetchall()[0][0]
                for query in (before, f"{before} EXCEPT ALL {after}", f"{after} EXCEPT ALL {before}")
            )
            print(f"  going on, {table}: {lost:,} of {rows:,} marked rows replaced, {added:,} written")
            touched += lost + added
    return not touched


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real market data")
    parser.add_argument("scenarios", nargs="*", help=f"of {', '.join(SCENARIOS)}; default: all")
    parser.add_argument("--commit", default=list(RELEASES)[-1], help="default: the last release")
    parser.add_argument("--keep", type=Path, help="a folder for all homes; the release's are reused")
    parser.add_argument("--release-only", action="store_true", help="only build the release's homes")
    parser.add_argument("--tolerance", type=float, default=1e-9, help="relative; default: %(default)s")
    given = parser.parse_intermixed_args()
    if unknown := set(given.scenarios) - set(SCENARIOS):
        parser.error(f"no such scenario: {', '.join(unknown)}")

    different = []
    with ExitStack() as stack:
        folder = (given.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))).resolve()
        code = folder / given.commit / "code"
        if not code.exists():
            extract(given.commit, code.with_suffix(".part")).rename(code)
        for name in given.scenarios or SCENARIOS:
            print(name, flush=True)
            scenario, old, new = SCENARIOS[name], folder / given.commit / name, folder / "today" / name
            build_home(code, old, scenario, given.data, stack)
            if not given.release_only:
                build_home(TODAY, new, scenario, given.data, stack)
                is_equal = compare_homes(old, new, given.tolerance)
                if not (check_going_on(old, folder / "upgraded" / name, scenario, stack) and is_equal):
                    different.append(name)
    if not given.release_only:
        print(f"different: {', '.join(different) or 'none'}")
    return 1 if different else 0


if __name__ == "__main__":
    sys.exit(main())
