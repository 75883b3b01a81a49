import gzip
import logging
import socket
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from urllib.parse import quote

import pytest

from tasks.core.problems import InputError
from tasks.data.feeds.download import Retrier, TransientError
from tasks.data.feeds.sources import fetch_url
from tests.tasks.data.feeds.conftest import Reply

PRICES = "date,close\n2024-03-14,101.5\n"
KEY = "s3cr3t/Key+0123456789"


@pytest.fixture(autouse=True)
def key(monkeypatch):
    monkeypatch.setenv("VENDOR_KEY", KEY)


def redirect(location):
    return Reply(status=302, headers={"Location": location})


def test_a_template_is_filled_and_a_symbol_stays_text(server, ask):
    server.replies(PRICES)
    symbol = "../a b&c=${VENDOR_KEY}#{end}"
    dates = "a={start}&b={end:%d/%m/%Y}&c={start:unix}&d={end:unix}&e={end_exclusive:unix_ms}"
    placed = ask(
        url=server.url + "/v1/{symbol}.csv?s={symbol}&k=${VENDOR_KEY}&" + dates,
        headers={"Authorization": "Bearer ${VENDOR_KEY}"},
        symbols=[symbol],
        start="2024-01-01",
    )
    path = fetch_url(placed).path
    (request,) = server.requests
    assert request.path == f"/v1/{quote(symbol, safe='')}.csv"
    assert request.query == {
        "s": symbol,
        "k": KEY,
        "a": "2024-01-01",
        "b": "15/03/2024",
        "c": "1704067200",
        "d": "1710547199",
        "e": "1710547200000",
    }
    assert request.headers["Authorization"] == f"Bearer {KEY}"
    assert (path.parent, path.read_text()) == (placed.folder, PRICES)


def test_a_missing_key_is_named(ask):
    with pytest.raises(InputError, match="environment variable NO_SUCH_KEY is not set"):
        ask(url="https://vendor.invalid/?k=${NO_SUCH_KEY}")


def test_transient_errors_are_tried_again_ever_later(server, ask, pauses):
    cut_short = Reply(PRICES[:-3], headers={"Content-Length": len(PRICES)})
    server.replies(Reply(status=503), cut_short, lambda wire: None, PRICES)
    assert fetch_url(ask(url=server.url)).path.read_text() == PRICES
    assert all(least <= pause <= 1.25 * least for pause, least in zip(pauses, [1, 2, 4], strict=True))


def test_retry_after_is_kept_in_seconds_or_as_a_date(server, ask, pauses):
    in_a_minute = format_datetime(datetime.now(UTC) + timedelta(seconds=60), usegmt=True)
    waits = [Reply(status=429, headers={"Retry-After": wait}) for wait in (17, in_a_minute, "soon")]
    server.replies(*waits, PRICES)
    fetch_url(ask(url=server.url))
    assert pauses == [17, pytest.approx(55, abs=5), pytest.approx(4.5, abs=0.5)]


@pytest.mark.parametrize(
    ("reply", "requests", "cause"),
    [
        (Reply(status=500), 4, r"HTTP 500 Internal Server Error \(4 tries\)"),
        (Reply(status=429, headers={"Retry-After": 3600}), 1, "asks to wait 3,600 s"),
        (Reply("No such plan", 403), 1, "HTTP 403 Forbidden: 'No such plan'"),
        (Reply(status=404), 1, "HTTP 404"),
        (Reply(status=204), 1, "HTTP 204"),
        ("", 1, "the reply is empty"),
        ("\r\n", 1, "the reply is empty"),
        ("<!DOCTYPE html><script>a<b</script><title>Just a moment</title>", 1, "web page.*'Just a moment'"),
        ("1" * 2000, 1, "larger than max_megabytes = 0.001"),
        (Reply(gzip.compress(b"1" * 10**5), headers={"Content-Encoding": "gzip"}), 1, "larger than"),
        (redirect("/again"), 6, "more than 5 redirects"),
    ],
)
def test_what_is_no_data_is_a_failure(server, ask, reply, requests, cause):
    server.replies(reply)
    with pytest.raises(InputError, match=cause):
        fetch_url(ask(url=server.url, max_megabytes=0.001))
    assert len(server.requests) == requests


@pytest.mark.parametrize("opening", [b"HTTP/1.1 200 OK\r\n\r\n", b"HTTP/1.1 200 OK\r\nX-Slow: "])
def test_a_slow_drip_times_out_in_the_body_or_in_the_headers(server, ask, opening):
    def drip(wire):
        wire.write(opening)
        for _ in range(500):
            wire.write(b"1")
            time.sleep(0.02)

    server.replies(drip)
    with pytest.raises(InputError, match=r"no complete reply within timeout_seconds = 0\.3"):
        fetch_url(ask(url=server.url, timeout_seconds=0.3, retries=0))


def test_a_server_that_is_down_is_a_failure(ask):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"the request failed.*\(4 tries\)"):
            fetch_url(ask(url=f"http://127.0.0.1:{deaf.getsockname()[1]}/"))


def test_a_source_that_is_down_gets_single_tries_until_it_answers(pauses):
    def fail():
        raise TransientError("down")

    def waits():
        pauses.clear()
        with pytest.raises(InputError):
            retrying(fail)
        return len(pauses)

    retrying = Retrier("feed", retries=2)
    assert [waits() for _ in range(5)] == [2, 2, 2, 0, 0]
    retrying(lambda: "up")
    assert waits() == 2


def test_headers_follow_a_redirect_only_on_the_same_host(server, new_server, ask):
    other = new_server()
    other.replies(PRICES)
    server.replies(redirect("/moved"), redirect(f"{other.url}/file"))
    fetch_url(ask(url=server.url, headers={"X-Api-Key": "${VENDOR_KEY}"}))
    assert [request.headers["X-Api-Key"] for request in server.requests + other.requests] == [KEY, KEY, None]


def test_a_redirect_may_not_carry_the_key_to_another_host(server, new_server, ask):
    other = new_server()
    server.answer = lambda request: redirect(other.url + request.target)
    with pytest.raises(InputError, match="would give the key to"):
        fetch_url(ask(url=server.url + "/?k=${VENDOR_KEY}"))
    assert other.requests == []


@pytest.mark.parametrize("query", ["k=${VENDOR_KEY}", "api_key=s3cr3t-written-out"])
@pytest.mark.parametrize("padding", [0, 130, 4065])
def test_no_part_of_a_key_reaches_errors_or_debug_logs(server, ask, caplog, query, padding):
    def echo(request):
        body = f"<{'x' * padding}>" if padding > 1000 else "x" * padding
        return Reply(body + request.target, 503, {"X-Asked": request.target})

    server.answer = echo
    caplog.set_level(logging.DEBUG)
    for name in ("httpx", "httpcore"):
        caplog.set_level(logging.DEBUG, name)
    with pytest.raises(InputError) as raised:
        fetch_url(ask(url=f"{server.url}/prices/daily?{query}", retries=1))
    assert "/prices/daily" in caplog.text
    assert "s3c" not in caplog.text + str(raised.value)
    assert raised.value.__cause__ is None
