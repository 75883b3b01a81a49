"""The feeds of volcast.toml, through the ingest stage into the warehouse."""

import logging
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import isolated
from tasks.core.run import Run
from tasks.data.feeds.folder import settled_files
from tasks.data.feeds.remote import Pull, RemoteFeed
from tasks.data.feeds.settings import Feed
from tasks.data.ingest.stage import Source, ingest_stage
from warehouse.feeds import paths_stored_whole, store_pull

log = logging.getLogger("volcast")


@task(name="feeds", cache_policy=NO_CACHE)
def ingest_feeds(run: Run, home: Path, feeds: Sequence[Feed], as_of: date | None) -> list[str]:
    """Returns the symbols that were read. What fails is a problem of the run, and the rest goes on."""
    pulls = [[] if feed.path else _pulls(run, home, feed, as_of) for feed in feeds]
    # Folders are looked at only now, as a file can begin to change while a slow source is waited for.
    sources: list[Source] = []
    for feed, own in zip(feeds, pulls, strict=True):
        if feed.path:
            sources += _watched_files(run, home / feed.path.expanduser(), feed)
        sources += [pull.source for pull in own if pull.source]
    symbols = ingest_stage(run, sources)
    _record(run, chain.from_iterable(pulls))
    return symbols


def _pulls(run: Run, home: Path, feed: Feed, as_of: date | None) -> list[Pull]:
    pulls = list(filter(None, map(RemoteFeed(feed, run.db, home, as_of).pull, feed.series())))
    for pull in pulls:
        run.findings.problems += [f"{pull}: {failure}" for failure in pull.failures]
        for warning in pull.warnings:
            log.warning("%s: %s", pull, warning)
    return pulls


def _watched_files(run: Run, path: Path, feed: Feed) -> list[Source]:
    ready: list[Path] = []
    with isolated(run.findings, str(path)):
        ready, busy = settled_files(path, feed.settle_seconds)
        run.findings.problems += [f"{file}: still being written; the next run reads it" for file in busy]
    return [Source(file, feed, is_watched=True) for file in ready]


def _record(run: Run, pulls: Iterable[Pull]) -> None:
    """A feed moves on only past rows that ingest has taken, so that refused ones are asked for again."""
    stored = paths_stored_whole(run.db, run.id)
    for pull in pulls:
        path = str(pull.source.path) if pull.source else None
        refusals = [problem for problem in run.findings.problems if path and problem.startswith(path)]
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
