"""Servers on loopback that stand in for the sources. Everything that they send is simulated."""

import threading
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from urllib.parse import parse_qsl, urlsplit

import pytest

from tasks.data.feeds import download
from tasks.data.feeds.download import FetchRequest, Keys
from tasks.data.feeds.settings import Feed


@dataclass
class Request:
    target: str
    headers: Message

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query))


@dataclass
class Reply:
    body: str | bytes = ""
    status: int = 200
    headers: dict = field(default_factory=dict)

    def __call__(self, wire):
        body = self.body.encode() if isinstance(self.body, str) else self.body
        headers = {"Content-Length": len(body), "Connection": "close"} | self.headers
        lines = [f"HTTP/1.1 {self.status} -", *(f"{name}: {value}" for name, value in headers.items())]
        wire.write("\r\n".join([*lines, "", ""]).encode() + body)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        request = Request(self.path, self.headers)
        self.server.requests.append(request)
        reply = self.server.answer(request)
        with suppress(ConnectionError):
            (reply if callable(reply) else Reply(reply))(self.wfile)


class Server(ThreadingHTTPServer):
    """`answer(request)` gives a body, a Reply, or a function that writes to the socket."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.requests = f"http://127.0.0.1:{self.server_port}", []
        self.answer = lambda request: Reply(status=404)

    def replies(self, *replies):
        """One for each request, and the last from then on."""
        numbers = count()
        self.answer = lambda request: replies[min(next(numbers), len(replies) - 1)]


@contextmanager
def serving():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def new_server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ExitStack() as servers:
        yield lambda: servers.enter_context(serving())


@pytest.fixture
def server(new_server):
    return new_server()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The waits between tries, which are noted and not made."""
    noted = []
    monkeypatch.setattr(download, "sleep", noted.append)
    return noted


@pytest.fixture
def ask(tmp_path):
    """A request for a feed's first symbol, from the feed's `start`."""
    numbers = count()

    def make(end=date(2024, 3, 15), today=None, **settings):
        feed, folder = Feed(**settings), tmp_path / f"request{next(numbers)}"
        folder.mkdir()
        name = next(iter(feed.series().values()))
        retrying = download.Retrier(feed.label, feed.retries)
        return FetchRequest(feed, Keys(feed), retrying, name, feed.start, end, today or end, folder)

    return make
