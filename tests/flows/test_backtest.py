import numpy as np
import pandas as pd
import pytest

import volmodels as vm
from tests.simulated import daily_prices, with_measures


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
