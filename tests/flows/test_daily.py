import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import volmodels as vm
from tests.market_data import DATA, real_case_of
from tests.simulated import daily_prices, with_measures

KEY = "symbol, model, target, origin_date, horizon"
RETURN_MODELS = ["egarch", "ewma", "garch", "gjr"]
COMBINED = {"auto", "mean"}


def forecasts(home, where="true"):
    return home.sql(f"SELECT {KEY}, variance FROM forecasts WHERE {where} ORDER BY ALL")


def test_each_symbol_gets_the_models_that_its_data_allow(home):
    full = with_measures(daily_prices(300))
    home.file("in/closes.csv", full[["date", "close"]])
    home.file("in/short.csv", full[["date", "close"]][:40])
    home.file("in/tiny.csv", full[["date", "close"]][:5])
    home.file("in/rv.csv", full[["date", "rv"]])
    home.file("in/iv.csv", full[["date", "iv"]])
    folder = home.file("in/both.csv", full.drop(columns="iv")).parent
    done = home("run", folder)
    assert "no forecast for 1 symbol (TINY)" in done.err
    headline, interval = done.out.splitlines()[4:6]
    auto = home.sql("FROM latest_forecasts WHERE model = 'auto' ORDER BY symbol, target, horizon").iloc[0]
    assert headline.split()[2::2][:2] == ["auto", f"{auto.volatility:.1%}"]
    assert f"{100 * np.sqrt(252 * auto.lower_80):.1f}-{np.sqrt(252 * auto.upper_80):.1%}" in interval
    served = home.sql("FROM latest_forecasts").groupby(["symbol", "target"]).model.agg(set)
    assert all(models >= COMBINED for models in served)
    assert {key: sorted(models - COMBINED) for key, models in served.items()} == {
        ("CLOSES", "close_to_close"): RETURN_MODELS,
        ("SHORT", "close_to_close"): ["ewma"],
        ("RV", "realized"): ["har", "log_har"],
        ("IV", "implied"): ["har", "log_har"],
        ("BOTH", "close_to_close"): [*RETURN_MODELS, "har", "log_har"],
        ("BOTH", "realized"): [*RETURN_MODELS, "har", "log_har"],
    }
    assert sorted(set(forecasts(home).horizon)) == [1, 5, 22, 66, 126, 252]


def test_stored_forecasts_are_the_models_own_in_the_documented_units(home):
    days = with_measures(daily_prices(400)).assign(date=pd.date_range("2020-01-01", periods=400))
    home.configure(
        'models = ["ewma", "gjr_t", "har"]\nhorizons = [5]\nwindow = 300\n'
        '[model.gjr_t]\nkind = "gjr"\ndist = "t"'
    )
    home("run", home.file("abc.csv", days))
    stored = home.sql("FROM latest_forecasts").set_index(["model", "target"])
    returns = np.log(days.close).diff()[-300:]
    whole_day = (days.rv + np.log(days.open / days.close.shift()) ** 2)[-300:]

    riskmetrics = (returns**2).ewm(alpha=0.06, adjust=False).mean().iloc[-1]
    gjr = vm.fit("gjr", returns, dist="t")
    har = vm.fit("har", realized=days.rv[-300:]).forecast(5).mean()
    assert stored.variance["ewma", "close_to_close"] == pytest.approx(riskmetrics)
    assert stored.variance["gjr_t", "close_to_close"] == pytest.approx(gjr.forecast(5).mean())
    assert stored.variance["har", "realized"] == pytest.approx(har)
    assert stored.variance["har", "close_to_close"] == pytest.approx(
        har * whole_day.sum() / days.rv[-300:].sum()
    )
    on_fifth_day = vm.fit("har", implied=days.iv[-300:] / 100).forecast(5)[-1]
    assert stored.volatility["har", "implied"] == pytest.approx(np.sqrt(on_fifth_day))
    np.testing.assert_allclose(stored.volatility, np.sqrt(365 * stored.variance))
    params = json.loads(home.value("SELECT params FROM model_fits WHERE model = 'gjr_t'"))
    assert params == pytest.approx(gjr.params.to_dict(), rel=1e-5)


@pytest.mark.slow
def test_stepping_over_a_months_end_gives_the_backtests_forecasts(home):
    home.configure('window = 300\nhorizons = [1, 22]\n[model.har]\nrefit = "daily"')
    home("ingest", home.file("abc.csv", with_measures(daily_prices(420))))
    steps = ["2016-04-01", "2016-04-28", "2016-04-30", "2016-05-02", "2016-05-03"]
    for day in steps:
        home("daily", "--as-of", day)
    home("backtest")

    def fit_dates(model):
        return home.sql(
            f"SELECT DISTINCT fit_date FROM model_fits WHERE model = '{model}' ORDER BY 1"
        ).fit_date

    assert fit_dates("garch").astype(str).tolist() == ["2016-04-01", "2016-05-02"]
    assert fit_dates("har").tolist() == pd.bdate_range(steps[0], steps[-1]).tolist()
    pairs = home.sql(
        f"""SELECT live.variance AS live, past.variance AS past, live.fit_date = past.fit_date AS same_fit
            FROM forecasts AS live LEFT JOIN backtest_forecasts AS past USING ({KEY})"""
    )
    assert len(pairs) == 23 * 20 * 2  # origins, models on their targets, horizons
    assert pairs.same_fit.all()
    np.testing.assert_allclose(pairs.live, pairs.past, rtol=1e-9)


def test_nothing_after_the_origin_is_used(new_home):
    days = with_measures(daily_prices(330))
    cut, whole = new_home("cut"), new_home("whole")
    cut("run", cut.file("abc.csv", days[:300]))
    days.loc[300:, ["open", "high", "low", "close", "rv", "iv"]] *= 3
    whole("ingest", whole.file("abc.csv", days))
    whole("daily", "--as-of", days.date[299])
    pd.testing.assert_frame_equal(forecasts(cut), forecasts(whole), check_exact=True)
    assert cut.sql("FROM latest_forecasts").is_current.all()
    assert not whole.sql("FROM latest_forecasts").is_current.any()


def test_the_same_input_twice_changes_nothing(home):
    path = home.file("abc.csv", with_measures(daily_prices(300)))
    for command in (("run", path), ("monthly",)):
        printed, stored = home(*command).out, home.results()
        assert home(*command).out == printed
        assert home.results() == stored


def test_a_revised_price_supersedes_what_depends_on_it(new_home):
    days = daily_prices(300)[["date", "close"]]
    revised = days.assign(close=days.close.mask(days.index == 280, days.close * 1.05))
    home, fresh = new_home("home"), new_home("fresh")
    for where, prices in ((home, days), (fresh, revised)):
        where("ingest", where.file("abc.csv", prices))
        where("daily", "--as-of", days.date[270])
        where("daily")
    published = forecasts(home, f"origin_date >= '{days.date[280]}'")

    home("ingest", home.file("abc.csv", revised))
    assert not home.sql("FROM latest_forecasts").is_current.any()
    home("daily")
    pd.testing.assert_frame_equal(forecasts(home), forecasts(fresh))
    pd.testing.assert_frame_equal(
        home.sql(f"SELECT {KEY}, variance FROM superseded_forecasts ORDER BY ALL"), published
    )
    assert home.sql("FROM latest_forecasts").is_current.all()


def test_monthly_and_changed_settings_estimate_anew(home):
    home.configure('models = ["garch"]')
    home("ingest", home.file("abc.csv", daily_prices(300)))
    home("daily", "--as-of", "2016-02-02")
    home("monthly", "--as-of", "2016-02-10")
    home("daily", "--as-of", "2016-02-12")
    home.configure('models = ["garch"]\n[model.garch]\ndist = "t"')
    home("daily", "--as-of", "2016-02-15")
    fits = home.sql("FROM model_fits ORDER BY fit_date")
    assert fits.fit_date.dt.day.tolist() == [2, 10, 15]
    assert ["nu" in json.loads(params) for params in fits.params] == [False, False, True]
    assert str(home.value("SELECT through_date FROM backtests").date()) == "2016-02-10"


def test_a_failed_run_publishes_its_failure_and_findings_but_no_result(home, monkeypatch):
    home("run", home.file("abc.csv", daily_prices(150)))
    before = home.results()

    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("tasks.forecasting.forecast.store_live", fail)
    assert "is full (no space left" in home("run", home.file("abc.csv", daily_prices(200)), expect=1).err
    assert home.results() == before
    run = home.sql("FROM runs ORDER BY started_at DESC").iloc[0]
    assert (run.status, run.message) == ("failed", "No space left on device")
    assert home.value(f"SELECT count(DISTINCT stage) FROM quality_checks WHERE run_id = '{run.run_id}'") >= 3


CLIENT = """
import sys, duckdb
connection = duckdb.connect(sys.argv[1], read_only=True)
while True:
    print(connection.sql("SELECT count(DISTINCT origin_date) FROM forecasts").fetchall()[0][0], flush=True)
    if not sys.stdin.readline():
        break
"""


def test_a_stock_client_holds_the_warehouse_open_while_daily_runs(home):
    home("ingest", home.file("abc.csv", daily_prices(150)))
    home("daily", "--as-of", "2015-07-27")
    command = [sys.executable, "-c", CLIENT, home.path / "warehouse.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as client:
        assert client.stdout.readline() == "1\n"
        home("daily")
        assert client.communicate("again\n")[0] == "1\n"  # its snapshot, until it reconnects
    assert client.returncode == 0
    assert home.value("SELECT count(DISTINCT origin_date) FROM forecasts") == 3


@pytest.mark.slow
@real_case_of(test_the_same_input_twice_changes_nothing)
def test_the_dow_30_twice(home):
    path = DATA / "daily" / "dow30_adjclose_1962_2015.parquet"
    home("run", path)
    latest = home.sql("FROM latest_forecasts")
    assert (latest.symbol.nunique(), len(latest), set(latest.status)) == (30, 30 * 6 * 6, {"ok"})
    assert latest.volatility.between(0.08, 0.6).all()
    before = home.results()
    home("run", path)
    assert home.results() == before
