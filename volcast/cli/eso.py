"""`volcast eso`: an employee stock option's fair value, with all that an auditor needs to recompute it."""

from dataclasses import asdict, dataclass
from typing import Annotated, Literal

from cyclopts import Group, Parameter

from flows.home import find_home
from flows.settings_errors import explained
from tasks.analysis.eso.grant import Grant, ModelName
from volcast.cli.flags import Home, OutputFormat, parse_date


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
    model: ModelName | None = None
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
    from tasks.analysis.eso.prices import load_known
    from tasks.analysis.eso.valuation import value_grant
    from volcast.printing.eso import print_grant
    from warehouse.files import reading

    flags = {"as_of": parse_date(as_of), **asdict(terms)}
    with explained(Grant, as_flags=True):
        grant = Grant(**{name: value for name, value in flags.items() if value is not None})
    with reading(find_home(home)) as db:
        known = load_known(db, symbol, grant.as_of)
    print_grant(known, value_grant(grant, known), format)
