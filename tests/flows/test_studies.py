"""`volcast study`, through the command line. Prices are simulated, unless a test takes `data`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tasks.analysis.studies.implied import ImpliedStudy
from tests.simulated import daily_prices, sessions_of_bars, with_measures

pytestmark = pytest.mark.slow

STORED = ("studies", "study_symbols", "implied_study", "long_memory_study", "long_run_errors")


def stored(home):
    return {table: home.sql(f"FROM {table} ORDER BY ALL").to_csv() for table in STORED}


def printed(outcome):
    return pd.read_csv(io.StringIO(outcome.out))


def test_implied_picks_its_symbols_and_follows_its_data(home, monkeypatch):
    prices = with_measures(daily_prices(960))
    home.configure('[symbol.STOCK]\nimplied = "FEAR"')
    home.file("in/stock.csv", prices[["date", "close"]])
    home.file("in/fear.csv", prices[["date", "iv"]])
    home.file("in/young.csv", prices[["date", "iv"]][:300])
    home("ingest", home.file("in/plain.csv", prices[["date", "close"]]).parent)

    first = home("study", "implied")
    for reason in ("FEAR: it is the implied volatility of STOCK", "PLAIN: no implied", "YOUNG: 300 days"):
        assert f"left out {reason}" in first.err
    assert all(text in first.out for text in ("62 forecasts", "Table 2", "Table 3", "Table 5", "garch"))
    assert home.value("SELECT settings ->> 'window' FROM studies WHERE study_id = 'implied'") == "778"
    assert home.value("SELECT bool_and(success) FROM quality_checks WHERE stage = 'study'")

    before, again = stored(home), home("study", "implied", "--format", "json")
    assert "up to date" in again.err
    assert stored(home) == before
    rows = pd.DataFrame(json.loads(again.out)).query("model == 'implied_average' and average_days == 1")
    moves = [np.abs(prices.iv.diff(days).shift(-days)[778:840]).mean() / 100 for days in rows.horizon]
    assert list(rows.mafe) == pytest.approx(moves)

    # A failure is not taken for a result, and the stored ones stay.
    prices.loc[900, "iv"] *= 1.1
    home("ingest", home.file("in/fear.csv", prices[["date", "iv"]]))
    with monkeypatch.context() as patch:
        patch.setattr(ImpliedStudy, "compute", lambda *_: 1 / 0)
        assert "studying STOCK (garch): ZeroDivisionError" in home("study", "implied", expect=1).err
    assert stored(home) == before
    home("study", "implied")
    assert stored(home)["implied_study"] != before["implied_study"]
    assert home.value("SELECT count(*) FROM implied_study") == len(json.loads(again.out))

    failed = home("study", "long-memory", expect=1)
    assert "no symbol suits the study long-memory: it takes intraday bars" in failed.err
    assert failed.out == ""
    assert "no symbol 'NONE'" in home("study", "implied", "--symbols", "NONE", expect=2).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["short-run"], "long-memory"),
        (["long-run", "--origins", "9"], "--origins: only the study implied"),
        (["implied", "--origins", "0"], "--origins"),
        (["implied", "--symbols", ","], "--symbols"),
        (["implied", "--since", "May"], "--since"),
        (["implied", "--since", "2020-01-02", "--as-of", "2019-01-02"], "not after"),
    ],
)
def test_wrong_usage_is_named(home, arguments, cause):
    assert cause in home("study", *arguments, expect=2).err


def test_long_run_takes_wednesdays_and_no_window_with_a_gap(home):
    closes = {
        name: daily_prices(1900, seed, "1990-11-01")[["date", "close"]] for seed, name in enumerate("abc")
    }
    closes["c"] = closes["c"].drop(range(1000, 1040))
    paths = [home.file(f"in/{name}.csv", prices) for name, prices in closes.items()]
    home("ingest", *paths)
    outcome = home("study", "long-run", "--symbols", "A,B,C", "--format", "csv", expect=1)
    assert "left out C: " in outcome.err

    errors = []
    for name in "ab":
        close = closes[name].set_index(pd.to_datetime(closes[name].date)).close
        weekly = np.log(close[close.index.day_of_week == 2]).diff()
        errors.append((weekly.rolling(104).std() / weekly.rolling(260).std().shift(-260) - 1).dropna())
    mrae = pd.concat(errors, axis=1).abs().mean(axis=1)
    rows = printed(outcome).query("model == 'historical' and failures == 'substituted' and measure == 'mrae'")
    for period, values in (("complete", mrae), ("partial", mrae[mrae.index >= "1992-12-30"])):
        found = rows[rows.period == period][["windows", "minimum", "maximum", "mean", "median", "deviation"]]
        assert list(found.iloc[0]) == pytest.approx(
            list(values.agg(["count", "min", "max", "mean", "median", "std"]))
        )

    table = home("study", "long-run", "--symbols", "A,B,C", expect=1).out
    assert all(text in table for text in ("2+5 years, partial series", "egarch_geometric", "clear winner"))


def test_long_memory_on_the_hours_of_an_exchange(home):
    home("ingest", home.file("abc.csv", sessions_of_bars(150, 30)), "--calendar", "XNYS", "--stamp", "end")
    out = home("study", "long-memory", "--refit-every", "30").out
    assert all(text in out for text in ("7 a day", "Table 2", "Table 3", "Table 4"))
    rows = home.sql("FROM long_memory_study").set_index("model")
    assert len(rows) == 16
    assert rows.relative_in_sample_error["garch"] == rows.robustness["past_week"] == 0
    # A random walk of 1% a day: the error is that of a volatility measured from seven returns.
    assert rows.in_sample_error["constant"] == pytest.approx(0.01 * np.sqrt(252 / 14), rel=0.15)
    assert rows.relative_out_of_sample_error["past_day"] > 0.2


@pytest.mark.published
def test_the_papers_findings_on_real_data(home, data):
    home.configure('[symbol.SPX]\nimplied = "VIX"')
    home("ingest", data / "daily/vix_ohlc_1990_2026.csv", "--symbol", "VIX")
    home("ingest", data / "daily/spx_ohlc_1950_2025.csv", "--symbol", "SPX")
    dow = pd.read_parquet(data / "daily/dow30_adjclose_1962_2015.parquet")
    home("ingest", home.file("dow.csv", dow[dow.symbol.isin(["IBM", "KO", "MRK"])]))
    home("ingest", data / "intraday/eurusd_1min_2018_2019.parquet", "--timezone", "America/New_York")

    rows = printed(home("study", "implied", "--origins", "120", "--as-of", "2005-12-31", "--format", "csv"))
    mafe = rows[rows.horizon == 1].set_index(["model", "refit_every"]).mafe
    assert mafe["log_arfima", 1] < mafe["garch", 1] / 2
    assert mafe["log_arfima", 20] == pytest.approx(mafe["log_arfima", 1], rel=0.01)

    rows = printed(
        home("study", "long-run", "--symbols", "IBM,KO,MRK", "--since", "2000-01-01", "--format", "csv")
    )
    mre = rows.query("measure == 'mre' and failures == 'substituted'").groupby("model")["mean"].mean()
    assert mre["egarch_geometric"] < mre["egarch"] < mre["igarch"]

    rows = printed(home("study", "long-memory", "--refit-every", "200", "--format", "csv")).set_index("model")
    assert (rows.relative_loglik.filter(like="lm_") > 0).all()
    assert rows.relative_in_sample_error["constant"] > 0.05
    assert rows.fallbacks.sum() == 0
