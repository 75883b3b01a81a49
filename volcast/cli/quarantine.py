"""`volcast quarantine`, `release` and `reject`: list suspect prices, and decide on them."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from flows.home import find_home, home_in_use
from flows.launch import run_flow
from tasks.core.problems import UsageError
from tasks.core.text import find_symbol
from volcast.cli.flags import Home, OutputFormat, WithPrefect, split_list
from volcast.printing import Format, print_table


def quarantine(
    *,
    symbols: str | None = None,
    everything: Annotated[bool, Parameter(name="--all")] = False,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """List the prices that are set aside or flagged, with their reasons and ids.

    Parameters
    ----------
    symbols
        Only these symbols, as in AAPL,KO; default: all.
    everything
        Also list rows that you have decided on, that a good row has replaced, or that are empty.
    """
    from warehouse import files, listings, sources

    with files.reading(find_home(home)) as db:
        # A symbol whose only file was refused is known to the quarantine alone.
        known = {*sources.known_markets(db), *listings.quarantined_symbols(db)}
        named = None if symbols is None else [find_symbol(name, known) for name in split_list(symbols) or ()]
        rows = listings.suspect_rows(db, named, everything)
    if rows.num_rows or format != "table":
        print_table(rows, format)
    else:
        print("No price is set aside or flagged." if everything else "No price awaits a decision.")


def release(
    *ids: str, prefect: WithPrefect = False, home: Home = None, format: OutputFormat = "table"
) -> None:
    """Accept suspect prices as real, and recompute what rests on them.

    Parameters
    ----------
    ids
        One or more ids, as `volcast quarantine` lists them.
    """
    _review("released", list(ids), home, format, prefect)


def reject(
    *ids: str, prefect: WithPrefect = False, home: Home = None, format: OutputFormat = "table"
) -> None:
    """Confirm suspect prices as wrong, or flagged moves as splits, and recompute.

    Parameters
    ----------
    ids
        One or more ids, as `volcast quarantine` lists them.
    """
    _review("rejected", list(ids), home, format, prefect)


def _review(decision: str, ids: list[str], home: Path | None, format: Format, prefect: bool) -> None:
    from warehouse import files, listings

    folder = home_in_use(home)
    if not ids:
        raise UsageError("name at least one id", "`volcast quarantine` lists them")

    def show(symbols: list[str]) -> None:
        with files.reading(folder) as db:
            rows = listings.suspect_rows(db, symbols, everything=True)
        print_table(rows.filter([name in ids for name in rows["id"].to_pylist()]), format)

    with files.reading(folder) as db:
        known = listings.suspect_rows(db, None, everything=True)["id"].to_pylist()
    if unknown := sorted(set(ids) - set(known)):  # checked before the flow starts
        raise UsageError(f"no suspect row has the id {unknown[0]!r}", "`volcast quarantine` lists them")
    run_flow("review", folder, show, prefect, ids=ids, decision=decision)
