"""Download one reply over HTTP into a file: limits of time and size, retries, and API keys kept secret."""

import asyncio
import html
import logging
import mmap
import os
import random
import re
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from http.client import responses
from importlib.metadata import version
from pathlib import Path
from time import sleep
from typing import Any, Self, TypeVar
from urllib.parse import quote, quote_plus

import httpx

from tasks.core.problems import InputError
from tasks.data.feeds.settings import VARIABLE, Feed, fill_template

log = logging.getLogger("volcast")

MASK = "***"
#: A shorter value could as well be a part of a price or a date.
SHORTEST_MASKED_IN_DATA = 8
#: These loggers print addresses and the headers of replies.
CLIENT_LOGGERS = ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy")
KEY_NAME = re.compile(r"(?i)key|authorization|.*((api|access).?key|token|secret|password|signature)")

FIRST_PAUSE = 1.0
#: The run holds the writer lock while it waits.
LONGEST_PAUSE = 120.0
#: After this many requests in a row have run out of tries, the source counts as down.
FAILURES_UNTIL_DOWN = 3

#: Stands for "the whole history" in a template. Many servers refuse a negative Unix time.
EPOCH = date(1970, 1, 1)
MOST_REDIRECTS = 5
#: Other encodings can expand one network packet past any size limit.
HEADERS = {"User-Agent": f"volcast/{version('volcast')}", "Accept-Encoding": "gzip"}
HEAD_BYTES, SHOWN_CHARACTERS = 4096, 160

Result = TypeVar("Result")
_tls_context = cache(httpx.create_ssl_context)


class Keys:
    """A feed's API keys: taken from the environment, sent to its host, and masked everywhere else."""

    def __init__(self, feed: Feed) -> None:
        """Raises InputError if the environment lacks one."""
        address = feed.url or feed.base_url or ""
        names = VARIABLE.findall(" ".join([address, *feed.headers.values()]))
        self.variables = {name: _from_environment(name) for name in names}
        self.headers = {
            name: VARIABLE.sub(lambda found: self.variables[found["variable"]], text)
            for name, text in feed.headers.items()
        }
        keys = [*self.variables.values(), *_literal_keys(address, feed.headers)]
        self._encodings = sorted({text for key in keys for text in _encodings(key)}, key=len, reverse=True)

    def occur_in(self, text: str) -> bool:
        return any(key in text for key in self._encodings)

    def masked(self, text: str) -> str:
        for key in self._encodings:
            text = text.replace(key, MASK)
        return text

    def mask_in_file(self, path: Path) -> None:
        """A reply may repeat the request, and its lines can end up in quarantine."""
        with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
            for key in (key.encode() for key in self._encodings if len(key) >= SHORTEST_MASKED_IN_DATA):
                at = 0
                while (at := content.find(key, at)) >= 0:
                    content[at : at + len(key)] = b"*" * len(key)
                    at += len(key)

    @contextmanager
    def masked_in_client_logs(self) -> Iterator[None]:
        def mask(record: logging.LogRecord) -> bool:
            record.msg, record.args = self.masked(record.getMessage()), ()
            return True

        for name in CLIENT_LOGGERS:
            logging.getLogger(name).addFilter(mask)
        try:
            yield
        finally:
            for name in CLIENT_LOGGERS:
                logging.getLogger(name).removeFilter(mask)


def _from_environment(name: str) -> str:
    value = os.environ.get(name, "").strip()
    if not value:
        raise InputError(f"the environment variable {name} is not set")
    if not (value.isascii() and value.isprintable()):
        raise InputError(f"the environment variable {name} must be one line of ASCII")
    return value


def _literal_keys(address: str, headers: dict[str, str]) -> list[str]:
    """Values that look like keys, although they are written in volcast.toml itself."""
    named = [*re.findall(r"[?&]([^=&]+)=([^&#]*)", address), *headers.items()]
    found = [text.split()[-1] for name, text in named if text.strip() and KEY_NAME.fullmatch(name)]
    found += re.findall(r"//[^/:@]*:([^/@]+)@", address)
    return [key for key in found if "{" not in key]


def _encodings(key: str) -> set[str]:
    return {key, quote(key, safe=""), quote(key), quote_plus(key), html.escape(key), key.replace("/", r"\/")}


class TransientError(InputError):
    """A failure that is worth another try, though not within `wait` seconds."""

    def __init__(self, cause: str, remedy: str | None = None, wait: float = 0) -> None:
        super().__init__(cause, remedy)
        self.wait = wait

    def after(self, tries: int) -> Self:
        """The same error, with the number of tries at the end of its message."""
        note = f" ({tries} tries)" if tries > 1 else ""
        return type(self)(self.cause, self.remedy + note) if self.remedy else type(self)(self.cause + note)


class NotFound(InputError):
    """The source says that it has no such thing."""


class Retrier:
    """Retries a feed's requests with back-off. While its source is down, each request gets one try."""

    def __init__(self, label: str, retries: int) -> None:
        self._label, self._retries = label, retries
        self._failures_in_a_row = 0

    def __call__(self, attempt: Callable[[], Result]) -> Result:
        retries = 0 if self._failures_in_a_row >= FAILURES_UNTIL_DOWN else self._retries
        tries = 0
        while True:
            tries += 1
            try:
                result = attempt()
            except TransientError as failure:
                if tries > retries or failure.wait > LONGEST_PAUSE:
                    self._failures_in_a_row += 1
                    raise failure.after(tries) from None
                back_off = min(FIRST_PAUSE * 2 ** (tries - 1) * random.uniform(1, 1.25), LONGEST_PAUSE)
                pause = max(back_off, failure.wait)
                log.info("feed %s: %s; trying again in %.0f s", self._label, failure, pause)
                sleep(pause)
            else:
                self._failures_in_a_row = 0
                return result


def error_for_status(status: int, retry_after: str | None, reply: str = "") -> InputError:
    """What an HTTP status other than 200 means. `reply` is the start of its body."""
    cause = f"HTTP {status} {responses.get(status, '')}".strip() + (f": {reply!r}" if reply else "")
    if status in (408, 425, 429) or status >= 500:
        wait = _seconds_until(retry_after) if retry_after else 0
        return TransientError(f"{cause}; the server asks to wait {wait:,.0f} s" if wait else cause, wait=wait)
    return NotFound(cause) if status == 404 else InputError(cause)


def _seconds_until(retry_after: str) -> float:
    """The header holds seconds or a date. Anything else is ignored."""
    try:
        return max(0.0, float(retry_after))
    except ValueError:
        try:
            then = parsedate_to_datetime(retry_after)
        except ValueError:
            return 0.0
    return max(0.0, (then.replace(tzinfo=then.tzinfo or UTC) - datetime.now(UTC)).total_seconds())


@dataclass(frozen=True)
class FetchRequest:
    """What a source is asked for: one symbol over a range of days."""

    feed: Feed
    keys: Keys
    retry: Retrier
    #: The source's name for the symbol; empty if the address has no `{symbol}`.
    name: str
    #: Both days are included. Without a start, all that the source has.
    start: date | None
    end: date
    today: date
    #: An empty folder for the download.
    folder: Path

    def address(self, template: str) -> str:
        return fill_template(template, self.name, self.start or EPOCH, self.end, self.keys.variables)

    def base_url(self, default: str) -> str:
        return (self.feed.base_url or default).rstrip("/")


@dataclass
class FetchResult:
    """The file that was fetched."""

    path: Path
    #: Options for reading that suit this source. The user's own take precedence.
    options: dict[str, Any] = field(default_factory=dict)
    #: Parts that could not be fetched, by their first day. The next pull asks for them again.
    failures: dict[date, InputError] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def file_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_")[:60] or "feed"


def download(request: FetchRequest, address: str, target: Path) -> None:
    """One try. Raises InputError unless `target` then holds something that could be data."""
    with request.keys.masked_in_client_logs():
        # The synchronous client times each read alone, so a very slow server could hold it for ever.
        failure = _run_coroutine(_try_download(request, address, target))
    if failure:
        raise failure
    head = read_head(target).removeprefix(b"\xef\xbb\xbf").strip()
    if not head:
        raise InputError("the reply is empty")
    if re.match(rb"(?i)<(!doctype|!--|\?xml|html|head|body|script|meta|title|div|h1|p)\b", head):
        raise InputError(f"the reply is a web page, not data: {excerpt(head, request.keys)!r}")


def _run_coroutine(coroutine: Coroutine[Any, Any, Result]) -> Result:
    loop = None
    with suppress(RuntimeError):  # none is running
        loop = asyncio.get_running_loop()
    if loop is None:
        return asyncio.run(coroutine)
    with ThreadPoolExecutor(1) as thread:  # as in a notebook: a thread can run only one loop
        return thread.submit(asyncio.run, coroutine).result()


def read_head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def excerpt(head: bytes, keys: Keys) -> str:
    """The first words of a reply, which often say what is wrong. Keys are masked before it is cut."""
    text = keys.masked(head.decode(errors="replace"))
    if len(head) >= HEAD_BYTES:
        text = text[: len(text) * 3 // 4]  # the head itself may end within a key
    words = re.sub(r"(?is)<(script|style)\b.*?(</\1>|$)|<[^>]*>?", " ", text).split()
    return " ".join(words)[:SHOWN_CHARACTERS]


async def _try_download(request: FetchRequest, address: str, target: Path) -> InputError | None:
    """The error is returned, not raised, so that it is not chained to httpx's, which holds the address."""
    feed, keys = request.feed, request.keys
    try:
        async with (
            asyncio.timeout(feed.timeout_seconds),
            httpx.AsyncClient(headers=HEADERS, timeout=None, verify=_tls_context()) as client,
        ):
            await _get(client, httpx.URL(address), target, feed, keys)
    except TimeoutError:
        return TransientError(f"no complete reply within timeout_seconds = {feed.timeout_seconds:g}")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return TransientError(keys.masked(f"the request failed: {str(error) or type(error).__name__}"))
    except InputError as error:
        return error
    return None


async def _get(client: httpx.AsyncClient, url: httpx.URL, target: Path, feed: Feed, keys: Keys) -> None:
    """Follows redirects itself, so that keys never reach another host."""
    headers = keys.headers
    for _ in range(MOST_REDIRECTS + 1):
        async with client.stream("GET", url, headers=headers) as reply:
            if reply.next_request is None:
                return await _save(reply, target, feed, keys)
        previous, url = url, reply.next_request.url
        if url.scheme not in ("https", previous.scheme):
            raise InputError(f"refused a redirect from {previous.scheme} to {url.scheme}")
        if (url.host, url.port) != (previous.host, previous.port):
            if keys.occur_in(str(url)):
                raise InputError(keys.masked(f"refused a redirect that would give the key to {url.host}"))
            headers = {}
            client.cookies.clear()
    raise InputError(f"more than {MOST_REDIRECTS} redirects")


async def _save(reply: httpx.Response, target: Path, feed: Feed, keys: Keys) -> None:
    if reply.status_code != 200:
        head = await anext(reply.aiter_bytes(HEAD_BYTES), b"")
        raise error_for_status(reply.status_code, reply.headers.get("Retry-After"), excerpt(head, keys))
    with target.open("wb") as file:
        async for piece in reply.aiter_bytes():
            if file.tell() + len(piece) > feed.max_bytes:
                raise InputError(f"the reply is larger than max_megabytes = {feed.max_megabytes:g}")
            file.write(piece)
