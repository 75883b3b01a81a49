"""Option prices on request, for one symbol: its market, a single contract, and each model's valuation."""

from datetime import date

import pandas as pd

from tasks.analysis.pricing.contracts import Contracts, Market
from tasks.analysis.pricing.settings import FEWEST_RETURNS, PricingSettings
from tasks.analysis.pricing.underlying import Underlying, load_underlying
from tasks.analysis.pricing.valuation import Valuation, value
from tasks.core.problems import DataError, Kind, Problem, UsageError, VolcastError, problems_of
from tasks.core.symbols import find_symbol
from tasks.data.history import load_histories
from volmodels.options import black_scholes
from volmodels.options.simulated import MOST_DAYS
from warehouse.analysis import chain_dates
from warehouse.database import Database
from warehouse.sources import known_markets

TERMS = ["days", "years", "moneyness", "strike", "forward", "rate"]
FIGURES = ["std_error", "volatility", "volatility_std_error", "market_volatility"]


def load_symbol(db: Database, symbol: str, as_of: date | None) -> tuple[Underlying, date | None]:
    """With the date of its newest chain."""
    symbol = find_symbol(symbol, known_markets(db))
    histories = load_histories(db, [symbol])
    underlying = load_underlying(db, histories[0], as_of, with_later_chain=True) if histories else None
    if underlying is None or len(underlying.returns) < FEWEST_RETURNS:
        has = f"{len(underlying.returns) if underlying else 0} returns{f' by {as_of}' if as_of else ''}"
        raise DataError(f"{symbol} has {has}, and prices take {FEWEST_RETURNS}: ingest its daily closes")
    return underlying, max(chain_dates(db, symbol, as_of).date, default=None)


def build_contract(market: Market, strike: float | None, expiry: date | None, days: int | None) -> Contracts:
    """It ends on `expiry`, or after `days` trading days. Without a strike it is struck at the forward."""
    underlying = market.underlying
    if days is None:
        last = pd.Timestamp(expiry)
        if (
            last.year > underlying.date.year + 25
            or not 1 <= (days := underlying.trading_days_to(last)) <= MOST_DAYS
        ):
            raise UsageError(
                f"--expiry must be 1 to {MOST_DAYS:,} trading days after the valuation date, "
                f"{underlying.date:%Y-%m-%d}",
                "--as-of sets an earlier one",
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


def value_with_each_model(
    underlying: Underlying, contracts: Contracts, settings: PricingSettings
) -> tuple[list[Valuation], list[Problem]]:
    """One model's failure does not stop the others."""
    valuations, problems, symbol = [], [], underlying.symbol
    for name in settings.models:
        source = f"pricing {symbol} with {name}"
        try:
            valuations.append(valuation := value(underlying, contracts, name, settings))
        except VolcastError as error:
            problems += problems_of(error, source, symbol)
            continue
        if len(lost := valuation.rows.days[valuation.rows.reason == "explosive"]):
            cause = f"it is explosive, and has no prices at {lost.min()} days"
            problems.append(Problem(Kind.DATA, cause, symbol, source))
    return valuations, problems


def tabulate(
    underlying: Underlying, contracts: Contracts, valuations: list[Valuation], kind: str | None
) -> pd.DataFrame:
    """A row for each model and contract. `kind` is that of a single contract, and None for the grid."""
    rows = pd.concat(each.rows.assign(model=each.model) for each in valuations)
    rows["memory"] = rows.model.map(lambda model: "long" if model == "fiegarch" else "short")
    prices, last = ["call_price", "put_price"], ["reason"]
    if kind:
        terms = contracts.rows
        quoted = black_scholes(
            terms.forward, terms.strike, terms.years, terms.rate, terms.market_volatility, terms.rate, kind
        )
        rows = rows.assign(kind=kind, price=rows[f"{kind}_price"], market_price=quoted)
        prices, last = ["kind", "price"], ["market_price", "reason"]
    first = {"symbol": underlying.symbol, "valuation_date": underlying.date.date()}
    inputs = {
        "spot": underlying.spot,
        "spot_source": underlying.spot_source,
        "forward_source": contracts.forward_source,
        "rate_source": contracts.rate_source,
        "chain_date": underlying.chain.date.date() if underlying.chain else None,
    }
    columns = [*first, "model", "memory", *TERMS, *prices, *FIGURES, *last, *inputs]
    return rows.assign(**first, **inputs, reason=rows.reason.mask(rows.reason == ""))[columns]
