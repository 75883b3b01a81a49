"""Bad prices, from the file to the measures and forecasts, and the user's word on them."""

import json
import os

import numpy as np
import pandas as pd
import pytest

from tests.tasks.data.test_screening import OHLC, days, scaled, sessions

pytestmark = pytest.mark.slow


def listed(home, *flags):
    return pd.DataFrame(json.loads(home("quarantine", "--format", "json", *flags).out))


def returns(home):
    return home.sql("SELECT log_return FROM daily_measures ORDER BY date").log_return


def state(home):
    queries = [
        *(f"SELECT * EXCLUDE (run_id) FROM {name}" for name in ("daily_prices", "suspect_prices")),
        "SELECT suspect_id, reason, row_data FROM quarantine",
        "SELECT date, log_return, parkinson, flag FROM daily_measures",
        "SELECT model, origin_date, horizon, variance FROM latest_forecasts",
    ]
    return [home.sql(f"{query} ORDER BY ALL") for query in queries]


def test_faults_end_the_same_at_once_and_in_instalments(new_home):
    clean = days(160)
    faulty = scaled(scaled(scaled(clean, 60, 60, 0.01), 90, 97, 100), 130, 159, 0.25)
    whole, pieces = new_home("whole"), new_home("pieces")
    for home in (whole, pieces):
        home.configure('models = ["ewma"]')
    whole("run", whole.file("abc.csv", faulty))
    for start, stop in [(0, 61), (61, 92), (92, 97), (94, 131), (131, 160)]:
        pieces("run", pieces.file("abc.csv", faulty[start:stop]))
        assert returns(pieces).abs().max() < 0.05
    for at_once, in_turn in zip(state(whole), state(pieces), strict=True):
        pd.testing.assert_frame_equal(at_once, in_turn)

    expected = np.log(clean.close.drop([60, *range(90, 98)])).diff()
    expected[98] = np.nan
    np.testing.assert_allclose(returns(whole), expected, atol=1e-12)
    assert whole.sql("FROM quarantine ORDER BY line").line.tolist() == [62, *range(92, 100), 132]
    before = whole.results()
    assert "0 new rows, 0 revised" in whole("run", whole.file("abc.csv", faulty)).err
    assert whole.results() == before


def test_a_split_in_bars_and_a_bad_print_leave_the_measures_as_they_were(new_home):
    clean, faulty = new_home("clean"), new_home("faulty")
    clean("ingest", clean.file("abc.csv", sessions().drop(500)))
    faulty("ingest", faulty.file("abc.csv", scaled(scaled(sessions(), 500, 500, 100), 20 * 78, 9999, 0.5)))
    query = "SELECT log_return, overnight_return, rv, bv, parkinson FROM daily_measures ORDER BY date"
    pd.testing.assert_frame_equal(faulty.sql(query), clean.sql(query))
    assert listed(faulty)[["date", "status"]].to_numpy().tolist() == [
        ["2024-04-09", "withheld"],
        ["2024-04-29", "split"],
    ]


def test_a_decision_recomputes_the_forecast_and_lasts(home):
    home.configure('models = ["ewma"]')
    closes = days(100)[["date", "close"]]
    halved = scaled(closes, 95, 99, 0.5)

    def volatility():
        return home.value("SELECT volatility FROM latest_forecasts WHERE horizon = 1 AND is_current")

    home("run", home.file("abc.csv", halved))
    [(name, status)], calm = listed(home)[["id", "status"]].to_numpy(), volatility()
    assert (status, calm < 0.3) == ("split", True)

    assert "released" in home("release", name).out
    assert volatility() > 1
    assert home.value("SELECT count(*) FROM quarantine") == len(listed(home)) == 0
    home("run", home.file("abc.csv", scaled(halved, 0, 99, 0.99)))  # as after a dividend
    assert volatility() > 1

    home("reject", *listed(home, "--all").id)
    assert volatility() == pytest.approx(calm)
    assert home.value("SELECT count(*) FROM quarantine") == 1


def test_a_rejected_leap_takes_its_way_back_with_it(home):
    rows = scaled(scaled(days(100), 95, 95, 1.6, ["high", "close"]), 96, 96, 1.6, ["open", "high"])
    home("ingest", home.file("abc.csv", rows[:96]))
    home("reject", *listed(home).id)
    home("ingest", home.file("abc.csv", scaled(rows, 0, 99, 0.99)))  # as after a dividend
    assert returns(home).abs().max() < 0.05
    home("release", *listed(home).id)
    assert returns(home).abs().gt(0.4).sum() == 2


def test_each_kind_of_suspect_can_be_decided_on(home):
    rows = scaled(scaled(days(100), 20, 20, 100), 70, 99, 0.58)
    rows.loc[10, "high"], rows.loc[30, OHLC] = rows.close[10] * 0.999, -37.0
    rows.loc[10, "low"] = rows.close[10] * 0.9
    path = home.file("abc.csv", pd.concat([rows, rows[40:41].assign(volume=1)]))
    home("ingest", path)
    outside, wild, negative, twin, other_twin, crash = listed(home).id

    assert "cannot be released" in home("release", negative, expect=2).err
    assert "release only one" in home("release", twin, other_twin, expect=2).err
    assert "no suspect row has the id 'nope'" in home("reject", "nope", expect=2).err
    home("release", outside, wild, twin)
    home("reject", crash, negative)
    assert home.value("SELECT count(*) FROM daily_prices") == 99
    assert returns(home).abs().gt(0.2).sum() == 2  # into the wild row and out of it
    assert home.value("SELECT count(*) FROM forecasts") == 0
    before = home.results()
    home("ingest", path)
    assert home.results() == before

    home("release", other_twin)
    home("reject", outside, wild)
    home("ingest", path)
    assert home.value("SELECT count(*) FROM daily_prices") == 97
    assert returns(home).abs().max() < 0.2
    statuses = ["rejected"] * 3 + ["replaced", "released", "rejected"]
    assert listed(home, "--all").status.tolist() == statuses
    assert set(home.sql("FROM quarantine").suspect_id) == {outside, wild, negative, twin, crash}


def test_a_bad_newest_row_is_no_failure_and_its_correction_replaces_it(home):
    home.configure('models = ["ewma"]')
    rows = days(60)
    home("ingest", home.file("abc.csv", rows[:59]))
    assert str(rows.date[58].date()) in home("run", home.file("abc.csv", scaled(rows, 59, 59, 0)[59:])).out
    assert listed(home).reason.tolist() == ["close is not a positive number"]
    home("ingest", home.file("abc.csv", rows[59:]))
    assert listed(home, "--all").status.tolist() == ["replaced"]


def test_a_day_that_had_not_closed_when_its_file_was_written_waits_for_its_revision(home):
    path = home.file("abc.csv", days(30))
    for written_at, stored in (("2015-02-11 15:00-05:00", 29), ("2015-02-11 16:30-05:00", 30)):
        os.utime(path, (0, pd.Timestamp(written_at).timestamp()))
        home("ingest", path, "--calendar", "XNYS")
        assert home.value("SELECT count(*) FROM daily_prices") == stored
    assert home.value("SELECT reason FROM quarantine").startswith("unfinished")


@pytest.mark.published
def test_of_the_dow_30_only_the_error_in_ko_is_quarantined(home, data):
    home("ingest", data / "daily" / "dow30_adjclose_1962_2015.parquet")
    assert home.value("SELECT count(*) FROM daily_prices") == 306_565
    caught = home.sql("SELECT symbol, row_data ->> 'date' FROM quarantine")
    assert caught.to_numpy().tolist() == [["KO", "1965-05-19"]]
    days = home.sql("SELECT symbol || date AS day, log_return, flag FROM daily_measures").set_index("day")
    assert abs(days.log_return["KO1965-05-19"]) < 0.01
    assert days.log_return["AAPL2000-09-29"] == pytest.approx(-0.731, abs=1e-3)
    assert "a crash, a split or an error" in days.flag["AAPL2000-09-29"]
