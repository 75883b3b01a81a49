"""The chains stage: smiles and composites from new option quotes, and the implied series that they feed."""

import logging
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tasks.core.calendar_range import check_calendar_range
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.text import count
from tasks.core.validation import Findings, RowFailures, Suite, never, positive, present
from tasks.data.chains.smiles import COMPOSITES, compute_chain
from tasks.data.ingest.ingest import store_and_screen
from tasks.data.settings import OptionSettings
from volmodels.options.smile import HIGHEST_VOLATILITY
from warehouse import chains as stored
from warehouse import suspects
from warehouse.sources import withdraw_fed_series
from warehouse.staging import Staging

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


def _without_composites(chains: pd.DataFrame, failures: RowFailures) -> pd.DataFrame:
    chains.loc[failures.errors.index, list(COMPOSITES)] = None
    chains.loc[failures.errors.index, "note"] = failures.errors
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
        settings = self.settings.model_dump_json(exclude={"implied", "replace_ingested"})
        due = stored.chains_due(run.db, settings)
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


def feed_implied(run: Run, settings: OptionSettings, recomputed: Container[str]) -> None:
    """Let one composite be each symbol's `implied_volatility` on all its dates, unless that is ingested."""
    due = []
    for series in stored.chain_series(run.db).itertuples():
        automatic = "vix" if series.begins_with_vix else "at_the_money"
        composite = automatic if settings.implied in ("auto", "none") else settings.implied
        may_feed = settings.implied != "none" and (settings.replace_ingested or not series.has_ingested)
        is_due = series.symbol in recomputed or series.composite != composite
        if is_due or series.feeds_implied != may_feed:
            days = stored.composite_series(run.db, series.symbol, composite)
            # A symbol whose chains never give the composite is not taken up again in every run.
            if is_due or series.feeds_implied or days.volatility.count():
                due.append((series, composite, may_feed, days))
    if not due:
        return
    staging = Staging(run.db)
    staging.begin_file("option_chains")
    with suspects.withheld_rows_restored(run.db):
        for series, composite, may_feed, days in due:
            _stage_series(run, staging, series, composite, may_feed, days)
            if series.has_ingested and not may_feed and settings.implied != "none":
                remedy = "unless [options] replace_ingested = true"
                log.warning("chains: %s keeps its ingested implied series, %s", series.symbol, remedy)
        store_and_screen(run, staging)


def _stage_series(
    run: Run, staging: Staging, series: Any, composite: str, may_feed: bool, days: pd.DataFrame
) -> None:
    symbol = series.symbol
    rows, gaps = days.dropna(subset="volatility"), days[days.volatility.isna()]
    feeds = may_feed and len(rows) > 0
    if feeds:
        staging.add("implied_volatility", rows, replaces=True)
        log.info(
            "chains: %s: implied_volatility is its %s, on %s", symbol, composite, count(len(rows), "day")
        )
    else:
        withdraw_fed_series(run.db, [symbol], run.id)
    stored.store_series(run.db, symbol, composite, feeds)

    if series.has_ingested and feeds:
        log.warning("chains: %s: its ingested implied series moves to revisions", symbol)
    elif feeds and series.feeds_implied and series.composite != composite:
        log.warning("chains: %s: the whole series changes from %s to %s", symbol, series.composite, composite)
    if len(gaps) and may_feed:
        last = gaps.iloc[-1]
        log.warning(
            "chains: %s has no %s on %s (%s: %s)",
            *(symbol, composite, count(len(gaps), "day"), f"{last.date:%Y-%m-%d}", last.note),
        )
