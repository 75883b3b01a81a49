import hashlib
import io
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.feeds.sources import fetch_binance
from tests.tasks.data.feeds.conftest import Reply

HEADER = "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker,taker_quote,ignore\n"


class Archives:
    """Simulated bars, published as Binance does it."""

    def __init__(self, server, first, last, months, interval="1h", market="spot"):
        self.server, self.files = server, {}
        self.settings = {"preset": "binance", "symbols": ["BTCUSDT"], "base_url": server.url}
        self.settings |= {"interval": interval, "market": market}
        times = pd.date_range(first, f"{last} 23:59", freq=interval.replace("d", "D"), tz="UTC", unit="us")
        walk = np.random.default_rng(0).normal(0, 0.004, len(times)).cumsum()
        self.closes = pd.Series(9e4 * np.exp(walk), times).round(2)
        for period, spelling in (("daily", "%Y-%m-%d"), ("monthly", "%Y-%m")):
            for when, closes in self.closes.groupby(times.strftime(spelling)):
                if period == "daily" or when in months:
                    name = f"BTCUSDT-{interval}-{when}.zip"
                    path = f"/data/{market}/{period}/klines/BTCUSDT/{interval}/{name}"
                    self.files[path] = content = self._zipped(closes, market)
                    self.files[f"{path}.CHECKSUM"] = f"{hashlib.sha256(content).hexdigest()}  {name}\n"
        server.answer = lambda request: self.files.get(request.path, Reply("<?xml?>NoSuchKey", 404))

    @staticmethod
    def _zipped(closes, market):
        per_second = 10**6 if market == "spot" and closes.index[0].year >= 2025 else 10**3
        lines = [
            f"{int(time.timestamp()) * per_second},{close},{close + 9},{close - 9},{close},5.5,0,1,2,3,4,0\n"
            for time, close in closes.items()
        ]
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("bars.csv", ("" if market == "spot" else HEADER) + "".join(lines))
        return content.getvalue()

    def path(self, ending):
        return next(path for path in self.files if path.endswith(ending))

    def asked_for(self):
        paths = [request.path for request in self.server.requests if request.path.endswith(".zip")]
        return [path.removesuffix(".zip").split("-", 2)[2] for path in paths]

    def configure(self, home, **more):
        lines = [f"{key} = {value!r}" for key, value in (self.settings | more).items()]
        home.configure("\n".join(['models = ["ewma"]', "[[feeds]]", *lines]))


def closes_in(result):
    return pd.read_parquet(result.path).set_index("open_time").close


@pytest.mark.parametrize("market", ["spot", "futures/um"])
def test_months_come_whole_and_the_days_since_one_by_one(server, ask, market):
    archives = Archives(server, "2024-11-20", "2025-02-02", ["2024-11", "2024-12", "2025-01"], market=market)
    result = fetch_binance(ask(date(2025, 2, 4), start="2024-11-25", **archives.settings))
    assert closes_in(result).to_dict() == archives.closes["2024-11-25":].to_dict()
    assert archives.asked_for() == ["2024-11", "2024-12", "2025-01", "2025-02-01", "2025-02-02", "2025-02-03"]
    assert (result.failures, result.warnings) == ({}, [])  # 3 February is not published yet


def test_days_stand_in_for_a_month_that_is_not_published_yet(server, ask):
    archives = Archives(server, "2025-01-01", "2025-02-01", months=[])
    del archives.files[archives.path("2025-01-30.zip")]
    result = fetch_binance(ask(date(2025, 2, 2), start="2025-01-29", **archives.settings))
    assert sorted(set(closes_in(result).index.day)) == [1, 29, 31]
    assert result.warnings == ["no archive has bars for 1 day, first 2025-01-30"]


def test_the_time_before_a_listing_costs_one_request_a_month(server, ask):
    archives = Archives(server, "2017-10-30", "2017-11-01", ["2017-10"])
    result = fetch_binance(ask(date(2017, 11, 2), **archives.settings))
    assert archives.asked_for() == ["2017-07", "2017-08", "2017-09", "2017-10", "2017-11-01"]
    assert len(closes_in(result)) == 3 * 24


@pytest.mark.parametrize("checksum", ["0" * 64, Reply(status=404)])
def test_an_archive_without_its_checksum_is_left_out_unless_the_user_accepts_it(server, ask, checksum):
    archives = Archives(server, "2025-01-01", "2025-01-03", months=[])
    archives.files[archives.path("01-02.zip.CHECKSUM")] = checksum
    settings = archives.settings | {"end": date(2025, 1, 4), "start": "2025-01-01"}
    result = fetch_binance(ask(**settings))
    assert set(closes_in(result).index.day) == {1, 3}
    assert "verify_checksums = false" in str(result.failures[date(2025, 1, 2)])
    assert len(closes_in(fetch_binance(ask(**settings, verify_checksums=False)))) == 3 * 24


def test_a_broken_archive_is_left_out_even_unverified(server, ask):
    archives = Archives(server, "2025-01-01", "2025-01-02", months=[])
    archives.files[archives.path("01-02.zip")] = archives.files[archives.path("01-02.zip")][:-30]
    settings = archives.settings | {"start": "2025-01-01", "verify_checksums": False}
    assert "cannot be read" in str(
        fetch_binance(ask(date(2025, 1, 3), **settings)).failures[date(2025, 1, 2)]
    )


def test_what_came_before_the_server_failed_is_kept(server, ask):
    archives = Archives(server, "2024-10-01", "2024-12-31", ["2024-10", "2024-11", "2024-12"], "12h")
    archives.files[archives.path("2024-11.zip")] = Reply(status=503)
    result = fetch_binance(ask(date(2025, 1, 1), start="2024-10-01", **archives.settings))
    assert set(closes_in(result).index.month) == {10}
    assert "HTTP 503" in str(result.failures[date(2024, 11, 1)])


def test_a_symbol_without_archives_is_a_failure(server, ask):
    with pytest.raises(InputError, match="no archive has bars from 2024-03-10 to 2024-03-14"):
        fetch_binance(ask(preset="binance", symbols=["NONE"], base_url=server.url, start="2024-03-10"))


@pytest.mark.slow
def test_a_damaged_day_is_asked_for_until_it_is_mended(home, server):
    archives = Archives(server, "2024-12-25", "2025-01-14", ["2024-12"])
    archives.configure(home, start="2024-12-25", overlap_days=1)
    checksum = archives.path("01-03.zip.CHECKSUM")
    right, archives.files[checksum] = archives.files[checksum], "0" * 64
    assert "the archive of 2025-01-03" in home("daily", "--as-of", "2025-01-10", expect=1).err

    archives.files[checksum] = right
    home("daily", "--as-of", "2025-01-14")
    pulls = home.sql("SELECT status, start_date::TEXT FROM feed_pulls ORDER BY pulled_at")
    assert pulls.to_numpy().tolist() == [["partial", "2024-12-25"], ["completed", "2025-01-01"]]
    stored = home.sql("FROM intraday_prices").set_index("ts").close
    assert stored.to_dict() == archives.closes.shift(freq="1h").to_dict()
    assert home.value("SELECT days_per_year FROM symbols") == 365


@pytest.mark.slow
def test_daily_bars_are_dated_in_utc(home, server):
    archives = Archives(server, "2024-12-01", "2025-01-03", ["2024-12"], "1d")
    archives.configure(home, start="2024-12-01")
    home("daily", "--as-of", "2025-01-03")
    stored = home.sql("FROM daily_prices").set_index("date").close
    assert stored.to_dict() == archives.closes.tz_localize(None).to_dict()
