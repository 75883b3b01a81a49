"""The pricing stage: term structures and smiles for the symbols configured, and again after a revision."""

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.analysis.pricing.cautions import about_data
from tasks.analysis.pricing.contracts import Market, Rates
from tasks.analysis.pricing.settings import FEWEST_RETURNS, PricingSettings
from tasks.analysis.pricing.underlying import Underlying, load_underlying
from tasks.analysis.pricing.valuation import value
from tasks.core.batches import in_batches, isolated
from tasks.core.rules import between, positive, present
from tasks.core.run import Run, report_checks
from tasks.core.validate import Findings, validate
from tasks.data.chains.settings import OptionSettings
from tasks.forecasting.history import History, load_histories
from warehouse.database import Database
from warehouse.pricing import KEY, store_valuations, stored_valuations
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

SYMBOLS_PER_BATCH = 4
WHERE = "{model} on {valuation_date:%Y-%m-%d}, {days} days, moneyness {moneyness}"
RULES = (
    present("call_price", "the model is explosive under the risk-neutral measure"),
    positive("forward", "the forward is not a positive number"),
    between("volatility", 0.0, 10.0, "the implied volatility is above 1,000%"),
    between(
        "relative_error", 0.0, 0.1, "the simulation's error is over a tenth of the volatility", "warning"
    ),
)


@dataclass(frozen=True)
class Order:
    """One model's valuation of a symbol on a date."""

    symbol: str
    date: pd.Timestamp
    #: With a single model.
    settings: PricingSettings
    rates: Rates
    #: None if a revision has left no return on that date, or too few before it.
    underlying: Underlying | None

    @property
    def key(self) -> dict[str, Any]:
        return dict(zip(KEY, (self.symbol, self.date, self.settings.models[0]), strict=True))

    @property
    def made_of(self) -> dict[str, Any]:
        settings = self.settings.model_dump(exclude={"symbols"}) | asdict(self.rates)
        digest = self.underlying.digest(self.settings.window) if self.underlying else None
        return {"settings": json.dumps(settings, sort_keys=True), "data_hash": digest}


@task(name="pricing", cache_policy=NO_CACHE)
def pricing_stage(run: Run, settings: PricingSettings, options: OptionSettings, as_of: date | None) -> None:
    stored, rates = stored_valuations(run.db), Rates(options.rate, options.dividend_yield)
    if as_of is not None:
        stored = stored[stored.valuation_date <= pd.Timestamp(as_of)]
    known = known_markets(run.db)
    for symbol in settings.symbols:
        if symbol not in known:
            run.findings.problems.append(f"[pricing] symbols: no symbol {symbol!r} in the warehouse")

    def load(batch: list[str]) -> list[Order]:
        histories = {each.symbol: each for each in load_histories(run.db, batch)}
        orders: list[Order] = []
        for symbol in batch:
            history, made = histories.get(symbol), stored[stored.symbol == symbol]
            with isolated(run.findings, f"pricing {symbol}"):
                newest = _newest(run.db, symbol, history, settings, rates, as_of)
                orders += _due(run.db, history, made, newest)
        return orders

    symbols = sorted({*stored.symbol, *(known.keys() & set(settings.symbols))})
    for _, (scope, tables) in in_batches(run, "pricing", symbols, SYMBOLS_PER_BATCH, load, pricing_batch):
        store_valuations(run.db, scope, tables, run.id)
    report_checks(run, "pricing")


def _newest(
    db: Database,
    symbol: str,
    history: History | None,
    settings: PricingSettings,
    rates: Rates,
    as_of: date | None,
) -> list[Order]:
    if symbol not in settings.symbols:
        return []
    underlying = _long_enough(db, history, as_of)
    if underlying is None:
        log.warning("pricing: %s has fewer than %d returns", symbol, FEWEST_RETURNS)
        return []
    for caution in about_data(underlying, settings.window):
        log.warning("pricing %s: %s", symbol, caution)
    return [
        Order(symbol, underlying.date, settings.only(name), rates, underlying) for name in settings.models
    ]


def _due(db: Database, history: History | None, made: pd.DataFrame, newest: list[Order]) -> Iterator[Order]:
    """What is new, and what has changed. An earlier valuation keeps the settings that it was made with."""
    waiting = {(order.date, order.key["model"]): order for order in newest}
    for day, rows in made.groupby("valuation_date"):
        then = _long_enough(db, history, day.date())
        then = then if then and then.date == day else None
        for row in rows.itertuples():
            settings = json.loads(row.settings)
            rates = Rates(settings.pop("rate"), settings.pop("dividend_yield"))
            earlier = Order(row.symbol, day, PricingSettings(**settings), rates, then)
            order = waiting.pop((day, row.model), earlier)
            if order.made_of != {"settings": row.settings, "data_hash": row.data_hash}:
                yield order
    yield from waiting.values()


def _long_enough(db: Database, history: History | None, as_of: date | None) -> Underlying | None:
    underlying = load_underlying(db, history, as_of) if history else None
    return underlying if underlying and len(underlying.returns) >= FEWEST_RETURNS else None


@task(name="pricing-batch", cache_policy=NO_CACHE)
def pricing_batch(orders: list[Order]) -> tuple[tuple[pd.DataFrame, dict[str, pd.DataFrame]], Findings]:
    findings, valuations, found = Findings(), [], []
    for order in orders:
        with isolated(
            findings, "pricing {symbol} with {model} on {valuation_date:%Y-%m-%d}".format(**order.key)
        ):
            if order.underlying:
                valuation, rows = _carry_out(order, order.underlying)
                valuations.append(valuation)
                found.append(rows)
    prices = pd.concat(found or [pd.DataFrame()], ignore_index=True)
    failed = validate("pricing", prices, RULES, WHERE, findings).errors
    findings.quarantine("pricing", "option_prices", prices.loc[failed.index], failed)
    tables = {"option_valuations": pd.DataFrame(valuations), "option_prices": prices.drop(failed.index)}
    return (pd.DataFrame([order.key for order in orders]), tables), findings


def _carry_out(order: Order, underlying: Underlying) -> tuple[dict[str, Any], pd.DataFrame]:
    contracts = Market(underlying, order.rates).grid(order.settings)
    valuation = value(underlying, contracts, order.settings.models[0], order.settings)
    described = {
        "params": json.dumps(valuation.params),
        "observations": valuation.observations,
        "next_day_volatility": valuation.next_day_volatility,
        "spot": underlying.spot,
        "spot_source": underlying.spot_source,
        "forward_source": contracts.forward_source,
        "rate_source": contracts.rate_source,
        "chain_date": underlying.chain.date if underlying.chain else pd.NaT,
    }
    rows = valuation.rows.assign(**order.key)
    rows["relative_error"] = rows.volatility_std_error / rows.volatility
    return order.key | described | order.made_of, rows
