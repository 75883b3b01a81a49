"""What `volcast price` prints: tables for people, or a row per model and contract for programs."""

import logging
import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from tasks.analysis.pricing.contracts import Contracts
from tasks.analysis.pricing.settings import PricingSettings
from tasks.analysis.pricing.underlying import Underlying
from tasks.analysis.pricing.valuation import Valuation
from tasks.core.text import printable
from volcast.printing.output import Format, print_rows
from volmodels.options import black_scholes

log = logging.getLogger("volcast")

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
TERMS = ["days", "years", "moneyness", "strike", "forward", "rate"]
FIGURES = ["std_error", "volatility", "volatility_std_error", "market_volatility"]


def print_valuations(
    underlying: Underlying,
    contracts: Contracts,
    valuations: Sequence[Valuation],
    settings: PricingSettings,
    kind: str | None,
    newest_chain: date | None,
    format: Format,
) -> None:
    """`kind` is that of a single contract, and None for the grid."""
    lines = [
        f"{printable(underlying.symbol)} on {underlying.date:%Y-%m-%d}, European options",
        f"Spot: {underlying.spot:.7g}, {SPOTS[underlying.spot_source]}",
        f"Rate: {RATES[contracts.rate_source]}",
        f"Forward: {FORWARDS[contracts.forward_source]}",
        f"Market: {_market(underlying, newest_chain)}",
        f"Models: fitted to {valuations[0].observations:,} returns; {settings.paths:,} paths, "
        f"{settings.shocks} shocks, risk premium {settings.risk_premium:g}, seed {settings.seed}",
    ]
    if format != "table":
        for line in lines:
            log.info("%s", line)
        _print_records(underlying, contracts, valuations, kind, format)
        return
    print(*lines, sep="\n")
    if kind:
        _print_contract(contracts, valuations, kind)
    else:
        _print_grid(contracts, valuations)
    if any((each.rows.reason == "too_few_paths").any() for each in valuations):
        print("\nA volatility is blank where too few paths cross the strike. More --paths reach further.")


def _market(underlying: Underlying, newest: date | None) -> str:
    if underlying.chain:
        gap = (underlying.chain.date - underlying.date).days
        apart = f", {abs(gap)} d {'later' if gap > 0 else 'earlier'}: compared at equal life and moneyness"
        return f"the chain of {underlying.chain.date:%Y-%m-%d}{apart if gap else ''}"
    if newest is None:
        return "no option chain"
    remedy = f"pass --as-of {newest}" if newest < underlying.date.date() else "ingest prices up to it"
    return f"no chain near this date; the newest is of {newest}: {remedy}"


def _memory(valuation: Valuation) -> str:
    return "long" if valuation.model == "fiegarch" else "short"


def _market_prices(contracts: Contracts, kind: str) -> pd.Series:
    rows = contracts.rows
    return black_scholes(
        rows.forward, rows.strike, rows.years, rows.rate, rows.market_volatility, rows.rate, kind
    )


def _print_records(
    underlying: Underlying,
    contracts: Contracts,
    valuations: Sequence[Valuation],
    kind: str | None,
    format: Format,
) -> None:
    rows = pd.concat(each.rows.assign(model=each.model, memory=_memory(each)) for each in valuations)
    prices, last = ["call_price", "put_price"], ["reason"]
    if kind:
        rows = rows.assign(
            kind=kind, price=rows[f"{kind}_price"], market_price=_market_prices(contracts, kind)
        )
        prices, last = ["kind", "price"], ["market_price", "reason"]
    first = {"symbol": underlying.symbol, "valuation_date": underlying.date.date()}
    inputs = {
        "spot": underlying.spot,
        "spot_source": underlying.spot_source,
        "forward_source": contracts.forward_source,
        "rate_source": contracts.rate_source,
        "chain_date": underlying.chain.date.date() if underlying.chain else None,
    }
    rows = rows.assign(**first, **inputs)[
        [*first, "model", "memory", *TERMS, *prices, *FIGURES, *last, *inputs]
    ]
    cells = rows.astype(object).where(rows.notna() & (rows != ""), None)
    print_rows(list(rows), cells.to_numpy().tolist(), format)


def _print_contract(contracts: Contracts, valuations: Sequence[Valuation], kind: str) -> None:
    [terms] = contracts.rows.itertuples()
    print(
        f"\n{kind.capitalize()} struck at {terms.strike:.7g}, {terms.days} trading days, "
        f"{terms.years:.4f} years; forward {terms.forward:.7g}, rate {terms.rate:.2%}\n"
    )
    money = f".{max(6 - math.floor(math.log10(terms.forward)), 2)}f"
    table = []
    for each in valuations:
        row = each.rows.iloc[0]
        prices = [_cell(row[name], money) for name in (f"{kind}_price", "std_error")]
        table.append([each.model, _memory(each), *prices, *_volatility_cells(row)])
    if not math.isnan(terms.market_volatility):
        quoted = _cell(_market_prices(contracts, kind).iloc[0], money)
        table.append(["market", None, quoted, None, _cell(terms.market_volatility, ".2%"), None])
    print_rows(["model", "memory", "price", "s.e.", "volatility", "s.e."], table, "table")


def _print_grid(contracts: Contracts, valuations: Sequence[Valuation]) -> None:
    rows, has_market = contracts.rows, bool(contracts.rows.market_volatility.notna().any())
    names = [name for each in valuations for name in (f"{each.model} ({_memory(each)})", "s.e.")]
    names += ["market"] * has_market

    def volatilities(at: int) -> list[str | None]:
        cells = [cell for each in valuations for cell in _volatility_cells(each.rows.loc[at])]
        return cells + [_cell(rows.market_volatility[at], ".2%")] * has_market

    print("\nTerm structure: implied volatility at the forward. Day 0 is the next day's own volatility.\n")
    next_day = [cell for each in valuations for cell in (f"{each.next_day_volatility:.2%}", None)]
    table: list[list[Any]] = [[0, None, None, None, *next_day, *[None] * has_market]]
    for row in rows[rows.moneyness == 1].itertuples():
        table.append([row.days, f"{row.years:.2f}", row.forward, f"{row.rate:.2%}", *volatilities(row.Index)])
    print_rows(["days", "years", "forward", "rate", *names], table, "table")

    print("\nSmiles: implied volatility by strike. Moneyness is the strike over the forward.\n")
    table = [
        [row.days, f"{row.moneyness:.1%}", row.strike, *volatilities(row.Index)] for row in rows.itertuples()
    ]
    print_rows(["days", "moneyness", "strike", *names], table, "table")


def _volatility_cells(row: pd.Series) -> list[str | None]:
    return [_cell(row.volatility, ".2%"), _cell(row.volatility_std_error, ".3%")]


def _cell(number: float, how: str) -> str | None:
    return None if math.isnan(number) else format(number, how)
