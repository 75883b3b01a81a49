"""Each stage's suite meets bad data, fails, and the pipeline reacts."""

import json

import numpy as np
import pandas as pd
import pytest
from prefect.artifacts import Artifact

from tasks.core.validation import Findings, validate
from tasks.forecasting.jobs import FORECASTS
from tests.simulated import bars, daily_prices, with_measures


def failed_checks(home, stage):
    return home.sql(f"FROM quality_checks WHERE stage = '{stage}' AND NOT success")


def test_ingest_quarantines_impossible_rows_and_keeps_a_crash(home, with_prefect):
    prices = daily_prices(60).astype(object)
    prices.loc[50:, ["open", "high", "low", "close"]] *= 0.5
    prices.loc[50, "volume"] *= 30
    faults = {
        3: ("close", -5, "close is not a positive number"),
        6: ("high", 1, "high is below low"),
        9: ("close", 500, "open or close lies outside high-low"),
        12: ("close", "oops", "close 'oops' is no number"),
        15: ("close", "", "no closing price"),
        18: ("volume", -1, "volume is negative or infinite"),
        21: ("date", "2199-01-01", "dated in the future"),
    }
    for row, (column, value, _) in faults.items():
        prices.loc[row, column] = value
    prices.loc[40, "open"], prices.loc[42, "volume"] = 0, "#REF!"
    repeats = pd.concat([prices[24:25], prices[27:28].assign(volume=1), prices[30:31].assign(close=-1)])
    path = home.file("abc.csv", pd.concat([prices, repeats]))
    assert "quarantined" in home("ingest", path).err

    quarantine = home.sql("FROM quarantine").set_index("line")
    contradicted = "another row has the same date and other values"
    expected = {row + 2: reason for row, (_, _, reason) in faults.items()}
    assert quarantine.reason.to_dict() == {**expected, 29: contradicted, 63: contradicted, 64: faults[3][2]}
    assert json.loads(quarantine.row_data[14])["close"] == "oops"
    assert set(quarantine.source) == {str(path)}
    assert home.sql("SELECT count(*), count(open) FROM daily_prices").iloc[0].tolist() == [52, 51]
    assert len(failed_checks(home, "ingest")) == 12
    assert "extreme return" in home.value("SELECT flag FROM daily_measures WHERE log_return < -0.6")
    assert "high is below low" in Artifact.get("quality-ingest").data

    before = home.results()
    home("ingest", path)
    assert home.results() == before


def test_measure_rejects_a_day_with_an_impossible_variance(home):
    days = [bars(f"2024-06-0{day}", seed=day) for day in (3, 4, 5)]
    swings = np.exp(np.random.default_rng(0).normal(0, 0.2, 78).cumsum())
    days[1][["open", "high", "low", "close"]] *= swings[:, None]
    home("ingest", home.file("abc.csv", pd.concat(days)))
    spoilt = home.sql("FROM daily_measures WHERE date = '2024-06-04'").iloc[0]
    assert (spoilt.rv_status, np.isnan(spoilt.rv)) == ("rejected", True)
    assert failed_checks(home, "measure").query("severity == 'error'").example.unique() == ["2024-06-04"]
    assert "rv is not between" in home.value("SELECT reason FROM quarantine WHERE stage = 'measure'")


def test_estimate_warns_of_a_wrong_unit_or_calendar(home):
    home.configure('models = ["ewma"]')
    days = with_measures(daily_prices(300))[["date", "close", "rv"]]
    six_days_a_week = pd.bdate_range("2015-01-01", periods=300, freq="C", weekmask="1111101")
    warnings = home("run", home.file("abc.csv", days.assign(date=six_days_a_week, rv=days.rv / 100))).err
    assert "rv is out of scale" in warnings
    assert "more rows a year than trading days" in warnings


def test_a_crash_on_days_without_rv_is_no_reason_to_fall_back(home):
    days = with_measures(daily_prices(300))[["date", "close", "rv"]]
    days.loc[296:, "close"] *= [0.88, 0.97, 0.85, 0.93]
    days.loc[296:, "rv"] = np.nan
    printed = home("run", home.file("abc.csv", days)).out
    realized = home.sql("FROM latest_forecasts WHERE model = 'ewma' AND target = 'realized'")
    assert (set(realized.status), realized.volatility.min() > 0.4) == ({"ok"}, True)
    assert f" har {days.date[295]} (old)" in " ".join(printed.split())


def test_estimate_falls_back_where_a_fit_fails(home):
    home.configure('models = ["har"]')
    good = with_measures(daily_prices(300))[["date", "rv"]]
    outcome = home(
        "run",
        home.file("all.csv", pd.concat([good.assign(symbol="GOOD"), good.assign(symbol="STUCK", rv=1e-4)])),
    )
    assert failed_checks(home, "estimate").symbol.tolist() == ["STUCK"]
    assert home.sql("FROM model_fits ORDER BY symbol").status.tolist() == ["ok", "fallback"]
    stuck = home.sql("FROM forecasts WHERE symbol = 'STUCK'")
    assert set(stuck.status) == {"fallback"}
    assert stuck.variance.tolist() == pytest.approx([1e-4] * 6)
    assert "15.9%*" in outcome.out


@pytest.fixture
def exploding(home):
    """A variance that grows by 3% a day, which HAR extrapolates for ever."""
    rv = 1e-8 * np.exp(0.03 * np.arange(330) + np.random.default_rng(0).normal(0, 0.05, 330))
    home.configure('models = ["har"]\nhorizons = [1, 60]')
    home("ingest", home.file("abc.csv", daily_prices(330)[["date"]].assign(rv=rv)))
    return rv


def test_forecast_replaces_an_explosive_forecast(home, exploding):
    home("daily")
    assert "explodes" in failed_checks(home, "forecast").finding.item()
    forecasts = home.sql("FROM forecasts ORDER BY horizon")
    assert forecasts.status.tolist() == ["ok", "fallback"]
    assert forecasts.variance[1] == pytest.approx(exploding[-60:].mean())
    assert json.loads(home.value("SELECT row_data FROM quarantine"))["horizon"] == 60


def test_backtest_replaces_explosive_forecasts_and_counts_them(home, exploding):
    home("backtest")
    replaced = home.sql("FROM backtest_forecasts WHERE status = 'fallback' ORDER BY origin_date")
    assert failed_checks(home, "backtest").failed_rows.item() == len(replaced) == 21
    assert replaced.variance[0] == pytest.approx(exploding[190:250].mean())
    assert home.sql("FROM leaderboard ORDER BY horizon").fallbacks.tolist() == [0, 21]


def test_a_price_that_never_moves_gets_no_forecast_and_stops_no_other(home):
    prices = daily_prices(150)[["date", "close"]]
    both = pd.concat([prices.assign(symbol="GOOD"), prices.assign(symbol="FLAT", close=10.0)])
    assert "FLAT: no forecast is possible" in home("run", home.file("all.csv", both), expect=1).err
    assert home.sql("SELECT DISTINCT symbol FROM forecasts").symbol.tolist() == ["GOOD"]


def test_every_stage_reports_to_the_warehouse_and_to_prefect(home, with_prefect):
    home.configure('models = ["ewma"]\n[monitor]\nlive = false\n[[feeds]]\npath = "../abc.csv"')
    prices = daily_prices(300)
    home.file("abc.csv", prices)
    home("monthly", "--as-of", prices.date.iloc[-1])
    stages = [
        "backtest",
        "diagnose",
        "estimate",
        "forecast",
        "freshness",
        "ingest",
        "measure",
        "risk",
        "risk-backtest",
    ]
    checks = home.sql("SELECT stage, bool_and(success) AS success FROM quality_checks GROUP BY 1 ORDER BY 1")
    assert (checks.stage.tolist(), checks.success.all()) == (stages, True)
    assert {str(Artifact.get(f"quality-{stage}").flow_run_id) for stage in stages} == {
        home.value("SELECT run_id FROM runs")
    }


def test_a_check_that_breaks_does_not_pass():
    rows = FORECASTS.derive(
        pd.DataFrame({"symbol": ["A"], "variance": 1e-4, "min_variance": 1e-5, "max_variance": 1e-3})
    )
    rules = FORECASTS.rules
    with pytest.raises(RuntimeError, match="could not be checked"):
        validate("forecast", rows.assign(variance="text"), rules, "", Findings())
    with pytest.raises(RuntimeError, match=r"\(explodes\) could not be checked"):
        validate("forecast", rows.drop(columns="explodes"), rules, "", Findings())
