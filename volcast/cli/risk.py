"""`volcast risk`: the newest VaR and expected shortfall, and how they fared in the backtest."""

import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Literal

from flows.home import CONFIG_NAME, find_home
from tasks.core.problems import UsageError
from tasks.core.text import count, printable
from volcast.cli.flags import Home, OutputFormat, parse_symbols, split_list
from volcast.printing import (
    Format,
    Row,
    mark_origin,
    marks,
    print_doubts,
    print_footnotes,
    print_rows,
    print_table,
)

if TYPE_CHECKING:
    import pyarrow as pa

    from tasks.risk.settings import PortfolioSettings

MOST_REASONS = 10
#: Heading, column and format of the table for people.
COLUMNS = (
    ("symbol", "symbol", ""),
    ("model", "model", ""),
    ("method", "method", ""),
    ("origin_date", "origin_date", ""),
    ("days", "horizon", ""),
    ("level", "level", ".2%"),
    ("VaR", "value_at_risk", ".2%"),
    ("ES", "expected_shortfall", ".2%"),
    ("sqrt-time VaR", "sqrt_time_value_at_risk", ".2%"),
    ("exceeded", "exception_rate", ".2%"),
    ("coverage p", "conditional_coverage_p_value", ".3f"),
    ("ES p", "shortfall_p_value", ".3f"),
    ("zone", "zone", ""),
    ("capital", "capital_charge", ".1%"),
)


def risk(
    *,
    symbols: str | None = None,
    methods: str | None = None,
    position: Literal["long", "short"] = "long",
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Show the newest value-at-risk (VaR) and expected shortfall, with their backtest.

    Parameters
    ----------
    symbols
        Symbols or portfolios, as in AAPL,KO; default: all.
    methods
        Any of evt, filtered, parametric and historical, as in evt,historical; default: the home's first.
    position
        Whose losses to show: those of a long position or of a short one.
    """
    from flows.config import load_config
    from flows.health import Health
    from tasks.data.freshness import is_behind
    from warehouse.files import reading
    from warehouse.listings import newest_date
    from warehouse.risk import latest_with_backtests, return_counts

    folder = find_home(home)
    config = load_config(folder)
    settings, named = config.risk, parse_symbols(symbols, folder)
    if not settings.enabled:
        raise UsageError(
            f"VaR is switched off in {folder / CONFIG_NAME}: set risk.enabled = true, and run `volcast daily`"
        )
    running = settings.methods
    chosen = split_list(methods) or [running[0]]
    for method in chosen:
        if method not in running:
            raise UsageError(
                f"--methods: risk.methods in {CONFIG_NAME} has {', '.join(running)}, not {method!r}"
            )
    with reading(folder) as db:
        table = latest_with_backtests(db, named, list(settings.models or ()), chosen, position)
        due = Health(folder, db, config, datetime.now(UTC)).expected_dates(table["symbol"].to_pylist())
        newest, counts = newest_date(db), return_counts(db)
    absent = {
        name: _why_no_risk(counts.get(name, 0), config.portfolio.get(name), position, chosen)
        for name in sorted({*(named or [*counts, *config.portfolio])} - {*table["symbol"].to_pylist()})
    }
    if not table.num_rows or (named and absent):
        reasons = [f"there is no VaR for {name!r}: {reason}" for name, reason in absent.items()]
        raise UsageError("\n".join(reasons[:MOST_REASONS]) or "there is no VaR: there are no prices yet")
    origins = table["origin_date"].to_pandas(date_as_object=False).to_numpy()
    # `note` and `is_old` go last, so that no column of the CSV output moves.
    table = table.add_column(table.num_columns - 1, "is_late", [origins < due])
    table = table.append_column("is_old", [is_behind(origins, newest)])
    _print_risk(table, position, absent, format)


def _print_risk(table: "pa.Table", position: str, absent: Mapping[str, str], format: Format) -> None:
    """`absent` says why each symbol without a row has none. For programs that goes to standard error."""
    if format == "table":
        _print_for_people(table.to_pylist(), position)
    else:
        print_table(table, format)
    by_reason: dict[str, list[str]] = {}
    for symbol, reason in absent.items():
        by_reason.setdefault(reason, []).append(symbol)
    lines = [printable(f"No VaR for {', '.join(names)}: {reason}.") for reason, names in by_reason.items()]
    if lines and format == "table":
        print("", *lines, sep="\n")
    elif lines:
        print(*lines, sep="\n", file=sys.stderr)


def _why_no_risk(
    returns: int, portfolio: "PortfolioSettings | None", position: str, methods: list[str]
) -> str:
    from volmodels.risk.spec import LEAST_RETURNS

    if portfolio and not portfolio.as_symbol and (position == "short" or methods == ["historical"]):
        return "for a short position or by historical simulation, a portfolio needs as_symbol = true"
    if returns >= LEAST_RETURNS or (portfolio and not returns):
        return "run `volcast daily`, which makes it or says why the models cannot"
    if not returns:
        return "VaR needs daily prices or returns, and none are stored"
    return f"only {count(returns, 'daily return')}, and VaR needs {LEAST_RETURNS}"


def _print_for_people(rows: list[Row], position: str) -> None:
    print(f"Losses of a {position} position, as log returns, and their backtest\n")
    print_rows([heading for heading, _, _ in COLUMNS], [_cells(row) for row in rows], "table")
    applies = {
        "* The model or the method failed, and a fallback stands in.": any(
            row["status"] == "fallback" for row in rows
        ),
        "(old) There are newer or revised prices.": not all(row["is_current"] for row in rows),
        "(old) This symbol's prices end over a week before those of others.": any(map(_has_ended, rows)),
        "(late) A later trading day has closed, and its data or its run are missing.": any(
            row["is_late"] for row in rows
        ),
        "`volcast monthly` runs the backtest.": all(row["observations"] is None for row in rows),
    }
    print_footnotes(applies)
    print_doubts(rows)


def _has_ended(row: Row) -> bool:
    return row["is_old"] and not row["is_late"]


def _cells(row: Row) -> list[Any]:
    cells = {
        name: f"{row[name]:{spec}}" if spec and row[name] is not None else row[name]
        for _, name, spec in COLUMNS
    }
    cells["value_at_risk"] += marks(row)
    cells["origin_date"] = mark_origin(
        row["origin_date"], not row["is_current"] or _has_ended(row), row["is_late"]
    )
    return list(cells.values())
