"""The pricing stage: term structures and smiles for the symbols configured, and again after a revision."""

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import pandas as pd

from tasks.analysis.pricing.cautions import about_data
from tasks.analysis.pricing.contracts import Market, Rates
from tasks.analysis.pricing.settings import FEWEST_RETURNS, PricingSettings
from tasks.analysis.pricing.underlying import Underlying, load_underlying
from tasks.analysis.pricing.valuation import value
from tasks.core.problems import Kind
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated
from tasks.core.validation import Findings, Suite, between, positive, present
from tasks.data.chains.settings import OptionSettings
from tasks.data.history import History, load_histories
from tasks.data.series import tables_of
from warehouse.analysis import stored_valuations
from warehouse.database import Database
from warehouse.revisions import supersede
from warehouse.sources import known_markets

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
        self._stored, self._progress, known = (
            stored_valuations(run.db),
            self.progress(run),
            known_markets(run.db),
        )
        self._pending: set[tuple[Any, ...]] = set()
        for symbol in self.settings.symbols:
            if symbol not in known:
                run.report(
                    Kind.DATA,
                    f"no symbol {symbol!r} in the warehouse",
                    symbol=symbol,
                    source="[pricing] symbols",
                )
        return run.selected(sorted({*self._stored.symbol, *(known.keys() & set(self.settings.symbols))}))

    def load(self, run: Run, items: list[str]) -> list[PricingWork]:
        histories = {each.symbol: each for each in load_histories(run.db, items, series=())}
        rates, found = Rates(self.options.rate, self.options.dividend_yield), []
        for symbol in items:
            history, made = histories.get(symbol), self._stored[self._stored.symbol == symbol]
            with isolated(run.findings, f"pricing {symbol}", symbol):
                newest = _newest(run.db, symbol, history, self.settings, rates, run.as_of)
                due = list(_due(run.db, history, made, self._progress[symbol].due_from, newest))
                self._pending |= {tuple(work.key.values()) for work in due}
                found += due
                self.record(run, [symbol])
        return found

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


def _newest(
    db: Database,
    symbol: str,
    history: History | None,
    settings: PricingSettings,
    rates: Rates,
    as_of: date | None,
) -> list[PricingWork]:
    if symbol not in settings.symbols:
        return []
    underlying = _long_enough(db, history, as_of)
    if underlying is None:
        log.warning("pricing: %s has fewer than %d returns", symbol, FEWEST_RETURNS)
        return []
    for caution in about_data(underlying, settings.window):
        log.warning("pricing %s: %s", symbol, caution)
    return [
        PricingWork(symbol, underlying.date, settings.only(name), rates, underlying)
        for name in settings.models
    ]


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
                yield PricingWork(
                    row.symbol,
                    day,
                    PricingSettings(**settings),
                    rates,
                    then if then and then.date == day else None,
                )
    yield from waiting.values()


def _long_enough(db: Database, history: History | None, as_of: date | None) -> Underlying | None:
    underlying = load_underlying(db, history, as_of) if history else None
    return underlying if underlying and len(underlying.returns) >= FEWEST_RETURNS else None


def _value_options(work: PricingWork, underlying: Underlying) -> Tables:
    contracts = Market(underlying, work.rates).grid(work.settings)
    valuation = value(underlying, contracts, work.settings.models[0], work.settings)
    described = {
        "settings": work.stated_settings,
        "data_hash": underlying.digest(work.settings.window),
        "params": json.dumps(valuation.params),
        "observations": valuation.observations,
        "next_day_volatility": valuation.next_day_volatility,
        "spot": underlying.spot,
        "spot_source": underlying.spot_source,
        "forward_source": contracts.forward_source,
        "rate_source": contracts.rate_source,
        "chain_date": underlying.chain.date if underlying.chain else pd.NaT,
    }
    rows = valuation.rows.assign(**work.key)
    rows["relative_error"] = rows.volatility_std_error / rows.volatility
    return {"option_valuations": pd.DataFrame([work.key | described]), PRICES.table: rows}
