"""`volcast status`: how a home is doing, with an exit code for monitors."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from flows.home import find_home
from tasks.core.problems import EXIT_CODES, Kind, RunFailed
from volcast.cli.flags import Home, OutputFormat
from volcast.printing import print_table

if TYPE_CHECKING:
    import pyarrow as pa

MOST_ROWS = 20


def status(*, home: Home = None, format: OutputFormat = "table") -> None:
    """Show each symbol's freshness, the last runs, open findings and fallbacks.

    Exits with 1, and says why on standard error, if something needs a person.
    """
    from flows.config import load_config
    from flows.health import Health
    from warehouse.files import reading
    from warehouse.health import open_findings
    from warehouse.listings import last_runs

    folder = find_home(home)
    config = load_config(folder)
    with reading(folder) as db:
        health = Health(folder, db, config, datetime.now(UTC))
        print_table(health.symbols, format)
        if format == "table":
            _print_section("Last runs", last_runs(db))
            _print_section("Open findings", open_findings(db))
            _print_section("Prices set aside, awaiting a decision", health.undecided_prices)
            _print_section("Fallbacks in the newest forecasts", health.fallbacks)
            _print_section("Doubts about the newest forecasts", health.doubts)
        problems = health.problems()
    if problems:
        # Monitors expect 1. A wrong usage or an interruption was that of an earlier run, not of this command.
        raise RunFailed([replace(it, kind=Kind.DATA) if it.kind in EXIT_CODES else it for it in problems], [])
    if format == "table":
        print("\nNothing needs a person.")


def _print_section(title: str, rows: "pa.Table") -> None:
    if rows.num_rows:
        print(f"\n{title}\n")
        print_table(rows[:MOST_ROWS], "table")
    if rows.num_rows > MOST_ROWS:
        print(f"and {rows.num_rows - MOST_ROWS:,} more")
