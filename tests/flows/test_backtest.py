import json
from importlib import metadata

import numpy as np
import pandas as pd
import pytest

import volmodels as vm
from flows.config import BacktestOptions, Config, load_config
from tasks.core.cache import checkpoint_path
from tests.simulated import daily_prices, sessions_of_bars, with_measures
from volmodels.models.garch import Garch


def test_forecasts_outcomes_and_scores_against_plain_pandas(home):
    days = daily_prices(330)[["date", "close"]]
    days.loc[300, "close"] = days.close[299]  # an outcome of zero has no logarithm
    home("ingest", home.file("abc.csv", days), home.file("other.csv", days))
    arguments = "--models garch,ewma --symbols ABC --horizons 1,5 --window 260 --refit-every 7"
    assert "QLIKE" in home("backtest", *arguments.split()).out

    returns = np.log(days.close).diff().set_axis(pd.to_datetime(days.date)).dropna()
    board = home.sql("FROM leaderboard").set_index(["horizon", "model"])
    assert set(board.symbol) == {"ABC"}
    for horizon, model in board.index:
        actual = (returns**2).rolling(horizon).mean().shift(-horizon)[259:].dropna()
        forecast = vm.rolling(model, returns, window=260, refit_every=7, horizons=[horizon])[horizon][
            actual.index
        ]
        stored = home.sql(
            f"FROM backtest_forecasts WHERE model = '{model}' AND horizon = {horizon} ORDER BY origin_date"
        )
        assert stored.origin_date.tolist() == actual.index.tolist()
        np.testing.assert_allclose(stored.actual, actual, atol=1e-18)
        np.testing.assert_allclose(stored.variance, forecast, rtol=1e-6)
        qlike = (actual / forecast + np.log(forecast)).mean() - np.log(actual[actual > 1e-15]).mean() - 1
        assert board.qlike[horizon, model] == pytest.approx(qlike, rel=1e-5)
        assert board.mse[horizon, model] == pytest.approx(((forecast - actual) ** 2).mean(), rel=1e-5)
    assert board["rank"].tolist() == board.qlike.groupby("horizon").rank().tolist()


def test_each_target_is_judged_against_its_own_outcome_on_shared_origins(home):
    days = with_measures(daily_prices(340))
    days.loc[[*range(30), 300, 320, 321], "rv"] = np.nan
    home("ingest", home.file("abc.csv", days))
    home("backtest", "--models", "ewma,har", "--horizons", "5")

    def actual(target, origin):
        where = f"target = '{target}' AND origin_date = '{days.date[origin]}'"
        return home.sql(f"SELECT DISTINCT actual FROM backtest_forecasts WHERE {where}").actual.tolist()

    whole_day = days.rv + np.log(days.open / days.close.shift()) ** 2
    whole_day[300] = np.log(days.close[300] / days.close[299]) ** 2
    assert actual("close_to_close", 297) == pytest.approx([whole_day[298:303].mean()])
    assert actual("realized", 297) == pytest.approx([days.rv[298:303].dropna().mean()])
    assert actual("realized", 318) == []  # two of five days are missing
    assert actual("implied", 297) == pytest.approx([(days.iv[302] / 100) ** 2 / 252])
    made = home.sql(
        "SELECT model, count(*) AS n FROM backtest_forecasts WHERE target = 'realized' GROUP BY 1 ORDER BY 1"
    ).n
    assert made[0] > made[1]
    assert home.sql("FROM leaderboard WHERE target = 'realized'").origins.tolist() == [made[1]] * 2


@pytest.mark.slow
def test_extended_and_revised_it_equals_a_fresh_one(new_home):
    days = with_measures(daily_prices(400))
    revised = days.assign(rv=days.rv.mask(days.index == 310, 5e-4))
    grown, fresh = new_home("grown"), new_home("fresh")
    for home, versions in ((grown, (days[:300], days[:350], revised)), (fresh, (revised,))):
        home.configure('models = ["garch", "log_har"]\nhorizons = [1, 22]\nwindow = 280')
        for version in versions:
            home("ingest", home.file("abc.csv", version))
            home("monthly")
    for table in ("backtest_forecasts", "leaderboard"):
        pd.testing.assert_frame_equal(
            *(home.sql(f"FROM {table} ORDER BY ALL") for home in (grown, fresh)), rtol=1e-9, atol=0
        )


def test_the_leaderboard_shows_the_last_backtest_and_earlier_ones_are_kept(home):
    home("ingest", home.file("abc.csv", daily_prices(280)))
    for model in ("ewma", "garch", "ewma"):
        home("backtest", "--models", model, "--horizons", "1")
        assert home.sql("FROM leaderboard").model.tolist() == [model]
    assert home.value("SELECT count(*) FROM backtest_scores") == 2
    assert "nothing to backtest" in home("backtest", "--window", "500", expect=1).err
    assert "no symbol 'XYZ'" in home("backtest", "--symbols", "XYZ", expect=2).err
    assert home.sql("FROM leaderboard").model.tolist() == ["ewma"]


def test_released_settings_keep_their_id():
    options = BacktestOptions(models=["garch", "ewma"], horizons=[1, 5], window=260, refit_every=7)
    assert Config().plan_backtest(options).id == "147387787757"
    assert (
        Config(models=["ewma", "garch", "gjr", "egarch", "har", "log_har"])
        .plan_backtest(BacktestOptions())
        .id
        == "566ccfc6b8ad"
    )


def test_options_overrule_the_settings_whose_numbers_count_their_own_periods():
    config = Config(expanding=True, backtest={"models": ["garch"], "window": 300, "horizons": [2]})

    def planned(**options):
        backtest = config.plan_backtest(BacktestOptions(**options))
        [plan] = backtest.plans
        return plan.stated_window, plan.min_window, backtest.horizons, backtest.frequency

    assert planned() == ("expanding", 300, [2], "daily")
    assert planned(expanding=False) == (300, 300, [2], "daily")
    assert planned(expanding=False, frequency="1H") == (1000, 250, [1, 6, 24], "60min")
    assert config.plan_backtest(BacktestOptions(window=5)).fewest_periods == Garch().min_observations + 2
    with pytest.raises(ValueError, match="daily, weekly, or a bar length"):
        planned(frequency="0min")


def test_expanding_windows_see_every_earlier_day_live_too(home):
    days = daily_prices(300)[["date", "close"]]
    returns = np.log(days.close).diff().set_axis(pd.to_datetime(days.date)).dropna()
    home.configure('models = ["garch"]\nhorizons = [1]\nwindow = 200\n[model.garch]\nexpanding = true')
    home("run", home.file("abc.csv", days))
    home("backtest", "--refit-every", "20")
    assert home.value("SELECT observations FROM model_fits") == 299
    fits = home.sql("FROM backtest_forecasts WHERE origin_date = fit_date ORDER BY fit_date")
    assert fits.fit_date.tolist() == returns.index[249::20].tolist()
    expected = [vm.fit("garch", returns[:date]).forecast(1)[0] for date in fits.fit_date]
    np.testing.assert_allclose(fits.variance, expected, rtol=1e-5)
    stored = home.sql("FROM backtests").iloc[0]
    assert json.loads(stored.settings)["models"][0]["window"] == "expanding"
    assert stored.volcast_version == metadata.version("volcast")


def test_weekly_returns_against_plain_pandas_and_apart_from_daily_ones(home):
    days = daily_prices(700)[["date", "close"]].drop(502)  # a Monday
    days = days[days.date != "2016-11-02"]  # a Wednesday
    home("ingest", home.file("abc.csv", days))
    home("backtest", "--models", "ewma", "--horizons", "1")
    flags = "--models garch --frequency weekly --horizons 1,4 --window 104 --refit-every 2"
    assert "by horizon in weeks" in home("backtest", *flags.split()).out

    closes = days.close.set_axis(pd.to_datetime(days.date))
    returns = np.log(closes.resample("W-WED").last()[: closes.index[-1]]).diff().dropna()
    per_day = 365.25 / 7 / 252
    actual = (returns**2).rolling(4).mean().shift(-4)[103:].dropna()
    forecast = vm.rolling("garch", returns, window=104, refit_every=2, horizons=[4])[4][actual.index]
    stored = home.sql("FROM nondaily_backtest_forecasts WHERE horizon = 4 ORDER BY origin_date")
    assert stored.origin_date.tolist() == actual.index.tolist()
    np.testing.assert_allclose(stored.actual, per_day * actual)
    np.testing.assert_allclose(stored.variance, per_day * forecast, rtol=1e-4)
    for table in ("backtest_forecasts", "leaderboard"):
        assert set(home.sql(f"FROM {table}").model) == {"ewma"}


@pytest.mark.slow
def test_hourly_forecasts_follow_the_time_of_day_with_and_without_the_night(home):
    bars = sessions_of_bars(260, minutes=30)
    home("ingest", home.file("abc.csv", bars), home.file("daily.csv", daily_prices(300)))
    home("backtest", "--frequency", "60min", "--models", "garch", "--horizons", "1,7")
    stored = home.sql("FROM nondaily_backtest_forecasts WHERE horizon = 1")
    assert set(stored.symbol) == {"ABC"}
    local = stored.origin_ts.dt.tz_convert("America/New_York")
    assert (local.dt.tz_localize(None).dt.normalize() == stored.origin_date).all()

    ends = bars.ts.dt.tz_convert("America/New_York")
    hours = bars[(ends.dt.minute == 30) | (ends.dt.hour == 16)].set_index("ts").close
    whole = stored[stored.target == "close_to_close"].set_index("origin_ts").actual
    np.testing.assert_allclose(whole, (7 * np.log(hours).diff().shift(-1) ** 2)[whole.index], atol=1e-15)

    # As simulated: 1e-4 over 6.5 hours and 1.6e-5 a night. Each of seven periods stands for a day.
    forecast = stored.groupby(["target", local.dt.strftime("%H:%M")]).variance.mean() / 7
    hour = 1e-4 / 6.5
    assert forecast["close_to_close", "16:00"] == pytest.approx(hour + 1.6e-5, rel=0.2)
    assert forecast["realized", "16:00"] == pytest.approx(hour, rel=0.2)
    assert forecast["realized", "15:30"] == pytest.approx(hour / 2, rel=0.2)
    error = home("backtest", "--frequency", "45min", "--symbols", "ABC", expect=1).err
    assert "45 minutes cannot be made from bars of 30 minutes" in error
    assert "too little data" not in error and "nothing to backtest" not in error


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["weekly", "60min"])
def test_extended_in_mid_session_it_equals_a_fresh_one(new_home, frequency):
    bars = sessions_of_bars(300, minutes=15)
    grown, fresh = new_home("grown"), new_home("fresh")
    for home, lengths in ((grown, (6000, 6511, None)), (fresh, (None,))):
        home.configure(
            f'models = ["ewma"]\n[backtest]\nfrequency = "{frequency}"\nhorizons = [1, 9]\nwindow = 30'
        )
        for length in lengths:
            home("ingest", home.file("abc.csv", bars[:length]))
            home("monthly")
    query = "FROM nondaily_backtest_forecasts ORDER BY ALL"
    assert len(fresh.sql(query))
    pd.testing.assert_frame_equal(grown.sql(query), fresh.sql(query), rtol=1e-9, atol=0)


@pytest.mark.slow
def test_a_revised_bar_reaches_an_intraday_backtest_though_its_day_has_no_measures(home):
    bars = sessions_of_bars(30, minutes=30)
    revised = 27 * 13 + 1
    bars = bars.drop(range(revised + 3, revised + 11))
    actual = f"SELECT max(actual) FROM nondaily_backtest_forecasts WHERE origin_ts = '{bars.ts[revised]}'"
    for close in bars.close[revised], bars.close[revised] * 1.001:
        bars.loc[revised, "close"] = close
        home("ingest", home.file("abc.csv", bars[["ts", "close"]]))
        home("backtest", "--frequency", "30min", "--window", "30", "--models", "ewma", "--horizons", "1")
        assert home.value(actual) == pytest.approx(13 * np.log(bars.close[revised + 1] / close) ** 2)


def test_monthly_adds_rows_and_leaves_the_stored_ones(home):
    days, checked = daily_prices(330), "SELECT max(checked_rows) FROM quality_checks WHERE stage = 'backtest'"
    home.configure('models = ["garch"]\nhorizons = [1, 22]')
    home("ingest", home.file("abc.csv", days))
    home("monthly", "--as-of", days.date[319])
    before = home.sql("FROM backtest_forecasts")
    home("monthly")
    after = home.sql("FROM backtest_forecasts")
    assert len(before.merge(after)) == len(before) == len(after) - 2 * 10
    assert home.value(f"{checked} AND run_id = (SELECT arg_max(run_id, started_at) FROM runs)") == 2 * 10


@pytest.mark.slow
def test_a_failed_run_stores_nothing_and_the_next_reuses_what_still_holds(new_home, monkeypatch):
    def break_down(*_):
        raise OSError("no space left")

    days = daily_prices(300)
    revised = days.assign(close=days.close.mask(days.index == 270, days.open))
    resumed, fresh = new_home("resumed"), new_home("fresh")
    for home in (resumed, fresh):
        home.configure('models = ["garch", "gjr"]\nhorizons = [1]')
        home("ingest", home.file("abc.csv", days), home.file("xyz.csv", days))
    with monkeypatch.context() as broken:
        broken.setattr("tasks.forecasting.evaluate.Evaluate.plan", break_down)
        resumed("backtest", expect=1)
    assert resumed.value("SELECT count(*) FROM backtest_forecasts") == 0

    planned = load_config(resumed.path).plan_backtest(BacktestOptions())
    of_abc = checkpoint_path(resumed.path, "backtest", planned.id, "ABC")
    of_abc.write_bytes(of_abc.read_bytes()[:-200])
    for home in (resumed, fresh):
        home("ingest", home.file("xyz.csv", revised))
    assert "resumed, with 1 finished piece " in resumed("backtest").err
    assert "resumed" not in fresh("backtest").err
    query = "FROM backtest_forecasts ORDER BY ALL"
    pd.testing.assert_frame_equal(resumed.sql(query), fresh.sql(query), check_exact=True)
    assert not list(of_abc.parent.iterdir())


def test_a_window_that_cannot_be_fitted_gets_the_historical_forecast_and_says_so(home, monkeypatch):
    roll = Garch.roll

    def failing_then_exploding(self, sample, windows, horizons, warm_start):
        rolled = roll(self, sample, windows, horizons, warm_start)
        rolled.converged[0] = False
        rolled.variance[:10], rolled.variance[10:13] = np.nan, 0.5
        return rolled

    monkeypatch.setattr(Garch, "roll", failing_then_exploding)
    days = daily_prices(290)[["date", "close"]]
    home("ingest", home.file("abc.csv", days))
    home("backtest", "--models", "garch", "--horizons", "1", "--refit-every", "10")
    stored = home.sql("FROM backtest_forecasts ORDER BY origin_date")
    assert stored.status.tolist() == ["fallback"] * 13 + ["ok"] * 26
    historical = (np.log(days.close).diff() ** 2).rolling(22).mean()
    np.testing.assert_allclose(stored.variance[:13], historical[250:263])
    assert home.value("SELECT fallbacks FROM leaderboard") == 13
