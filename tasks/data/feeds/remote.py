"""Pull a remote feed: each symbol's new days with an overlap, or its whole history if that has changed."""

import logging
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from tasks.core.problems import InputError
from tasks.core.text import count, shortened
from tasks.data.feeds.download import FetchRequest, FetchResult, Keys, Retrier, excerpt, file_name, read_head
from tasks.data.feeds.settings import Feed
from tasks.data.feeds.sources import DAY, fetch_binance, fetch_cboe, fetch_fred, fetch_url
from tasks.data.ingest.ingest import InputFile
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import read_chunks
from tasks.data.readers.results import VALUES, Market, Markets
from tasks.data.readers.rows import refuse_overlong
from warehouse.database import Database
from warehouse.errors import DiskFull, explaining_full_disk
from warehouse.layout import STATE_FOLDER
from warehouse.sources import ADJUSTABLE_COLUMNS, complete_dates, known_markets, start_of_outdated_history

log = logging.getLogger("volcast")

#: The oldest rows kept of each symbol. More than one, as the very first may never have been stored.
OLDEST_ROWS = 20
#: Longer than a weekend with two holidays, and than the longest regular closing of an exchange.
LONG_WEEKEND, LONG_CLOSURE = 5 * DAY, 10 * DAY
FETCHERS = {"url": fetch_url, "cboe": fetch_cboe, "fred": fetch_fred, "binance": fetch_binance}
CHANGED = "past prices have changed, as after a dividend or split"


@dataclass(frozen=True)
class ReplySummary:
    rows: int
    first: date
    last: date
    #: The prices that the download begins with, by table.
    oldest: dict[str, pd.DataFrame]


@dataclass
class Pull:
    """The outcome of pulling one symbol of one feed, as `feed_pulls` records it."""

    feed: Feed
    symbol: str | None
    end: date
    start: date | None
    began_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    source: InputFile | None = None
    rows: int = 0
    complete_date: date | None = None
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return ": ".join(filter(None, [f"feed {self.feed.label}", shortened(self.symbol or "")]))


class RemoteFeed:
    def __init__(self, feed: Feed, db: Database, home: Path, as_of: date | None) -> None:
        self._feed, self._db, self._downloads = feed, db, home / STATE_FOLDER / "feeds"
        self._today = datetime.now(UTC).date()
        self._end = min(as_of or self._today, self._today)
        self._retry = Retrier(feed.label, feed.retries)
        self._complete = complete_dates(db)
        self._known = {symbol: Market(*market) for symbol, market in known_markets(db).items()}

    def pull(self, symbol: str | None) -> Pull | None:
        """None if the run's date lies before anything that is missing. A failure is part of the result."""
        feed, complete = self._feed, self._complete.get(self._feed.fingerprint(symbol))
        if self._end < max(complete or date.min, feed.start or date.min):
            log.info("feed %s: %s: nothing is missing up to %s", feed.label, symbol or "all", self._end)
            return None
        start = max(complete - feed.overlap_days * DAY, feed.start or date.min) if complete else feed.start
        pull, keys = Pull(feed, symbol, self._end, start), None
        try:
            refuse_overlong(symbol, self._known)
            keys = Keys(feed)
            with explaining_full_disk(self._downloads):
                summary = self._fetch_what_changed(pull, keys)
            pull.warnings += _warn_of_gaps(summary, complete, self._end)
            log.info("%s: %s, %s to %s", pull, count(summary.rows, "row"), summary.first, summary.last)
        except Exception as error:
            pull.source, pull.complete_date = None, None
            pull.failures = [
                str(error) if isinstance(error, InputError | DiskFull) else f"{type(error).__name__}: {error}"
            ]
        if keys:
            pull.failures = list(map(keys.masked, pull.failures))
        return pull

    def _fetch_what_changed(self, pull: Pull, keys: Keys) -> ReplySummary:
        feed, summary = self._feed, self._fetch(pull, keys)
        if pull.start is None or (feed.url and "{start" not in feed.url):
            return summary  # the reply was the whole history already
        outdated = [start_of_outdated_history(self._db, *prices) for prices in summary.oldest.items()]
        stored_from = min(filter(None, outdated), default=pull.start)
        if stored_from >= pull.start:
            return summary
        overlap_start, pull.start = pull.start, feed.start and min(feed.start, stored_from)
        whole = self._fetch(pull, keys)
        if whole.last >= summary.last:
            pull.warnings.append(f"{CHANGED}, so the history was pulled anew from {whole.first}")
            return whole
        # The source caps its replies. Joining new prices to old where it stopped would give a false return.
        pull.start = overlap_start
        summary = self._fetch(pull, keys)
        pull.warnings.append(f"{CHANGED}, but the source cuts the whole history short at {whole.last}")
        return summary

    def _fetch(self, pull: Pull, keys: Keys) -> ReplySummary:
        feed, name = self._feed, self._feed.series()[pull.symbol]
        # The same path each time, so that a bad row is listed in quarantine once.
        folder = self._downloads / f"{file_name(feed.label)}-{feed.fingerprint(pull.symbol)}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        request = FetchRequest(feed, keys, self._retry, name, pull.start, pull.end, self._today, folder)
        try:
            result = _fetcher(feed)(request)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)  # an error page may repeat the key
            raise
        chosen = feed.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
        options = ReadOptions.model_validate(result.options | chosen | {"symbol": pull.symbol})
        summary = _summarize_reply(result.path, options, self._known, keys)
        pull.source, pull.rows = InputFile(result.path, options), summary.rows
        pull.failures, pull.warnings = list(map(str, result.failures.values())), result.warnings
        pull.complete_date = min(summary.last, pull.end, *(day - DAY for day in result.failures))
        return summary


def _fetcher(feed: Feed) -> Callable[[FetchRequest], FetchResult]:
    if feed.source_type != "yahoo":
        return FETCHERS[feed.source_type]
    if not find_spec("yfinance"):
        raise InputError("it needs yfinance: pip install '.[yahoo]' in Volcast's checkout")
    from tasks.data.feeds.yahoo import fetch_yahoo

    return fetch_yahoo


def _warn_of_gaps(summary: ReplySummary, complete: date | None, end: date) -> list[str]:
    found = []
    if complete and summary.first - complete > LONG_WEEKEND:
        found.append(f"the last pull ended on {complete}, and the source now begins on {summary.first}")
    if complete and summary.last < complete:
        found.append(f"the last pull ended on {complete}, and the source now ends on {summary.last}")
    if end - summary.last > LONG_CLOSURE:
        found.append(f"the source has nothing after {summary.last}; was the symbol renamed or delisted?")
    return found


def _summarize_reply(path: Path, options: ReadOptions, known: Markets, keys: Keys) -> ReplySummary:
    """Raises InputError unless a row has a date and a value."""
    try:
        return _read_reply(path, options, known)
    except InputError as error:
        is_text = path.suffix in (".csv", ".json")
        shown = f"it begins {excerpt(read_head(path), keys)!r} and " if is_text else "it "
        remedy = f"{_flags_as_settings(error.remedy)}; " if error.remedy else ""
        cause = f"the reply cannot be read: {_flags_as_settings(error.cause)}"
        raise InputError(cause, f"{remedy}{shown}is kept as {path}") from None


def _flags_as_settings(text: str) -> str:
    """The readers name options as flags, such as --date-order. In a feed that is date_order."""
    return re.sub(r"(?<![\w-])--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)


def _read_reply(path: Path, options: ReadOptions, known: Markets) -> ReplySummary:
    received, dates = 0, set()
    oldest: dict[str, pd.DataFrame] = {}
    for chunk in read_chunks(path, options, known):
        sizes = [0]
        for table, rows in chunk.tables.items():
            time = "ts" if "ts" in rows else "date"
            values = rows[rows.columns.intersection(VALUES[table])]
            rows = rows[rows.unreadable.isna() & rows[time].notna() & values.notna().any(axis=1)]
            if rows.empty:
                continue
            sizes.append(len(rows))
            # A bar may end at 24:00.
            starts = rows.ts - pd.Timedelta(seconds=1) if time == "ts" else rows.date
            dates |= {starts.min().date(), starts.max().date()}
            if table in ADJUSTABLE_COLUMNS:
                candidates = pd.concat([oldest.get(table), rows], ignore_index=True)
                oldest[table] = candidates.sort_values(time).groupby("symbol").head(OLDEST_ROWS)
        received += max(sizes)  # a line can go to several tables
    if not dates:
        raise InputError("no row has a date and a value")
    return ReplySummary(received, min(dates), max(dates), oldest)
