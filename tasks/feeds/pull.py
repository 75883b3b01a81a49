"""The feeds of volcast.toml, as files for the ingest stage."""

from collections.abc import Sequence
from pathlib import Path

from tasks.feeds.settings import Feed
from tasks.ingest import Source
from tasks.readers.paths import files_in
from tasks.run import Run


def pull_feeds(run: Run, home: Path, feeds: Sequence[Feed]) -> list[Source]:
    sources = []
    for feed in feeds:
        path = home / feed.path.expanduser()
        if path.exists():
            sources += [Source(file, feed, is_watched=True) for file in files_in(path)]
        else:
            run.findings.problems.append(f"{path}: the feed's file or folder is missing")
    return sources
