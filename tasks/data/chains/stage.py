"""The chains stage: smiles and composites for the days whose option quotes are new or revised."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from tasks.core.calendar_range import check_calendar_range
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.text import count
from tasks.core.validation import Findings, Suite, Verdict, never, positive, present
from tasks.data.chains.day import COMPOSITES, compute_chain
from tasks.data.chains.series import feed_implied
from tasks.data.chains.settings import OptionSettings
from volmodels.options.smile import HIGHEST_VOLATILITY
from warehouse import chains as stored

log = logging.getLogger("volcast")

QUOTES_PER_BATCH, CHAINS_PER_BATCH = 150_000, 250
DROPPED = {
    "expired": "expired",
    "empty": "no ask",
    "crossed": "the bid is above the ask",
    "no_bid": "no bid",
    "out_of_bounds": "the price is outside its bounds",
    "no_time_value": "the price is all intrinsic value",
    "no_forward": "the expiry has no forward",
    "stale": "the chain repeats the one before",
}


def _with_reasons(quotes: pd.DataFrame) -> pd.DataFrame:
    """One row for each symbol stands for all its quotes that are kept."""
    is_kept = quotes.reason.isna()
    kept = quotes.symbol[is_kept].value_counts().rename("stands_for").reset_index()
    rows = pd.concat([quotes[~is_kept].assign(stands_for=1), kept], ignore_index=True)
    return rows.assign(**{f"is_{reason}": rows.reason.eq(reason) for reason in DROPPED})


def _without_composites(chains: pd.DataFrame, verdict: Verdict) -> pd.DataFrame:
    chains.loc[verdict.errors.index, list(COMPOSITES)] = None
    chains.loc[verdict.errors.index, "note"] = verdict.errors
    return chains


#: Warnings, since every chain has such quotes, and they would flood the quarantine.
DROPPED_QUOTES = Suite(
    "dropped_option_quotes",
    "{date:%Y-%m-%d}, {root} {expiration_date:%Y-%m-%d} {strike:g} {kind}",
    [never(f"is_{reason}", f"option quote dropped: {why}", "warning") for reason, why in DROPPED.items()],
    derive=_with_reasons,
    repair=lambda quotes, _: quotes[quotes.reason.notna()],
)
CHAINS = Suite(
    "option_chains",
    "{date:%Y-%m-%d}: {note}",
    [
        *(positive(name, f"{name} is not between 0 and 1,000%", HIGHEST_VOLATILITY) for name in COMPOSITES),
        never("is_day_of_rest", "the chain is dated on a day of rest, and feeds no series", "warning"),
        present("at_the_money", "the chain gives no at-the-money volatility", "warning"),
        present("vix", "the chain gives no index by the VIX method", "warning"),
    ],
    derive=lambda chains: chains.assign(is_day_of_rest=~chains.is_trading_day, note=chains.note.fillna("")),
    repair=_without_composites,
)


@dataclass(frozen=True)
class DayOfQuotes:
    symbol: str
    date: pd.Timestamp
    #: None if they have all been removed.
    quotes: pd.DataFrame | None
    calendar: str | None
    repeats_last: bool
    settings: OptionSettings


@dataclass
class Chains(Stage):
    settings: OptionSettings

    name = "chains"
    reads = ("option_quotes",)
    writes = (*stored.RESULTS, "option_series", "implied_volatility")
    suites = (DROPPED_QUOTES, CHAINS)
    unit = "chain"

    def plan(self, run: Run) -> list[int]:
        due = stored.chains_due(
            run.db, self.settings.model_dump_json(exclude={"implied", "replace_ingested"})
        )
        self._due = due[due.symbol.isin(run.selected(due.symbol))]
        self._dated = [self._due[["symbol", "date"]]] if len(self._due) else []
        self._dropped: Counter[str] = Counter()
        return list(self._due.index)

    def split(self, run: Run, items: Sequence[int]) -> list[list[int]]:
        load = self._due.quotes.clip(lower=QUOTES_PER_BATCH // CHAINS_PER_BATCH)
        return [list(rows.index) for _, rows in load.groupby((load.cumsum() - load) // QUOTES_PER_BATCH)]

    def load(self, run: Run, items: list[int]) -> list[DayOfQuotes]:
        chains = self._due.loc[items]
        quotes = dict(list(stored.quotes_of(run.db, chains).groupby(["symbol", "date"])))
        repeated = stored.repeated_chains(run.db, chains)
        calendar_of = chains.dropna(subset="calendar").set_index("symbol").calendar.to_dict()
        stored.clear_chains(run.db, chains)  # one that fails loses its old results, and stays due
        return [
            DayOfQuotes(*key, quotes.get(key), calendar_of.get(key[0]), key in repeated, self.settings)
            for key in sorted(zip(chains.symbol, chains.date, strict=True))
        ]

    @classmethod
    def describe(cls, work: DayOfQuotes) -> str:
        return f"the chain of {work.symbol} on {work.date:%Y-%m-%d}"

    @classmethod
    def compute_one(cls, work: DayOfQuotes, findings: Findings) -> Tables:
        if work.quotes is None:
            return {}
        tables = compute_chain(work.quotes, work.calendar, work.repeats_last, work.settings)
        chain = tables[CHAINS.table].astype({"note": "str", "expiration_date": "datetime64[us]"})
        quotes = tables.pop("option_quotes")
        return tables | {CHAINS.table: chain, DROPPED_QUOTES.table: quotes}

    def store(self, run: Run, done: list[DayOfQuotes], tables: Tables) -> None:
        if done:
            chains = pd.DataFrame([(work.symbol, work.date) for work in done], columns=["symbol", "date"])
            stored.store_chains(run.db, chains, tables)
        self._dropped.update(tables[DROPPED_QUOTES.table].get("reason", ()))
        if len(expiries := tables["option_expiries"]):
            self._dated.append(expiries[["symbol"]].assign(date=expiries.expiration_date))

    def finish(self, run: Run) -> None:
        if len(self._due):
            reasons = ", ".join(f"{number:,} {reason}" for reason, number in self._dropped.most_common())
            quotes = count(int(self._due.quotes.sum()), "quote")
            log.info(
                "chains: dropped %s of %s%s", f"{self._dropped.total():,}", quotes, reasons and f": {reasons}"
            )
        check_calendar_range(run, self._dated)
        feed_implied(run, self.settings, set(self._due.symbol))
