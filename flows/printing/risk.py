"""What `volcast risk` prints."""

from typing import Any

import pyarrow as pa

from flows.printing.output import Format, print_rows, print_table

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


def print_risk(table: pa.Table, position: str, format: Format) -> None:
    if format == "table":
        _print_for_people(table.to_pylist(), position)
    else:
        print_table(table, format)


def _print_for_people(rows: list[dict[str, Any]], position: str) -> None:
    print(f"Losses of a {position} position, as log returns, and their backtest\n")
    print_rows([heading for heading, _, _ in SHOWN], [_cells(row) for row in rows], "table")
    notes = {
        "* The model or the method failed, and a fallback stands in.": any(
            row["status"] == "fallback" for row in rows
        ),
        "(old) There are newer or revised prices.": not all(row["is_current"] for row in rows),
        "(late) A later trading day has closed, and its data or its run are missing.": any(
            row["is_late"] for row in rows
        ),
        "`volcast monthly` runs the backtest.": all(row["observations"] is None for row in rows),
    }
    for note in filter(notes.get, notes):
        print(f"\n{note}")


def _cells(row: dict[str, Any]) -> list[Any]:
    cells = {
        name: f"{row[name]:{how}}" if how and row[name] is not None else row[name] for _, name, how in SHOWN
    }
    if row["status"] == "fallback":
        cells["value_at_risk"] += "*"
    if not row["is_current"]:
        cells["origin_date"] = f"{row['origin_date']} (old)"
    elif row["is_late"]:
        cells["origin_date"] = f"{row['origin_date']} (late)"
    return list(cells.values())
