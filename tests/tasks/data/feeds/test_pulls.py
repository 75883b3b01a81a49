"""Address templates and the Cboe and FRED presets, through `daily` and `monthly`."""

import gzip
import json
from datetime import date

import httpx
import numpy as np
import pandas as pd
import pytest

from tasks.data.feeds.remote import RemoteFeed
from tasks.data.feeds.settings import Feed
from tests.simulated import daily_prices
from tests.tasks.data.feeds.conftest import Reply
from tests.warehouse.homes import no_file_beyond
from warehouse.files import writing

KEY = "k3y-0123456789abcdef"


class Vendor:
    def __init__(self, server, home, symbols=("A",), settings=""):
        self.server = server
        self.prices = {symbol: daily_prices(80, seed, "2024-01-01") for seed, symbol in enumerate(symbols)}
        self.mishaps = {}
        server.answer = self.answer
        url = server.url + "/prices?s={symbol}&from={start}&to={end}"
        home.configure(
            f'models = ["ewma"]\n[[feeds]]\nname = "v"\nurl = "{url}"\n'
            f"symbols = {json.dumps(symbols)}\n{settings}"
        )

    def answer(self, request):
        symbol, query = request.query["s"], request.query
        prices = self.prices[symbol]
        return self.mishaps.get(
            symbol, prices[prices.date.between(query["from"], query["to"])].to_csv(index=False)
        )

    def asked(self):
        windows = [(request.query["from"], request.query["to"]) for request in self.server.requests]
        self.server.requests.clear()
        return windows


def closes(home, symbol="A"):
    return home.sql("FROM daily_prices ORDER BY date").query("symbol == @symbol").close.tolist()


@pytest.mark.slow
def test_each_pull_overlaps_the_last_and_notices_a_revision(home, server):
    vendor = Vendor(server, home)
    home("daily", "--as-of", "2024-03-01")
    assert vendor.asked() == [("1970-01-01", "2024-03-01")]

    prices = vendor.prices["A"]
    prices.loc[prices.date == "2024-02-29", "close"] += 0.01
    home("monthly", "--as-of", "2024-03-08")
    assert vendor.asked() == [("2024-02-23", "2024-03-08")]
    assert closes(home) == prices.close[:50].tolist()
    assert home.value("SELECT count(*) FROM revisions WHERE table_name = 'daily_prices'") == 1

    home("daily", "--as-of", "2024-02-15")
    assert vendor.asked() == []  # a day in the past needs nothing new

    assert "the source has nothing after 2024-04-19" in home("daily").err
    assert vendor.asked()[0][0] == "2024-03-01"
    assert closes(home) == prices.close.tolist()


@pytest.mark.slow
def test_a_split_brings_all_that_is_stored_anew_even_from_before_the_start(home, server):
    vendor = Vendor(server, home, settings="start = 2024-02-01")
    prices = vendor.prices["A"]
    home("ingest", home.file("a.csv", prices[:30]))
    home("daily", "--as-of", "2024-03-01")
    assert vendor.asked() == [("2024-02-01", "2024-03-01")]

    prices[["open", "high", "low", "close"]] /= 2
    assert "past prices have changed" in home("daily", "--as-of", "2024-04-19").err
    assert vendor.asked() == [("2024-02-23", "2024-04-19"), ("2024-01-01", "2024-04-19")]
    assert closes(home) == prices.close.tolist()


@pytest.mark.slow
def test_a_history_that_comes_cut_short_is_not_mixed_with_the_old_one(home, server):
    vendor = Vendor(server, home)
    home("daily", "--as-of", "2024-03-01")
    prices = vendor.prices["A"]
    prices[["open", "high", "low", "close"]] /= 2
    server.answer = lambda request: "\n".join(vendor.answer(request).splitlines()[:21])
    assert "cuts the whole history short" in home("daily", "--as-of", "2024-03-08").err
    returns = home.sql("FROM daily_measures ORDER BY date").log_return
    np.testing.assert_allclose(returns, np.log(prices.close[:50]).diff(), atol=1e-9)


@pytest.mark.slow
def test_a_failing_symbol_stops_no_other_and_catches_up_later(home, server):
    odd = "../B'; --{x}"
    vendor = Vendor(server, home, ("DOWN", "REFUSED", odd), "overlap_days = 2")
    home("daily", "--as-of", "2024-02-01")
    impossible = vendor.prices["REFUSED"][20:45].assign(high=1.0, low=500.0).to_csv(index=False)
    vendor.mishaps = {"DOWN": Reply(status=500), "REFUSED": impossible}
    assert "feed v: DOWN: HTTP 500" in home("daily", "--as-of", "2024-03-01", expect=1).err
    pulls = home.sql("FROM feed_pulls ORDER BY pulled_at")[3:]
    assert pulls.status.tolist() == ["failed", "failed", "completed"]
    assert pulls.message.notna().tolist() == [True, True, False]
    assert home.value("SELECT status FROM runs ORDER BY started_at DESC") == "partial"

    vendor.mishaps.clear()
    home("daily", "--as-of", "2024-04-19")
    assert [start for start, _ in vendor.asked()[-3:]] == ["2024-01-30", "2024-01-30", "2024-02-28"]
    for symbol, prices in vendor.prices.items():
        assert closes(home, symbol) == prices.close.tolist()


def test_a_key_is_nowhere_but_in_the_request(home, server, monkeypatch, with_prefect, prefect_server):
    def echo(request):
        said = f"you sent {request.target} and {request.headers['X-Key']}"
        prices = daily_prices(40).to_csv(index=False).splitlines()
        data = "\n".join([*prices[:20], said, *prices[20:]])
        replies = {"DATA": data, "TEXT": said, "PAGE": f"<html>{said}", "DENIED": Reply(said, 401)}
        return replies[request.query["s"]]

    server.answer = echo
    monkeypatch.setenv("VENDOR_KEY", KEY)
    home.configure(
        f'models = ["ewma"]\n[[feeds]]\nurl = "{server.url}/${{VENDOR_KEY}}.csv?s={{symbol}}"\n'
        'headers = {X-Key = "${VENDOR_KEY}"}\nsymbols = ["DATA", "TEXT", "PAGE", "DENIED"]'
    )
    outcome = home("daily", expect=1)
    assert outcome.err.count("you sent") >= 3
    assert len(closes(home, "DATA")) == 40

    tables = home.sql("SELECT table_name FROM duckdb_tables()").table_name
    records = [
        httpx.post(f"{prefect_server}/{kind}/filter", json={}).raise_for_status().text
        for kind in ("flow_runs", "task_runs", "logs", "artifacts")
    ]
    files = [path for path in home.path.rglob("*") if path.is_file()]
    texts = [outcome.out, outcome.err, *records, *(home.sql(f"FROM {name}").to_csv() for name in tables)]
    texts += [f"{path} {path.read_bytes()}" for path in files]
    assert not any(KEY in text for text in texts)


@pytest.mark.slow
def test_cboe_and_fred(home, server):
    levels = daily_prices(60, start="2024-01-02").set_index("date").close.div(5).round(2)
    days = pd.to_datetime(levels.index)

    def answer(request):
        if request.path == "/api/global/us_indices/daily_prices/VXAPL_History.csv":
            rows = [f"{day:%m/%d/%Y},{v},{v},{v},{v}" for day, v in zip(days, levels, strict=True)]
            return "\n".join(["DATE,OPEN,HIGH,LOW,CLOSE", *rows])
        assert request.path == "/graph/fredgraph.csv"
        series = levels.astype("str").mask(levels.index == "2024-02-19", ".").rename(request.query["id"])
        window = series[request.query.get("cosd") : request.query["coed"]]
        return window.to_csv(index_label="observation_date")

    server.answer = answer
    home.configure(
        f'models = ["ewma"]\n[[feeds]]\npreset = "cboe"\nbase_url = "{server.url}"\n'
        'symbols = {AAPL = "VXAPL"}\n'
        f'[[feeds]]\npreset = "fred"\nbase_url = "{server.url}/"\n'
        'symbols = {NDX = "VXNCLS", OIL = "DCOILWTICO"}'
    )
    home("daily", "--as-of", "2024-02-21")
    home("daily", "--as-of", "2024-03-25")
    assert server.requests[-1].query == {"id": "DCOILWTICO", "cosd": "2024-02-14", "coed": "2024-03-25"}
    implied = home.sql("FROM implied_volatility ORDER BY date").groupby("symbol").volatility
    np.testing.assert_allclose(implied.get_group("AAPL"), levels / 100)
    np.testing.assert_allclose(implied.get_group("NDX"), levels.drop("2024-02-19") / 100)
    assert closes(home, "OIL") == levels.drop("2024-02-19").tolist()


@pytest.fixture(scope="module")
def pull_once(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with writing(home) as db:
        yield lambda url: RemoteFeed(Feed(url=url), db, home, date(2024, 3, 1)).pull(None)


@pytest.mark.parametrize(
    "body",
    [
        "Exceeded the daily hits limit",
        "No data",
        '{"Note": "Our standard call frequency is 5 calls per minute."}',
        "[]",
        "Date,Open,High,Low,Close,Volume\n",
        "observation_date,SP500\n2024-01-01,.\n2024-01-02,\n",
    ],
)
def test_a_reply_without_prices_is_a_failure_that_quotes_it(server, pull_once, body):
    server.replies(body)
    pull = pull_once(server.url + "/spx.csv")
    assert pull.source is None
    assert body.split()[0] in pull.failures[0]


@pytest.mark.slow
def test_a_source_that_leaves_a_gap_or_goes_back_in_time_is_noticed(home, server):
    prices = Vendor(server, home).prices["A"]
    server.replies(*(rows.to_csv(index=False) for rows in (prices[:30], prices[40:50], prices[:47])))
    home("daily", "--as-of", "2024-02-09")
    assert "the source now begins on 2024-02-26" in home("daily", "--as-of", "2024-03-08").err
    assert "the source now ends on 2024-03-05" in home("daily", "--as-of", "2024-03-11").err


@pytest.mark.parametrize("pack", ["csv", "gzip", "parquet", "json"])
def test_a_reply_is_read_by_its_content(server, pull_once, pack):
    prices = daily_prices(30, start="2024-01-01")
    text = prices.to_csv(index=False)
    bodies = {"csv": text, "gzip": gzip.compress(text.encode()), "parquet": prices.to_parquet()}
    server.replies(bodies.get(pack) or prices.to_json(orient="records"))
    pull = pull_once(server.url + "/download")
    assert (pull.failures, pull.rows, pull.complete_date) == ([], 30, date(2024, 2, 9))


def test_a_download_that_fills_the_disk_names_it(tmp_path, server):
    server.replies("date,close\n" + "2024-03-14,101.5\n" * 1000)
    feed = Feed.model_validate({"url": f"{server.url}/a.csv", "symbol": "A"})
    with writing(tmp_path) as db, no_file_beyond(1000):
        [failure] = RemoteFeed(feed, db, tmp_path, None).pull("A").failures
    assert failure.startswith(f"the disk of {tmp_path / '.volcast' / 'feeds'} is full")
