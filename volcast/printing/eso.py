"""What `volcast eso` prints: sections for people, and the same cell by cell for programs."""

import logging
import math
import textwrap
from typing import Any

from tasks.analysis.eso.prices import Known
from tasks.core.text import printable
from volcast.printing.output import Format, print_json, print_rows

log = logging.getLogger("volcast")

Rows = list[dict[str, Any]]

HEADINGS = {
    "fair_value": "Fair value of one option at the grant date",
    "warnings": "Warnings",
    "inputs": "Inputs",
    "volatility": "Expected volatility over the option's life, and the fair value at each",
    "sensitivity": "Sensitivity to volatility",
    "workings": "Workings",
    "estimates": "Estimates, for weekly returns",
    "data": "Data",
    "findings": "Doubtful prices since the window's start",
    "dividends": "Dividends",
    "assumptions": "Assumptions",
    "weeks": "Weeks left out (--format csv or json lists every week)",
}
#: How the table for people shows these columns. It shows other numbers to seven digits.
SHOWN = {"share_of_spot": ".2%", "forecast": ".2%", "volatility": ".2%", "shift": ".0%"}
WIDTH = 110


def print_grant(known: Known, valuation: dict[str, Rows], format: Format) -> None:
    if format == "table":
        print(printable(f"An employee stock option on {known.symbol}, granted on {known.grant_date}"))
        valuation["weeks"] = [week for week in valuation["weeks"] if week["status"] != "used"]
        for section in filter(valuation.get, valuation):
            print(f"\n{HEADINGS[section]}\n")
            _print_section(section, valuation[section])
        return
    for warning in valuation["warnings"]:
        log.warning("%s", warning["text"])
    if format == "json":
        print_json(valuation)
    else:
        print_rows(["section", "item", "field", "value"], _cells(valuation), "csv")


def _cells(valuation: dict[str, Rows]) -> list[tuple[Any, ...]]:
    return [
        (section, next(iter(row.values())), field, _known(value))
        for section, rows in valuation.items()
        for row in rows
        for field, value in list(row.items())[1:]
    ]


def _print_section(section: str, rows: Rows) -> None:
    if section in ("warnings", "assumptions", "estimates"):
        for row in rows:
            (_, name), *rest = row.items()
            text = row.get("text") or ", ".join(f"{field}={value:.7g}" for field, value in rest)
            print(
                textwrap.fill(
                    printable(f"{name}: {text}"), WIDTH, subsequent_indent="   ", break_on_hyphens=False
                )
            )
    else:
        print_rows(list(rows[0]), [[_shown(*cell) for cell in row.items()] for row in rows], "table")


def _shown(column: str, value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if _known(value) is None or column not in SHOWN:
        return _known(value)
    return f"{value:{SHOWN[column]}}" if value < 100 else "over 10,000%"


def _known(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
