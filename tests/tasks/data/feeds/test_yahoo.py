"""The real yfinance, against a server that answers as Yahoo's chart API does."""

import json
import time
from datetime import UTC, date, datetime, timedelta
from urllib.parse import unquote

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
import yfinance
from curl_cffi import requests

from tasks.core.problems import InputError
from tasks.data.feeds.yahoo import fetch_yahoo
from tests.simulated import daily_prices
from tests.tasks.data.feeds.conftest import Reply

NEW_YORK = "America/New_York"
TODAY = datetime.now(UTC).date()
LOOK_BACK = {"1m": 30, "5m": 60, "1h": 730}


def period(start, end):
    seconds = {"start": int(start.timestamp()), "end": int(end.timestamp())}
    return {"timezone": "EST", "gmtoffset": -18000, **seconds}


def chart_error(status, description):
    return Reply(json.dumps({"chart": {"result": None, "error": {"description": description}}}), status)


class Yahoo:
    def __init__(self, server):
        self.server, self.bars, self.interruptions = server, {}, []
        self.hours = pd.Timestamp("2020-01-02 14:30Z"), pd.Timestamp("2020-01-02 21:00Z")
        self.settings = {"preset": "yahoo", "symbols": ["KO"], "base_url": server.url}
        server.answer = self.answer

    def list_days(self, symbol, days=60, start="2024-01-01"):
        prices = daily_prices(days, start=start)
        times = pd.DatetimeIndex(prices.pop("date") + " 09:30", tz=NEW_YORK)
        self.bars[symbol] = prices.set_axis(times).assign(adjclose=lambda rows: 0.9 * rows.close)
        return self.bars[symbol]

    def list_bars(self, symbol, minutes, days):
        times = pd.date_range(
            TODAY - timedelta(days), TODAY - timedelta(1), freq=f"{minutes}min", tz=NEW_YORK
        )
        hours = exchange_calendars.get_calendar("XNYS").schedule[str(times[0].date()) :]
        session = hours.close.searchsorted(times, side="right")
        times = times[times >= hours.open.array[session]]
        close = 60 * np.exp(np.random.default_rng(0).normal(0, 0.0005, len(times)).cumsum())
        prices = {"open": close, "high": close + 0.02, "low": close - 0.02, "close": close, "volume": 500}
        self.bars[symbol] = pd.DataFrame(prices, times).round(4)
        return self.bars[symbol]

    def windows(self):
        queries = [request.query for request in self.server.requests if "period1" in request.query]
        return [(int(query["period1"]), int(query["period2"])) for query in queries]

    def answer(self, request):
        if "/v8/finance/chart/" not in request.path:
            return "crumb" if "getcrumb" in request.path else Reply(status=404)
        symbol, query = unquote(request.path.removeprefix("/v8/finance/chart/")), request.query
        if symbol not in self.bars:
            return chart_error(404, "No data found, symbol may be delisted")
        if "period1" in query and self.interruptions and (reply := self.interruptions.pop(0)) is not None:
            return reply
        first, last = int(query.get("period1", 0)), int(query.get("period2", 0))
        if first < time.time() - 86400 * LOOK_BACK.get(query["interval"], 10**6):
            return chart_error(422, "The requested range must be within the last days")
        if query["interval"] == "1m" and last - first > 8 * 86400:
            return chart_error(422, "Only 8 days worth of 1m data are allowed per request")
        seconds = self.bars[symbol].index.as_unit("s").asi8
        return self.chart(self.bars[symbol][(seconds >= first) & (seconds < last)])

    def chart(self, bars):
        meta = {"currency": "USD", "instrumentType": "EQUITY", "exchangeTimezoneName": NEW_YORK}
        meta |= {"validRanges": ["1d", "max"], "currentTradingPeriod": {"regular": period(*self.hours)}}
        quote = {} if bars.empty else bars.to_dict("list")
        indicators = {"quote": [quote]}
        if "adjclose" in quote:
            indicators["adjclose"] = [{"adjclose": quote.pop("adjclose")}]
        result = {"meta": meta, "timestamp": bars.index.as_unit("s").asi8.tolist(), "indicators": indicators}
        return json.dumps({"chart": {"result": [result], "error": None}})

    def configure(self, home, **more):
        lines = [f"{key} = {value!r}" for key, value in (self.settings | more).items()]
        home.configure("\n".join(['models = ["ewma"]', "[[feeds]]", *lines]))


@pytest.fixture(scope="module", autouse=True)
def private_cache(tmp_path_factory):
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))


@pytest.fixture(autouse=True)
def yahoo(server, monkeypatch):
    """The transport reaches the test's server and nothing else."""
    send, strays = requests.Session.request, []

    def send_to_loopback(session, method, url, *arguments, **options):
        if not f"{url}/".startswith(f"{server.url}/"):
            strays.append(url)
            raise ConnectionError(url)
        return send(session, method, url, *arguments, **options)

    monkeypatch.setattr(requests.Session, "request", send_to_loopback)
    yield Yahoo(server)
    assert strays == []


def test_days_come_with_both_closes_up_to_and_including_the_end(yahoo, ask):
    listed = yahoo.list_days("KO")[:"2024-03-15"]
    read = pd.read_csv(fetch_yahoo(ask(**yahoo.settings)).path)
    assert read.Date.tolist() == listed.index.strftime("%Y-%m-%d").tolist()
    np.testing.assert_allclose(read[["Close", "Adj Close"]], listed[["close", "adjclose"]])
    assert yfinance.config.debug.hide_exceptions  # the user's own use of yfinance is as it was


def test_a_symbol_stays_text(yahoo, ask):
    yahoo.list_days("../A B?C#D")
    placed = ask(**yahoo.settings | {"symbols": ["../A B?C#D"]})
    assert fetch_yahoo(placed).path.parent == placed.folder


def test_the_day_that_is_still_trading_is_left_out(yahoo, ask):
    now = pd.Timestamp.now(NEW_YORK)
    days = yahoo.list_days("KO", days=3)
    days.index = pd.date_range(end=now.date(), periods=3).shift(9, "h").tz_localize(NEW_YORK)
    for closes_in, kept in (("1h", 2), ("-1s", 3)):
        yahoo.hours = now - pd.Timedelta("2h"), now + pd.Timedelta(closes_in)
        assert len(pd.read_csv(fetch_yahoo(ask(now.date(), **yahoo.settings)).path)) == kept


def test_minute_bars_come_in_pieces_that_yahoo_allows(yahoo, ask):
    listed = yahoo.list_bars("KO", minutes=1, days=40)
    result = fetch_yahoo(ask(TODAY, interval="1m", **yahoo.settings))
    read = pd.to_datetime(pd.read_csv(result.path).Date, utc=True)
    assert read.tolist() == listed[str(TODAY - timedelta(28)) :].index.tolist()
    assert result.failures == {}


def test_an_empty_week_among_others_is_a_failure_of_that_week(yahoo, ask):
    listed = yahoo.list_bars("KO", minutes=1, days=40)
    yahoo.interruptions = [None, yahoo.chart(listed[:0])]
    result = fetch_yahoo(ask(TODAY, interval="1m", start=TODAY - timedelta(20), **yahoo.settings))
    assert list(result.failures) == [TODAY - timedelta(13)]


def test_bars_beyond_the_look_back_are_refused_unasked(yahoo, ask):
    with pytest.raises(InputError, match="Yahoo keeps no 5m bars from before"):
        fetch_yahoo(ask(date(2020, 1, 1), TODAY, interval="5m", **yahoo.settings))
    assert yahoo.server.requests == []


def test_a_rate_limit_is_waited_out(yahoo, ask, pauses):
    yahoo.list_days("KO")
    limited = Reply("Too Many Requests", 429, {"Retry-After": 30})
    yahoo.interruptions = [limited, limited, "Will be right back"]  # yfinance itself asks twice
    assert len(pd.read_csv(fetch_yahoo(ask(**yahoo.settings)).path)) == 55
    assert pauses == [30, pytest.approx(2.25, abs=0.25)]


def drip(wire):
    wire.write(b"HTTP/1.1 200 OK\r\n\r\n")
    for _ in range(500):
        wire.write(b" ")
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ("", "the reply is empty"),
        ("<html><title>Are you human?</title>", r"not Yahoo's data: 'Are you human\?'"),
        (chart_error(200, "Data doesn't exist"), "no prices: Data doesn't exist"),
        (Reply(status=502), "HTTP 502"),
        (" " * 200_000, "larger than max_megabytes"),
        (drip, "no complete reply within"),
    ],
    ids=["empty", "page", "error", "status", "large", "drip"],
)
def test_what_is_no_data_is_a_failure(yahoo, ask, reply, cause):
    yahoo.list_days("KO")
    yahoo.interruptions = [reply] * 2
    limits = {"max_megabytes": 0.1, "timeout_seconds": 1 if reply is drip else 60, "retries": 0}
    with pytest.raises(InputError, match=cause):
        fetch_yahoo(ask(**yahoo.settings, **limits))


@pytest.mark.slow
def test_the_last_half_hour_of_hourly_bars_counts(home, yahoo):
    bars = yahoo.list_bars("KO", minutes=30, days=60)
    yahoo.bars["KO"] = bars = bars[bars.index.minute == 30]
    yahoo.configure(home, interval="1h")
    home("daily")
    closes = bars.close.groupby(bars.index.date).last()
    returns = home.sql("FROM daily_measures ORDER BY date").log_return
    np.testing.assert_allclose(returns[1:], np.log(closes).diff()[1:], atol=1e-12)


@pytest.mark.slow
def test_a_dividend_brings_the_whole_history_and_an_unknown_symbol_is_reported(home, yahoo):
    days = yahoo.list_days("KO")
    yahoo.list_days("^VIX")[["close", "adjclose"]] /= 5
    yahoo.configure(home, symbols=["NOPE", "KO", "^VIX"])
    assert "feed yahoo: NOPE: " in home("daily", "--as-of", "2024-03-01", expect=1).err
    assert home.value("SELECT max(volatility) FROM implied_volatility") == pytest.approx(0.2, abs=0.03)

    days.loc[:"2024-03-04", "adjclose"] *= 0.9999  # a cent on a hundred dollars
    yahoo.configure(home)
    home("daily", "--as-of", "2024-03-22")
    returns = home.sql("SELECT log_return FROM daily_measures WHERE symbol = 'KO' ORDER BY date").log_return
    np.testing.assert_allclose(returns, np.log(days.adjclose).diff(), atol=1e-12)


@pytest.mark.slow
def test_bars_outlast_the_look_back_and_a_split(home, yahoo, monkeypatch):
    bars = yahoo.list_bars("KO", minutes=5, days=40)
    yahoo.configure(home, interval="5m", calendar="XNYS")
    home("daily", "--as-of", TODAY - timedelta(8))

    bars[["open", "high", "low", "close"]] /= 4
    yahoo.bars["KO"] = bars[str(TODAY - timedelta(25)) :]
    home("daily")
    stored = home.sql("FROM intraday_prices ORDER BY ts")
    assert stored.ts.tolist() == (bars.index + pd.Timedelta("5min")).tolist()
    np.testing.assert_allclose(stored.close, bars.close)
