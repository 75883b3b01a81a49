"""`volcast price`: option prices from a symbol's own returns, under short and long memory."""

import logging
import math
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from flows.home import find_home
from flows.settings_errors import explained
from tasks.core.problems import InputError, Kind, Problem, RunFailed, UsageError
from tasks.core.symbols import find_symbol
from volcast.cli.flags import AsOf, Home, OutputFormat, parse_date, split_list

if TYPE_CHECKING:
    from pathlib import Path

    from tasks.analysis.pricing.contracts import Contracts, Market
    from tasks.analysis.pricing.underlying import Underlying

log = logging.getLogger("volcast")

CONTRACT = Parameter(group=Group("One contract", sort_key=1))
MARKET = Parameter(group=Group("The market (default: from the option chain, else volcast.toml)", sort_key=2))
METHOD = Parameter(group=Group("The simulation", sort_key=3))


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
    from tasks.analysis.pricing.cautions import about_data, about_request
    from tasks.analysis.pricing.contracts import Market, Rates
    from tasks.analysis.pricing.settings import PricingSettings
    from tasks.analysis.pricing.valuation import value
    from tasks.data.chains.settings import OptionSettings
    from volcast.printing.prices import print_valuations

    folder = find_home(home)
    config = load_config(folder)
    flags: dict[str, Any] = {"shocks": shocks, "risk_premium": risk_premium, "paths": paths, "seed": seed}
    flags = {name: x for name, x in (flags | {"models": split_list(models)}).items() if x is not None}
    for name, number in (("rate", rate), ("dividend-yield", dividend_yield)):
        if number is not None and 1 <= number <= 60:
            raise UsageError(f"--{name} is a decimal: for {number:g}%, write {number / 100:g}")
    with explained(PricingSettings, as_flags=True):
        settings = PricingSettings(**(config.pricing.model_dump() | flags))
        OptionSettings(rate=rate, dividend_yield=dividend_yield)
    for name, number in (("strike", strike), ("spot", spot)):
        if number is not None and not 0 < number < math.inf:
            raise UsageError(f"--{name} must be a positive number, got {number:g}")
    is_one = any(flag is not None for flag in (strike, expiry, days, kind))
    if is_one and (expiry is None) == (days is None):
        raise UsageError("one contract needs either --expiry DATE or --days N")

    last_date = parse_date(as_of)
    underlying, newest_chain = _load(folder, symbol, last_date)
    if spot is not None:
        underlying = replace(underlying, spot=spot, spot_source="flags")
    configured = Rates(config.options.rate, config.options.dividend_yield)
    market = Market(underlying, configured, Rates(rate, dividend_yield))
    contracts = _one_contract(market, strike, expiry, days) if is_one else market.grid(settings)
    for caution in (
        *about_data(underlying, settings.window),
        *about_request(underlying, contracts, last_date, has_strike=strike is not None),
    ):
        log.warning("pricing %s: %s", underlying.symbol, caution)

    valuations, problems = [], []
    for name in settings.models:
        try:
            valuations.append(valuation := value(underlying, contracts, name, settings))
            if len(lost := valuation.rows.days[valuation.rows.reason == "explosive"]):
                raise InputError(f"it is explosive, and has no prices at {lost.min()} days")
        except InputError as error:
            problems.append(f"pricing {underlying.symbol} with {name}: {error}")
    if valuations:
        kind = (kind or "call") if is_one else None
        print_valuations(underlying, contracts, valuations, settings, kind, newest_chain, format)
    if problems:
        raise RunFailed([Problem(Kind.DATA, text) for text in problems], [underlying.symbol])


def _load(folder: "Path", symbol: str, as_of: date | None) -> tuple["Underlying", date | None]:
    """The symbol, and the date of its newest chain."""
    from tasks.analysis.pricing.settings import FEWEST_RETURNS
    from tasks.analysis.pricing.underlying import load_underlying
    from tasks.forecasting.history import load_histories
    from warehouse.files import reading
    from warehouse.pricing import chain_dates
    from warehouse.sources import known_markets

    with reading(folder) as db:
        symbol = find_symbol(symbol, known_markets(db))
        histories = load_histories(db, [symbol])
        underlying = load_underlying(db, histories[0], as_of, with_later_chain=True) if histories else None
        if underlying is None or len(underlying.returns) < FEWEST_RETURNS:
            has = f"{len(underlying.returns) if underlying else 0} returns{f' by {as_of}' if as_of else ''}"
            raise InputError(f"{symbol} has {has}, and prices take {FEWEST_RETURNS}: ingest its daily closes")
        return underlying, max(chain_dates(db, symbol, as_of).date, default=None)


def _one_contract(
    market: "Market", strike: float | None, expiry: str | None, days: int | None
) -> "Contracts":
    import pandas as pd

    from volmodels.options.simulated import MOST_DAYS

    underlying = market.underlying
    if days is None:
        last = pd.Timestamp(parse_date(expiry, "--expiry"))
        if (
            last.year > underlying.date.year + 25
            or not 1 <= (days := underlying.trading_days_to(last)) <= MOST_DAYS
        ):
            raise UsageError(
                f"--expiry must be 1 to {MOST_DAYS:,} trading days after the valuation date, "
                f"{underlying.date:%Y-%m-%d}; --as-of sets an earlier one"
            )
        years = market.years_to(last)
    elif 1 <= days <= MOST_DAYS:
        years = days / underlying.days_per_year
    else:
        raise UsageError(f"--days must be from 1 to {MOST_DAYS:,}, got {days}")
    level = {"moneyness": 1.0} if strike is None else {"strike": strike}
    contract = market.complete(pd.DataFrame([{"days": days, "years": years, **level}]))
    if strike is not None and underlying.spot_source == "nominal" and contract.forward_source != "chain":
        raise UsageError(f"{underlying.symbol} has no price on {underlying.date:%Y-%m-%d}: pass --spot")
    return contract
