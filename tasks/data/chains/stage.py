"""The chains stage: smiles and composites for the days whose option quotes are new or revised."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_order, isolated
from tasks.core.calendar_range import check_calendar_range
from tasks.core.run import Run, report_checks
from tasks.core.text import count
from tasks.core.validate import Findings, validate
from tasks.data.chains.day import COMPOSITES, compute_chain
from tasks.data.chains.series import feed_implied
from tasks.data.chains.settings import OptionSettings
from tasks.data.chains.suites import chain_suite, dropped_suite
from warehouse import chains as stored

log = logging.getLogger("volcast")

QUOTES_PER_BATCH, CHAINS_PER_BATCH = 150_000, 250
CONTRACT = "{date:%Y-%m-%d}, {root} {expiration_date:%Y-%m-%d} {strike:g} {kind}"

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Batch:
    settings: OptionSettings
    quotes: pd.DataFrame
    calendars: dict[str, str]
    #: The symbols and dates whose quotes repeat those of the chain before.
    repeated: set[tuple[str, pd.Timestamp]]


@task(name="chains", cache_policy=NO_CACHE)
def chains_stage(run: Run, settings: OptionSettings) -> None:
    due = stored.chains_due(run.db, settings.model_dump_json(exclude={"implied", "replace_ingested"}))
    if len(due):
        _compute(run, settings, due)
    feed_implied(run, settings, set(due.symbol))


def _compute(run: Run, settings: OptionSettings, due: pd.DataFrame) -> None:
    log.info("chains: %s of %s", count(len(due), "chain"), count(due.symbol.nunique(), "symbol"))
    load = due.quotes.clip(lower=QUOTES_PER_BATCH // CHAINS_PER_BATCH)
    batches = [chains for _, chains in due.groupby((load.cumsum() - load) // QUOTES_PER_BATCH)]
    dropped: Counter[str] = Counter()
    dated = [due[["symbol", "date"]]]
    for chains, tables in in_order(run, batches, partial(_load, run, settings), chains_batch):
        stored.store_chains(run.db, chains, tables)
        if tables:
            dropped.update(tables["dropped_option_quotes"].reason.value_counts().to_dict())
        if (expiries := tables.get("option_expiries")) is not None:
            dated.append(expiries[["symbol"]].assign(date=expiries.expiration_date))
    reasons = ", ".join(f"{number:,} {reason}" for reason, number in dropped.most_common())
    quotes = count(int(due.quotes.sum()), "quote")
    log.info("chains: dropped %s of %s%s", f"{dropped.total():,}", quotes, reasons and f": {reasons}")
    report_checks(run, "chains")
    check_calendar_range(run, dated)


def _load(run: Run, settings: OptionSettings, chains: pd.DataFrame) -> Batch:
    calendars = chains.dropna(subset="calendar").set_index("symbol").calendar.to_dict()
    return Batch(
        settings, stored.quotes_of(run.db, chains), calendars, stored.repeated_chains(run.db, chains)
    )


@task(name="chains-batch", cache_policy=NO_CACHE)
def chains_batch(batch: Batch) -> tuple[Tables, Findings]:
    findings = Findings()
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for (symbol, date), quotes in batch.quotes.groupby(["symbol", "date"]):
        with isolated(findings, f"the chain of {symbol} on {date:%Y-%m-%d}"):
            calendar, repeats_last = batch.calendars.get(symbol), (symbol, date) in batch.repeated
            for table, rows in compute_chain(quotes, calendar, repeats_last, batch.settings).items():
                parts[table].append(rows)
    tables = {table: pd.concat(rows, ignore_index=True) for table, rows in parts.items()}
    if tables:
        quotes = tables.pop("option_quotes")
        validate("chains", *dropped_suite(quotes), CONTRACT, findings)
        tables["dropped_option_quotes"] = quotes[quotes.reason.notna()]
        tables["option_chains"] = _validated(tables["option_chains"], findings)
    return tables, findings


def _validated(chains: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    chains = chains.astype({"note": "str", "expiration_date": "datetime64[us]"})
    errors = validate("chains", *chain_suite(chains), "{date:%Y-%m-%d}: {note}", findings).errors
    findings.quarantine("chains", "option_chains", chains.loc[errors.index], errors)
    chains.loc[errors.index, list(COMPOSITES)] = None
    chains.loc[errors.index, "note"] = errors
    return chains
