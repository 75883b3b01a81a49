"""One reply over HTTP into a file, within limits of time and size."""

import asyncio
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

import httpx
from prefect.utilities.asyncutils import run_coro_as_sync

from tasks.core.problems import InputError
from tasks.data.feeds.keys import Keys
from tasks.data.feeds.retries import PassingFailure, failure_for
from tasks.data.feeds.settings import Feed

MOST_REDIRECTS = 5
#: Other encodings can swell one network packet past any size limit.
HEADERS = {"User-Agent": f"volcast/{version('volcast')}", "Accept-Encoding": "gzip"}
HEAD_BYTES, SHOWN_CHARACTERS = 4096, 160

_tls_context = cache(httpx.create_ssl_context)


def download(address: str, target: Path, feed: Feed, keys: Keys) -> None:
    """One try. Raises InputError unless `target` then holds something that could be data."""
    with keys.masked_in_client_logs():
        # The synchronous client limits each read alone, so a server that drips could hold it for ever.
        failure = run_coro_as_sync(_failure_to_download(address, target, feed, keys))
    if failure:
        raise failure
    head = head_of(target).removeprefix(b"\xef\xbb\xbf").strip()
    if not head:
        raise InputError("the reply is empty")
    if re.match(rb"(?i)<(!doctype|!--|\?xml|html|head|body|script|meta|title|div|h1|p)\b", head):
        raise InputError(f"the reply is a web page, not data: {gist(head, keys)!r}")


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def gist(head: bytes, keys: Keys) -> str:
    """The first words of a reply, which often say what is wrong. Keys go before anything is cut."""
    text = keys.masked(head.decode(errors="replace"))
    if len(head) >= HEAD_BYTES:
        text = text[: len(text) * 3 // 4]  # the head itself may end within a key
    words = re.sub(r"(?is)<(script|style)\b.*?(</\1>|$)|<[^>]*>?", " ", text).split()
    return " ".join(words)[:SHOWN_CHARACTERS]


async def _failure_to_download(address: str, target: Path, feed: Feed, keys: Keys) -> InputError | None:
    """A failure is returned and not raised, to part it from the client's own, which knows the address."""
    try:
        async with (
            asyncio.timeout(feed.timeout_seconds),
            httpx.AsyncClient(headers=HEADERS, timeout=None, verify=_tls_context()) as client,
        ):
            await _follow(client, httpx.URL(address), target, feed, keys)
    except TimeoutError:
        return PassingFailure(f"no complete reply within timeout_seconds = {feed.timeout_seconds:g}")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return PassingFailure(keys.masked(f"the request failed: {str(error) or type(error).__name__}"))
    except InputError as error:
        return error
    return None


async def _follow(client: httpx.AsyncClient, url: httpx.URL, target: Path, feed: Feed, keys: Keys) -> None:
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
        raise failure_for(reply.status_code, reply.headers.get("Retry-After"), gist(head, keys))
    with target.open("wb") as file:
        async for piece in reply.aiter_bytes():
            if file.tell() + len(piece) > feed.max_bytes:
                raise InputError(f"the reply is larger than max_megabytes = {feed.max_megabytes:g}")
            file.write(piece)
