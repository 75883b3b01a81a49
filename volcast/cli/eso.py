"""`volcast eso`: an employee stock option's fair value, with all that an auditor needs to recompute it."""

import logging
import math
import textwrap
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from flows.home import find_home
from tasks.analysis.eso.grant import Grant, VolatilityModel
from tasks.core.text import printable
from volcast.cli.flags import (
    Home,
    OutputFormat,
    parse_date,
    validate_flags,
)
from volcast.printing import (
    Row,
    print_json,
    print_rows,
)

log = logging.getLogger("volcast")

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
FORMATS = {"share_of_spot": ".2%", "forecast": ".2%", "volatility": ".2%", "shift": ".0%"}
PARAGRAPH = textwrap.TextWrapper(110, subsequent_indent="   ", break_on_hyphens=False)


@Parameter(name="*", group=Group("The grant (rates are decimals: 0.05 is 5%)"))
@dataclass(frozen=True, kw_only=True)
class GrantFlags:
    spot: float | None = None
    """Share price; default: the last close by the grant date."""
    strike: float | None = None
    """Exercise price; default: the spot."""
    life: float | None = None
    """Years to expiry; default: 10."""
    vesting: float | None = None
    """Years until it can be exercised; default: 3."""
    expected_term: float | None = None
    """Years until exercise, for Black-Scholes; default: midway between vesting and expiry."""
    rate: float | None = None
    """Risk-free rate, continuous; default: 0.04."""
    dividend_yield: float | None = None
    """Dividend yield, continuous; default: the last year's, if closes and adjusted closes tell it, else 0."""
    exit_rate: float | None = None
    """Share of holders who leave in a year, after vesting; default: 0.05."""
    forfeiture_rate: float | None = None
    """The same before vesting, which is not in the fair value; default: the exit rate."""
    multiple: float | None = None
    """Holders exercise at this many times the strike, or with inf never; default: 2."""
    model: VolatilityModel | None = None
    """The model whose volatility goes into the fair value; default: historical."""
    window: Literal[2, 5] | None = None
    """Years of weekly returns to estimate on; default: 5."""
    exclude: Annotated[list[str] | None, Parameter(metavar="FROM:TO")] = None
    """Leave out the weeks of a date, or of a period like 2008-09-15:2009-03-31. May be repeated."""
    volatility: float | None = None
    """An annualised volatility to take instead of a model's."""


NO_GRANT_FLAGS = GrantFlags()


def eso(
    symbol: str,
    /,
    *,
    as_of: Annotated[str | None, Parameter(metavar="DATE")] = None,
    terms: GrantFlags = NO_GRANT_FLAGS,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Value an employee stock option, and print every input and assumption.

    Parameters
    ----------
    symbol
        The company's share; `volcast status` lists the symbols.
    as_of
        The grant date (YYYY-MM-DD), after which no data is used; default: that of the last price.
    """
    from tasks.analysis.eso.estimates import load_grant_prices
    from tasks.analysis.eso.valuation import value_grant
    from warehouse.files import reading

    grant = validate_flags(Grant, as_of=parse_date(as_of), **asdict(terms))
    with reading(find_home(home)) as db:
        prices = load_grant_prices(db, symbol, grant.as_of)
    valuation = value_grant(grant, prices)
    if format == "table":
        print(printable(f"An employee stock option on {prices.symbol}, granted on {prices.grant_date}"))
        valuation["weeks"] = [week for week in valuation["weeks"] if week["status"] != "used"]
        for section in filter(valuation.get, valuation):
            _print_section(section, valuation[section])
        return
    for warning in valuation["warnings"]:
        log.warning("%s", warning["text"])
    if format == "json":
        print_json(valuation)
    else:
        print_rows(["section", "item", "field", "value"], _csv_rows(valuation), "csv")


def _csv_rows(valuation: dict[str, list[Row]]) -> list[tuple[Any, ...]]:
    return [
        (section, next(iter(row.values())), field, _without_nan(value))
        for section, rows in valuation.items()
        for row in rows
        for field, value in list(row.items())[1:]
    ]


def _print_section(section: str, rows: list[Row]) -> None:
    print(f"\n{HEADINGS[section]}\n")
    if section in ("warnings", "assumptions", "estimates"):
        for row in rows:
            (_, name), *rest = row.items()
            text = row.get("text") or ", ".join(f"{field}={value:.7g}" for field, value in rest)
            print(PARAGRAPH.fill(printable(f"{name}: {text}")))
    else:
        print_rows(list(rows[0]), [[_format_cell(*cell) for cell in row.items()] for row in rows], "table")


def _format_cell(column: str, value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if _without_nan(value) is None or column not in FORMATS:
        return _without_nan(value)
    return f"{value:{FORMATS[column]}}" if value < 100 else "over 10,000%"


def _without_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
