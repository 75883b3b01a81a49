"""`volcast price`: option prices from a symbol's own returns, under short and long memory."""

import logging
import math
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from flows.home import find_home
from tasks.core.problems import RunFailed, UsageError
from tasks.core.text import printable
from volcast.cli.flags import (
    AsOf,
    Home,
    OutputFormat,
    parse_date,
    split_list,
    validate_flags,
)
from volcast.printing import (
    Format,
    format_number,
    print_frame,
    print_rows,
)

if TYPE_CHECKING:
    import pandas as pd

    from tasks.analysis.pricing.market import Underlying

log = logging.getLogger("volcast")

CONTRACT = Parameter(group=Group("One contract", sort_key=1))
MARKET = Parameter(group=Group("The market (default: from the option chain, else volcast.toml)", sort_key=2))
METHOD = Parameter(group=Group("The simulation", sort_key=3))

SPOTS = {
    "close": "the close",
    "adj_close": "the adjusted close, as there is no quoted one",
    "last_bar": "the session's last bar",
    "nominal": "nominal, as there is no price",
    "flags": "from --spot",
}
RATES = {
    "flags": "from --rate",
    "chain": "the chain's",
    "settings": "from volcast.toml",
    "none": "taken as zero, as neither a chain, volcast.toml nor --rate gives one",
}
FORWARDS = {
    "flags": "from the spot, the rate and --dividend-yield",
    "chain": "the chain's",
    "chain_carry": "from the spot, the rate and the chain's dividends",
    "settings": "from the spot, the rate and the dividend yield in volcast.toml",
    "none": "from the spot and the rate, without dividends (see --dividend-yield)",
}


def price(
    symbol: str,
    /,
    *,
    strike: Annotated[float | None, CONTRACT] = None,
    expiry: Annotated[str | None, CONTRACT, Parameter(metavar="DATE")] = None,
    days: Annotated[int | None, CONTRACT] = None,
    kind: Annotated[Literal["call", "put"] | None, CONTRACT, Parameter(name=("--kind", "--type"))] = None,
    spot: Annotated[float | None, MARKET] = None,
    rate: Annotated[float | None, MARKET] = None,
    dividend_yield: Annotated[float | None, MARKET] = None,
    models: Annotated[str | None, METHOD] = None,
    shocks: Annotated[Literal["normal", "resampled"] | None, METHOD] = None,
    risk_premium: Annotated[float | None, METHOD] = None,
    paths: Annotated[int | None, METHOD] = None,
    seed: Annotated[int | None, METHOD] = None,
    as_of: AsOf = None,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Price European options from a symbol's returns, under short and long memory.

    Prints the term structure and the smiles; with --expiry or --days, one contract.

    Parameters
    ----------
    symbol
        The underlying; `volcast status` lists them.
    strike
        Strike price; default: the forward.
    expiry
        Expiration date (YYYY-MM-DD).
    days
        Trading days to expiry, in place of --expiry.
    kind
        Kind of option; default: call.
    spot
        Price of the underlying; default: its last close.
    rate
        Interest rate, continuous: 0.05 is 5%.
    dividend_yield
        Dividend yield, continuous: 0.02 is 2%.
    models
        Any of egarch, fiegarch, garch and gjr; default: egarch,fiegarch.
    shocks
        Draw shocks from a normal (the default), or resample the symbol's own.
    risk_premium
        A day's expected excess return over its volatility; default: 0.028.
    paths
        Paths to simulate; default: 40000.
    seed
        Seed of the random numbers; default: 0.
    """
    from flows.config import load_config
    from tasks.analysis.pricing import price as pricing
    from tasks.analysis.pricing.market import OptionMarket, Rates, find_data_warnings, find_request_warnings
    from tasks.analysis.pricing.settings import PricingSettings
    from tasks.data.settings import OptionSettings
    from warehouse.files import reading

    folder = find_home(home)
    config = load_config(folder)
    for name, number in (("rate", rate), ("dividend-yield", dividend_yield)):
        if number is not None and 1 <= number <= 60:
            raise UsageError(f"--{name} is a decimal: for {number:g}%, write {number / 100:g}")
    simulation = {"shocks": shocks, "risk_premium": risk_premium, "paths": paths, "seed": seed}
    settings = validate_flags(PricingSettings, config.pricing, models=split_list(models), **simulation)
    validate_flags(OptionSettings, rate=rate, dividend_yield=dividend_yield)
    for name, number in (("strike", strike), ("spot", spot)):
        if number is not None and not 0 < number < math.inf:
            raise UsageError(f"--{name} must be a positive number, got {number:g}")
    is_one = any(flag is not None for flag in (strike, expiry, days, kind))
    if is_one and (expiry is None) == (days is None):
        raise UsageError("one contract needs either --expiry DATE or --days N")

    last_date = parse_date(as_of)
    with reading(folder) as db:
        underlying, newest_chain = pricing.load_symbol(db, symbol, last_date)
    if spot is not None:
        underlying = replace(underlying, spot=spot, spot_source="flags")
    configured = Rates(config.options.rate, config.options.dividend_yield)
    market = OptionMarket(underlying, configured, Rates(rate, dividend_yield))
    if is_one:
        kind = kind or "call"
        contracts = pricing.build_contract(market, strike, parse_date(expiry, "--expiry"), days)
    else:
        contracts = market.grid(settings)
    for warning in (
        *find_data_warnings(underlying, settings.window),
        *find_request_warnings(underlying, contracts, last_date, has_strike=strike is not None),
    ):
        log.warning("pricing %s: %s", underlying.symbol, warning)

    valuations, problems = pricing.value_with_each_model(underlying, contracts, settings)
    if valuations:
        inputs = [
            f"{printable(underlying.symbol)} on {underlying.date:%Y-%m-%d}, European options",
            f"Spot: {underlying.spot:.7g}, {SPOTS[underlying.spot_source]}",
            f"Rate: {RATES[contracts.rate_source]}",
            f"Forward: {FORWARDS[contracts.forward_source]}",
            f"Market: {_describe_chain(underlying, newest_chain)}",
            f"Models: fitted to {valuations[0].observations:,} returns; {settings.paths:,} paths, "
            f"{settings.shocks} shocks, risk premium {settings.risk_premium:g}, seed {settings.seed}",
        ]
        rows = pricing.tabulate(underlying, contracts, valuations, kind)
        _print_prices(inputs, rows, [each.next_day_volatility for each in valuations], format)
    if problems:
        raise RunFailed(problems, [underlying.symbol])


def _describe_chain(underlying: "Underlying", newest: date | None) -> str:
    if underlying.chain:
        gap = (underlying.chain.date - underlying.date).days
        apart = f", {abs(gap)} d {'later' if gap > 0 else 'earlier'}: compared at equal life and moneyness"
        return f"the chain of {underlying.chain.date:%Y-%m-%d}{apart if gap else ''}"
    if newest is None:
        return "no option chain"
    remedy = f"pass --as-of {newest}" if newest < underlying.date.date() else "ingest prices up to it"
    return f"no chain near this date; the newest is of {newest}: {remedy}"


def _print_prices(inputs: list[str], rows: "pd.DataFrame", next_day: list[float], format: Format) -> None:
    """`next_day` is each model's volatility for the next day."""
    if format != "table":
        for line in inputs:
            log.info("%s", line)
        print_frame(rows, format)
        return
    print(*inputs, sep="\n")
    if "kind" in rows:
        _print_contract(list(rows.itertuples()))
    else:
        _print_grid([list(same.itertuples()) for _, same in rows.groupby(level=0)], next_day)
    if (rows.reason == "too_few_paths").any():
        print("\nA volatility is blank where too few paths cross the strike. More --paths reach further.")


def _print_contract(rows: list[Any]) -> None:
    """From each model's row."""
    terms = rows[0]
    print(
        f"\n{terms.kind.capitalize()} struck at {terms.strike:.7g}, {terms.days} trading days, "
        f"{terms.years:.4f} years; forward {terms.forward:.7g}, rate {terms.rate:.2%}\n"
    )
    money = f".{max(6 - math.floor(math.log10(terms.forward)), 2)}f"
    table = []
    for row in rows:
        prices = format_number(row.price, money), format_number(row.std_error, money)
        table.append([row.model, row.memory, *prices, *_volatility_cells(row)])
    if quoted := format_number(terms.market_volatility, ".2%"):
        table.append(["market", None, format_number(terms.market_price, money), None, quoted, None])
    print_rows(["model", "memory", "price", "s.e.", "volatility", "s.e."], table, "table")


def _print_grid(contracts: list[list[Any]], next_day: list[float]) -> None:
    """From each contract's rows, one for each model."""
    has_market = any(not math.isnan(rows[0].market_volatility) for rows in contracts)
    names = [name for row in contracts[0] for name in (f"{row.model} ({row.memory})", "s.e.")]
    names += ["market"] * has_market
    today = [cell for volatility in next_day for cell in (f"{volatility:.2%}", None)]
    at_the_forward, smiles = [[0, None, None, None, *today, *[None] * has_market]], []
    for rows in contracts:
        terms, cells = rows[0], [cell for row in rows for cell in _volatility_cells(row)]
        cells += [format_number(terms.market_volatility, ".2%")] * has_market
        smiles.append([terms.days, f"{terms.moneyness:.1%}", terms.strike, *cells])
        if terms.moneyness == 1:
            at_the_forward.append(
                [terms.days, f"{terms.years:.2f}", terms.forward, f"{terms.rate:.2%}", *cells]
            )

    print("\nTerm structure: implied volatility at the forward. Day 0 is the next day's own volatility.\n")
    print_rows(["days", "years", "forward", "rate", *names], at_the_forward, "table")
    print("\nSmiles: implied volatility by strike. Moneyness is the strike over the forward.\n")
    print_rows(["days", "moneyness", "strike", *names], smiles, "table")


def _volatility_cells(row: Any) -> list[str | None]:
    return [format_number(row.volatility, ".2%"), format_number(row.volatility_std_error, ".3%")]
