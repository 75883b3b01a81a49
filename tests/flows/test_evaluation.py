"""Evaluation through the flows, on simulated prices."""

import numpy as np
import pandas as pd
import pytest

from tests.simulated import daily_prices, with_measures
from volmodels import evaluation
from warehouse.files import writing

pytestmark = pytest.mark.slow

DRIFT = "FROM quality_checks WHERE stage = 'live' AND run_id = (SELECT arg_max(run_id, started_at) FROM runs)"


def test_live_forecasts_are_scored_as_outcomes_arrive_and_again_after_a_revision(home):
    days = with_measures(daily_prices(330))[["date", "close", "iv"]]
    home.configure('models = ["ewma", "log_har"]\nhorizons = [1, 5]')

    def check(days, first, last):
        dates = pd.to_datetime(days.date)
        squared = np.log(days.close).diff() ** 2
        for horizon in (1, 5):
            outcomes = {
                "close_to_close": squared.rolling(horizon).mean(),
                "implied": (days.iv / 100) ** 2 / 252,
            }
            for target, actual in outcomes.items():
                where = f"WHERE target = '{target}' AND horizon = {horizon}"
                rows = home.sql(f"FROM scored_forecasts {where} ORDER BY origin_date")
                assert rows.origin_date.tolist() == dates[first : last - horizon + 1].tolist()
                assert rows.outcome_date.tolist() == dates[first + horizon : last + 1].tolist()
                np.testing.assert_allclose(rows.actual, actual[first + horizon : last + 1])
                score = home.value(f"SELECT qlike FROM live_scores {where} AND with_fallbacks")
                assert score == pytest.approx(evaluation.qlike(rows.actual, rows.variance))

    home("ingest", home.file("abc.csv", days))
    home("daily", "--as-of", days.date[300])
    assert home.sql("FROM live_scores").empty
    home("daily", "--as-of", days.date[320])
    check(days, 300, 320)

    days.loc[315, ["close", "iv"]] *= 1.01
    home("run", home.file("abc.csv", days))
    check(days, 300, 329)
    before = home.results()
    home("daily")
    assert home.results() == before
    assert home.sql("FROM backtest_forecasts").empty


def test_a_model_that_drifts_raises_a_finding_and_one_crash_does_not(home):
    days = daily_prices(500)[["date", "close"]]
    returns = np.log(days.close).diff().fillna(0)
    # From day 440 on, every fourth day of one symbol moves and the others all but stand still.
    drifting = returns.where(days.index < 440, returns * np.where(days.index % 4, 0.01, 2))
    histories = {"drift": drifting, "crash": returns.mask(days.index == 470, -0.2), "calm": returns}
    files = [
        home.file(f"{name}.csv", days.assign(close=100 * np.exp(moves.cumsum())))
        for name, moves in histories.items()
    ]
    home.configure('models = ["ewma"]\nhorizons = [1, 5]')
    home("ingest", *files)
    home("monthly", "--as-of", days.date[436])
    assert home.sql(DRIFT).empty

    assert "live loss has drifted" in home("monthly").err
    checks = home.sql(DRIFT).set_index("symbol")
    assert checks.success.to_dict() == {"CALM": True, "CRASH": True, "DRIFT": False}
    assert checks.example["DRIFT"].startswith("ewma, close_to_close at horizon 1")

    [drift] = home.sql("FROM live_drift WHERE symbol = 'DRIFT'").itertuples()
    rows = "FROM {} WHERE symbol = 'DRIFT' AND horizon = 1 AND origin_date {} '{}' ORDER BY actual / variance"
    live = home.sql(rows.format("scored_forecasts", ">=", days.date[436]))[:-2]
    earlier = home.sql(rows.format("backtest_forecasts", "<", days.date[436][:8] + "01"))
    assert drift.live_qlike == pytest.approx(evaluation.qlike(live.actual, live.variance))
    assert drift.backtest_qlike == pytest.approx(evaluation.qlike(earlier.actual, earlier.variance))

    # As the last release left a backtest: with scores and no tests.
    tested = home.results()
    assert home.sql("FROM leaderboard").in_mcs.tolist() == [True] * 6
    with writing(home.path) as db:
        db.execute("UPDATE backtest_scores SET in_mcs = NULL; DELETE FROM model_tests")
        db.execute("DELETE FROM monthly_qlike_sums")
    home("daily")
    assert home.results() == tested
