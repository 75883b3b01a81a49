"""Let one composite of each symbol's chains be its series in `implied_volatility`."""

import logging
from collections.abc import Container
from typing import Any

from tasks.core.run import Run
from tasks.core.text import count
from tasks.data.chains.settings import OptionSettings
from tasks.data.ingest.stage import store_and_screen
from warehouse import chains, suspects
from warehouse.sources import withdraw_fed_series
from warehouse.staging import Staging

log = logging.getLogger("volcast")


def feed_implied(run: Run, settings: OptionSettings, recomputed: Container[str]) -> None:
    """A series is of one kind on all its dates: one composite, or else ingested."""
    due = [
        series
        for series in chains.chain_series(run.db).itertuples()
        if series.symbol in recomputed
        or series.composite != _composite(series, settings)
        or (series.feeds_implied != _feeds(series, settings) and _would_change(run, series, settings))
    ]
    if not due:
        return
    staging = Staging(run.db)
    staging.begin_file("option_chains")
    with suspects.withheld_rows_restored(run.db):
        for series in due:
            _stage(run, staging, series, settings)
        store_and_screen(run, staging)


def _composite(series: Any, settings: OptionSettings) -> str:
    if settings.implied in ("auto", "none"):
        return "vix" if series.begins_with_vix else "at_the_money"
    return settings.implied


def _feeds(series: Any, settings: OptionSettings) -> bool:
    return settings.implied != "none" and (settings.replace_ingested or not series.has_ingested)


def _would_change(run: Run, series: Any, settings: OptionSettings) -> bool:
    """A symbol whose chains never give the composite is not taken up again in every run."""
    rows = chains.composite_series(run.db, series.symbol, _composite(series, settings))
    return bool(series.feeds_implied or rows.volatility.count())


def _stage(run: Run, staging: Staging, series: Any, settings: OptionSettings) -> None:
    symbol, composite = series.symbol, _composite(series, settings)
    days = chains.composite_series(run.db, symbol, composite)
    rows, gaps = days.dropna(subset="volatility"), days[days.volatility.isna()]
    feeds = _feeds(series, settings) and len(rows) > 0
    if feeds:
        staging.add("implied_volatility", rows, replaces=True)
        log.info(
            "chains: %s: implied_volatility is its %s, on %s", symbol, composite, count(len(rows), "day")
        )
    else:
        withdraw_fed_series(run.db, [symbol], run.id)
    chains.store_series(run.db, symbol, composite, feeds)

    if series.has_ingested and feeds:
        log.warning("chains: %s: its ingested implied series moves to revisions", symbol)
    elif series.has_ingested and not _feeds(series, settings) and settings.implied != "none":
        log.warning(
            "chains: %s keeps its ingested implied series, unless [options] replace_ingested = true",
            symbol,
        )
    elif feeds and series.feeds_implied and series.composite != composite:
        log.warning("chains: %s: the whole series changes from %s to %s", symbol, series.composite, composite)
    if len(gaps) and _feeds(series, settings):
        last = gaps.iloc[-1]
        log.warning(
            "chains: %s has no %s on %s (%s: %s)",
            *(symbol, composite, count(len(gaps), "day"), f"{last.date:%Y-%m-%d}", last.note),
        )
