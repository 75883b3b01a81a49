"""Pull one remote feed: of each symbol what is new, with an overlap, or all of it if its past has changed."""

import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from importlib.util import find_spec
from pathlib import Path

from tasks.core.problems import InputError
from tasks.core.symbols import shortened
from tasks.core.text import count
from tasks.data.feeds.binance import fetch_binance
from tasks.data.feeds.contents import Contents, contents_of
from tasks.data.feeds.keys import Keys
from tasks.data.feeds.orders import Delivery, Order, file_name
from tasks.data.feeds.retries import Retrier
from tasks.data.feeds.settings import Feed
from tasks.data.feeds.web import fetch_cboe, fetch_fred, fetch_url
from tasks.data.ingest.stage import Source
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.series import Market
from tasks.data.readers.symbols import refuse_overlong
from warehouse.database import Database
from warehouse.errors import DiskFull, explaining_full_disk
from warehouse.feeds import complete_dates, start_of_outdated_history
from warehouse.layout import STATE_FOLDER
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

DAY = timedelta(days=1)
#: Longer than a weekend with two holidays, and than the longest regular closing of an exchange.
LONG_WEEKEND, LONG_SILENCE = 5 * DAY, 10 * DAY
CHANGED = "past prices have changed, as after a dividend or split"


@dataclass
class Pull:
    """One symbol of one feed, on its way to `feed_pulls`."""

    feed: Feed
    symbol: str | None
    end: date
    start: date | None
    began_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    source: Source | None = None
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
        self._retrying = Retrier(feed.label, feed.retries)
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
                contents = self._fetch_what_changed(pull, keys)
            pull.warnings += _silences(contents, complete, self._end)
            log.info("%s: %s, %s to %s", pull, count(contents.rows, "row"), contents.first, contents.last)
        except Exception as error:
            pull.source, pull.complete_date = None, None
            pull.failures = [
                str(error) if isinstance(error, InputError | DiskFull) else f"{type(error).__name__}: {error}"
            ]
        if keys:
            pull.failures = list(map(keys.masked, pull.failures))
        return pull

    def _fetch_what_changed(self, pull: Pull, keys: Keys) -> Contents:
        feed, contents = self._feed, self._fetch(pull, keys)
        if pull.start is None or (feed.url and "{start" not in feed.url):
            return contents  # there is no more to be had
        outdated = [start_of_outdated_history(self._db, *prices) for prices in contents.oldest.items()]
        stored_from = min(filter(None, outdated), default=pull.start)
        if stored_from >= pull.start:
            return contents
        overlap_start, pull.start = pull.start, feed.start and min(feed.start, stored_from)
        whole = self._fetch(pull, keys)
        if whole.last >= contents.last:
            pull.warnings.append(f"{CHANGED}, so the history was pulled anew from {whole.first}")
            return whole
        # The source caps its replies. Old and new prices would meet where it stopped, in a false return.
        pull.start = overlap_start
        contents = self._fetch(pull, keys)
        pull.warnings.append(f"{CHANGED}, but the source cuts the whole history short at {whole.last}")
        return contents

    def _fetch(self, pull: Pull, keys: Keys) -> Contents:
        feed, name = self._feed, self._feed.series()[pull.symbol]
        # The same path each time, so that a bad row is listed in quarantine once.
        folder = self._downloads / f"{file_name(feed.label)}-{feed.fingerprint(pull.symbol)}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        order = Order(feed, keys, self._retrying, name, pull.start, pull.end, self._today, folder)
        try:
            delivery = _fetcher(feed)(order)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)  # an error page may repeat the key
            raise
        chosen = feed.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
        options = ReadOptions.model_validate(delivery.options | chosen | {"symbol": pull.symbol})
        contents = contents_of(delivery.path, options, self._known, keys)
        pull.source, pull.rows = Source(delivery.path, options), contents.rows
        pull.failures, pull.warnings = list(delivery.failures.values()), delivery.warnings
        pull.complete_date = min(contents.last, pull.end, *(day - DAY for day in delivery.failures))
        return contents


def _fetcher(feed: Feed) -> Callable[[Order], Delivery]:
    if feed.sort != "yahoo":
        return {"url": fetch_url, "cboe": fetch_cboe, "fred": fetch_fred, "binance": fetch_binance}[feed.sort]
    if not find_spec("yfinance"):
        raise InputError("it needs yfinance: pip install '.[yahoo]' in Volcast's checkout")
    from tasks.data.feeds.yahoo import fetch_yahoo

    return fetch_yahoo


def _silences(contents: Contents, complete: date | None, end: date) -> list[str]:
    found = []
    if complete and contents.first - complete > LONG_WEEKEND:
        found.append(f"the last pull ended on {complete}, and the source now begins on {contents.first}")
    if complete and contents.last < complete:
        found.append(f"the last pull ended on {complete}, and the source now ends on {contents.last}")
    if end - contents.last > LONG_SILENCE:
        found.append(f"the source has nothing after {contents.last}; was the symbol renamed or delisted?")
    return found
