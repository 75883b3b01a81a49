"""The feeds of volcast.toml, through the ingest stage into the warehouse."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tasks.core.problems import Kind
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated
from tasks.data.feeds.folder import settled_files
from tasks.data.feeds.remote import Pull, RemoteFeed
from tasks.data.feeds.settings import Feed
from tasks.data.ingest.ingest import Ingest, InputFile, ingest_files
from warehouse.sources import known_markets, paths_stored_whole, store_pull

log = logging.getLogger("volcast")


@dataclass
class Feeds(Stage):
    """The ingest stage for the feeds. The run then works on all symbols, with new rows or not."""

    feeds: Sequence[Feed]
    pulls: list[Pull] = field(default_factory=list, init=False)

    name, writes, computes = Ingest.name, (*Ingest.writes, "feed_pulls"), False
    suites = Ingest.suites

    def plan(self, run: Run) -> list[list[InputFile]]:
        """One item, even without a file: an upgrade may have left prices to screen."""
        pulls = [[] if feed.path else _pulls(run, feed) for feed in self.feeds]
        # Folders are looked at only now, as a file can begin to change while a slow source is waited for.
        sources: list[InputFile] = []
        for feed, own in zip(self.feeds, pulls, strict=True):
            if feed.path:
                sources += _watched_files(run, run.home / feed.path.expanduser(), feed)
            sources += [pull.source for pull in own if pull.source]
            self.pulls += own
        return [sources]

    def store(self, run: Run, done: list[list[InputFile]], tables: Tables) -> None:
        ingest_files(run, *done)
        _record(run, self.pulls)
        run.symbols = run.selected(all_symbols(run))


def all_symbols(run: Run) -> list[str]:
    symbols = list(known_markets(run.db))
    if not symbols and not run.findings.problems:
        run.report(
            Kind.DATA, "there are no prices yet: run `volcast ingest FILE`, or name a feed in volcast.toml"
        )
    return symbols


def _pulls(run: Run, feed: Feed) -> list[Pull]:
    # A reply that names its own symbols may hold a selected one.
    wanted = [symbol for symbol in feed.series() if symbol is None or run.selected([symbol])]
    pulls = list(filter(None, map(RemoteFeed(feed, run.db, run.home, run.as_of).pull, wanted)))
    for pull in pulls:
        for failure in pull.failures:
            run.report(Kind.INPUT, failure, symbol=pull.symbol or None, source=str(pull))
        for warning in pull.warnings:
            log.warning("%s: %s", pull, warning)
    return pulls


def _watched_files(run: Run, path: Path, feed: Feed) -> list[InputFile]:
    ready: list[Path] = []
    with isolated(run.findings, str(path)):
        ready, busy = settled_files(path, feed.settle_seconds)
        for file in busy:
            run.report(Kind.INPUT, "still being written", source=str(file), remedy="the next run reads it")
    return [InputFile(file, feed, is_watched=True) for file in ready]


def _record(run: Run, pulls: Iterable[Pull]) -> None:
    """A feed moves on only past rows that ingest has taken, so that refused ones are asked for again."""
    stored = paths_stored_whole(run.db, run.id)
    for pull in pulls:
        path = str(pull.source.path) if pull.source else None
        refusals = [str(problem) for problem in run.findings.problems if path and problem.source == path]
        store_pull(
            run.db,
            run_id=run.id,
            feed=pull.feed.label,
            symbol=pull.symbol,
            pulled_at=pull.began_at,
            status="failed" if path not in stored else "partial" if pull.failures else "completed",
            start_date=pull.start,
            end_date=pull.end,
            received_rows=pull.rows,
            complete_date=pull.complete_date if path in stored else None,
            message="\n".join([*pull.failures, *refusals, *pull.warnings]) or None,
            fingerprint=pull.feed.fingerprint(pull.symbol),
        )
