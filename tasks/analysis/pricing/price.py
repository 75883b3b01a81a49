"""Fit a model to a symbol's returns and price options with it: on request, and as the pricing stage."""

import json
import logging
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tasks.analysis.pricing.market import (
    Contracts,
    OptionMarket,
    Rates,
    Underlying,
    find_data_warnings,
    load_underlying,
)
from tasks.analysis.pricing.settings import FEWEST_RETURNS, ModelName, PricingSettings
from tasks.core.problems import DataError, InputError, Kind, Problem, UsageError, VolcastError, problems_of
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated
from tasks.core.text import find_symbol
from tasks.core.validation import Findings, Suite, between, positive, present
from tasks.data.history import History, load_histories
from tasks.data.series import tables_of
from tasks.data.settings import OptionSettings
from volmodels.api import prepare
from volmodels.core.model import RULE, plausible_range
from volmodels.options import black_scholes
from volmodels.options.risk_neutral import Process
from volmodels.options.simulated import MOST_DAYS, price_contracts
from warehouse.analysis import chain_dates, stored_valuations
from warehouse.database import Database
from warehouse.revisions import supersede
from warehouse.sources import known_markets

TERMS = ["days", "years", "moneyness", "strike", "forward", "rate"]
FIGURES = ["std_error", "volatility", "volatility_std_error", "market_volatility"]

log = logging.getLogger("volcast")

KEY = ["symbol", "valuation_date", "model"]
PRICES = Suite(
    "option_prices",
    "{model} on {valuation_date:%Y-%m-%d}, {days} days, moneyness {moneyness}",
    [
        present("call_price", "the model is explosive under the risk-neutral measure"),
        positive("forward", "the forward is not a positive number"),
        between("volatility", 0.0, 10.0, "the implied volatility is above 1,000%"),
        between(
            "relative_error", 0.0, 0.1, "the simulation's error is over a tenth of the volatility", "warning"
        ),
    ],
)


@dataclass(frozen=True)
class Valuation:
    model: ModelName
    params: dict[str, float]
    observations: int
    next_day_volatility: float
    #: The contracts with call_price, put_price, std_error, volatility, volatility_std_error and reason.
    rows: pd.DataFrame


def value_contracts(
    underlying: Underlying, contracts: Contracts, name: ModelName, settings: PricingSettings
) -> Valuation:
    returns = underlying.returns.to_numpy()[-settings.window :]
    if len(returns) < FEWEST_RETURNS:
        raise InputError(f"there are {len(returns)} returns, and it takes {FEWEST_RETURNS}")
    try:
        model, sample = prepare(name, returns, None, None, None, None, settings.options_of(name))
        process = Process.of_fit(model.fit(sample))
    except ValueError as error:
        raise InputError(str(error)) from None
    (least,), (most,) = plausible_range(returns**2, len(returns), np.array([len(returns) - 1]))
    if not least < process.variance <= most:
        raise InputError(f"its variance for the next day is {RULE}")

    simulation = settings.model_dump(include={"risk_premium", "shocks", "paths", "seed"})
    priced = price_contracts(process, contracts.rows, unit=1.0, **simulation)
    volatility = math.sqrt(process.variance * underlying.days_per_year)
    return Valuation(name, dict(process.p), len(returns), volatility, priced)


def load_symbol(db: Database, symbol: str, as_of: date | None) -> tuple[Underlying, date | None]:
    """With the date of its newest chain."""
    symbol = find_symbol(symbol, known_markets(db))
    histories = load_histories(db, [symbol])
    underlying = load_underlying(db, histories[0], as_of, with_later_chain=True) if histories else None
    if underlying is None or len(underlying.returns) < FEWEST_RETURNS:
        has = f"{len(underlying.returns) if underlying else 0} returns{f' by {as_of}' if as_of else ''}"
        raise DataError(f"{symbol} has {has}, and prices take {FEWEST_RETURNS}: ingest its daily closes")
    return underlying, max(chain_dates(db, symbol, as_of).date, default=None)


def build_contract(
    market: OptionMarket, strike: float | None, expiry: date | None, days: int | None
) -> Contracts:
    """It ends on `expiry`, or after `days` trading days. Without a strike it is struck at the forward."""
    underlying = market.underlying
    if days is None:
        last = pd.Timestamp(expiry)
        is_remote = last.year > underlying.date.year + 25
        if is_remote or not 1 <= (days := underlying.trading_days_to(last)) <= MOST_DAYS:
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
            valuations.append(valuation := value_contracts(underlying, contracts, name, settings))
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
    inputs = _describe_inputs(underlying, contracts)
    inputs["chain_date"] = underlying.chain.date.date() if underlying.chain else None
    columns = [*first, "model", "memory", *TERMS, *prices, *FIGURES, *last, *inputs]
    return rows.assign(**first, **inputs, reason=rows.reason.mask(rows.reason == ""))[columns]


@dataclass(frozen=True)
class PricingWork:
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
    def stated_settings(self) -> str:
        return json.dumps(self.settings.model_dump(exclude={"symbols"}) | asdict(self.rates), sort_keys=True)


@dataclass
class Pricing(Stage):
    settings: PricingSettings
    options: OptionSettings

    name = "pricing"
    reads = (*tables_of(), "daily_prices", "intraday_prices", "option_smiles")
    writes = ("option_valuations", PRICES.table)
    suites = (PRICES,)
    batch_size = 4

    def plan(self, run: Run) -> list[str]:
        self._stored, self._progress = stored_valuations(run.db), self.progress(run)
        known = known_markets(run.db)
        self._pending: set[tuple[Any, ...]] = set()
        for symbol in self.settings.symbols:
            if symbol not in known:
                cause = f"no symbol {symbol!r} in the warehouse"
                run.report(Kind.DATA, cause, symbol=symbol, source="[pricing] symbols")
        return run.selected(sorted({*self._stored.symbol, *(known.keys() & set(self.settings.symbols))}))

    def load(self, run: Run, items: list[str]) -> list[PricingWork]:
        histories = {each.symbol: each for each in load_histories(run.db, items, series=())}
        found = []
        for symbol in items:
            history, made = histories.get(symbol), self._stored[self._stored.symbol == symbol]
            with isolated(run.findings, f"pricing {symbol}", symbol):
                newest = self._newest(run, symbol, history) if symbol in self.settings.symbols else []
                due = list(_due(run.db, history, made, self._progress[symbol].due_from, newest))
                self._pending |= {tuple(work.key.values()) for work in due}
                found += due
                self.record(run, [symbol])
        return found

    def _newest(self, run: Run, symbol: str, history: History | None) -> list[PricingWork]:
        settings, rates = self.settings, Rates(self.options.rate, self.options.dividend_yield)
        if (underlying := _long_enough(run.db, history, run.as_of)) is None:
            log.warning("pricing: %s has fewer than %d returns", symbol, FEWEST_RETURNS)
            return []
        for warning in find_data_warnings(underlying, settings.window):
            log.warning("pricing %s: %s", symbol, warning)
        each_model = map(settings.only, settings.models)
        return [PricingWork(symbol, underlying.date, own, rates, underlying) for own in each_model]

    @classmethod
    def describe(cls, work: PricingWork) -> str:
        return "pricing {symbol} with {model} on {valuation_date:%Y-%m-%d}".format(**work.key)

    @classmethod
    def compute_one(cls, work: PricingWork, findings: Findings) -> Tables:
        return _value_options(work, work.underlying) if work.underlying else {}

    def store(self, run: Run, done: list[PricingWork], tables: Tables) -> None:
        self._replace(run, [tuple(work.key.values()) for work in done], tables)

    def finish(self, run: Run) -> None:
        """A valuation that has failed loses its old rows, which rest on other data or settings."""
        self._replace(run, list(self._pending), dict.fromkeys(self.writes, pd.DataFrame()))

    def _replace(self, run: Run, keys: list[tuple[Any, ...]], tables: Tables) -> None:
        for table in self.writes:
            supersede(run.db, table, tables[table], pd.DataFrame(keys, columns=KEY), run.id)
        self._pending -= set(keys)


def _due(
    db: Database,
    history: History | None,
    made: pd.DataFrame,
    due_from: pd.Timestamp,
    newest: list[PricingWork],
) -> Iterator[PricingWork]:
    """What is new, and what has changed. An earlier valuation keeps the settings that it was made with."""
    waiting = {(work.date, work.key["model"]): work for work in newest}
    for day, rows in made.groupby("valuation_date"):
        then = _long_enough(db, history, day.date()) if day >= due_from else None
        for row in rows.itertuples():
            if work := waiting.pop((day, row.model), None):
                if day >= due_from or work.stated_settings != row.settings:
                    yield work
            elif day >= due_from:
                settings = json.loads(row.settings)
                rates = Rates(settings.pop("rate"), settings.pop("dividend_yield"))
                underlying = then if then and then.date == day else None
                yield PricingWork(row.symbol, day, PricingSettings(**settings), rates, underlying)
    yield from waiting.values()


def _long_enough(db: Database, history: History | None, as_of: date | None) -> Underlying | None:
    underlying = load_underlying(db, history, as_of) if history else None
    return underlying if underlying and len(underlying.returns) >= FEWEST_RETURNS else None


def _value_options(work: PricingWork, underlying: Underlying) -> Tables:
    contracts = OptionMarket(underlying, work.rates).grid(work.settings)
    valuation = value_contracts(underlying, contracts, work.settings.models[0], work.settings)
    described = {
        "settings": work.stated_settings,
        "data_hash": underlying.digest(work.settings.window),
        "params": json.dumps(valuation.params),
        "observations": valuation.observations,
        "next_day_volatility": valuation.next_day_volatility,
        **_describe_inputs(underlying, contracts),
    }
    rows = valuation.rows.assign(**work.key)
    rows["relative_error"] = rows.volatility_std_error / rows.volatility
    return {"option_valuations": pd.DataFrame([work.key | described]), PRICES.table: rows}


def _describe_inputs(underlying: Underlying, contracts: Contracts) -> dict[str, Any]:
    return {
        "spot": underlying.spot,
        "spot_source": underlying.spot_source,
        "forward_source": contracts.forward_source,
        "rate_source": contracts.rate_source,
        "chain_date": underlying.chain.date if underlying.chain else pd.NaT,
    }
