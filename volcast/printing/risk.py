"""What `volcast risk` prints."""

import sys
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from tasks.core.text import count, printable
from tasks.risk.portfolios.settings import PortfolioSettings
from volcast.printing.marks import marks, print_doubts
from volcast.printing.output import Format, print_rows, print_table
from volmodels.risk.rules import LEAST_RETURNS

#: Heading, column and format of the table for people.
SHOWN = (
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


def print_risk(table: pa.Table, position: str, absent: Mapping[str, str], format: Format) -> None:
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


def why_no_risk(returns: int, portfolio: PortfolioSettings | None, position: str, methods: list[str]) -> str:
    if portfolio and not portfolio.as_symbol and (position == "short" or methods == ["historical"]):
        return "for a short position or by historical simulation, a portfolio needs as_symbol = true"
    if returns >= LEAST_RETURNS or (portfolio and not returns):
        return "run `volcast daily`, which makes it or says why the models cannot"
    if not returns:
        return "VaR needs daily prices or returns, and none are stored"
    return f"only {count(returns, 'daily return')}, and VaR needs {LEAST_RETURNS}"


def _print_for_people(rows: list[dict[str, Any]], position: str) -> None:
    print(f"Losses of a {position} position, as log returns, and their backtest\n")
    print_rows([heading for heading, _, _ in SHOWN], [_cells(row) for row in rows], "table")
    notes = {
        "* The model or the method failed, and a fallback stands in.": any(
            row["status"] == "fallback" for row in rows
        ),
        "(old) There are newer or revised prices.": not all(row["is_current"] for row in rows),
        "(old) This symbol's prices end over a week before those of others.": any(
            row["is_old"] and not row["is_late"] for row in rows
        ),
        "(late) A later trading day has closed, and its data or its run are missing.": any(
            row["is_late"] for row in rows
        ),
        "`volcast monthly` runs the backtest.": all(row["observations"] is None for row in rows),
    }
    for note in filter(notes.get, notes):
        print(f"\n{note}")
    print_doubts(rows)


def _cells(row: dict[str, Any]) -> list[Any]:
    cells = {
        name: f"{row[name]:{how}}" if how and row[name] is not None else row[name] for _, name, how in SHOWN
    }
    cells["value_at_risk"] += marks(row)
    if not row["is_current"] or (row["is_old"] and not row["is_late"]):
        cells["origin_date"] = f"{row['origin_date']} (old)"
    elif row["is_late"]:
        cells["origin_date"] = f"{row['origin_date']} (late)"
    return list(cells.values())
