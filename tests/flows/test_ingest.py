import json

import numpy as np
import pandas as pd
import pytest

from tests.simulated import bars, daily_prices


def test_returns_use_the_adjusted_close_and_a_split_is_no_overnight_move(home):
    prices = daily_prices(30)
    split = prices.assign(adj_close=prices.close)
    split.loc[:14, ["open", "high", "low", "close"]] *= 2
    home("ingest", home.file("abc.csv", split))
    measured = home.sql("FROM daily_measures ORDER BY date")
    high_low, open_close = np.log(prices.high / prices.low), np.log(prices.close / prices.open)
    np.testing.assert_allclose(measured.log_return, np.log(prices.close).diff(), atol=1e-14)
    np.testing.assert_allclose(
        measured.overnight_return, np.log(prices.open / prices.close.shift()), atol=1e-14
    )
    np.testing.assert_allclose(measured.parkinson, high_low**2 / 2.772588722)
    np.testing.assert_allclose(measured.garman_klass, high_low**2 / 2 - 0.386294361 * open_close**2)


def test_a_return_is_never_taken_across_missing_months(home):
    for piece in (daily_prices(100)[:30], daily_prices(100)[70:]):
        home("ingest", home.file("abc.csv", piece))
    measured = home.sql("FROM daily_measures ORDER BY date")
    assert np.flatnonzero(measured.log_return.isna()).tolist() == [0, 30]
    assert "days are missing" in measured.flag[30]


def test_a_calendar_tells_missing_days_from_holidays_that_were_filled_in(home):
    closes = (
        daily_prices(19, start="2024-06-03")
        .set_index("date")
        .close.drop(["2024-06-11", "2024-06-12", "2024-06-19"])
    )
    weekends_and_holiday = ["2024-06-08", "2024-06-09", "2024-06-19"]
    filled = closes.reindex(sorted([*closes.index, *weekends_and_holiday])).ffill()
    home("ingest", home.file("abc.csv", filled.reset_index()), "--calendar", "XNYS")
    measured = home.sql("SELECT date::VARCHAR AS date, log_return FROM daily_measures ORDER BY date")
    assert measured.date.tolist() == closes.index.tolist()
    assert measured.date[measured.log_return.isna()].tolist() == ["2024-06-03", "2024-06-13"]


def test_a_few_rows_on_a_new_basis_make_no_false_return(home):
    closes = daily_prices(40)[["date", "close"]]
    halved = closes.assign(close=closes.close / 2)
    home("ingest", home.file("abc.csv", closes[:39]))
    assert "multiplied by 0.5" in home("ingest", home.file("abc.csv", halved[-5:])).err
    assert home.value("SELECT count(*) FROM revisions") == 39
    measured = home.sql("FROM daily_measures ORDER BY date")
    np.testing.assert_allclose(measured.log_return, np.log(closes.close).diff(), atol=1e-14)


@pytest.mark.slow
def test_a_close_beside_realized_measures_gives_way_to_full_prices(new_home):
    prices = daily_prices(30)
    for name, order in (("first", 1), ("last", -1)):
        home = new_home(name)
        beside_rv = prices[["date"]].assign(close=prices.close + 0.01, rv=1e-4)
        for rows in (prices, beside_rv)[::order]:
            home("ingest", home.file("abc.csv", rows))
        assert home.sql("FROM daily_prices ORDER BY date").close.tolist() == prices.close.tolist()
        assert home.value("SELECT count(rv) FROM daily_measures") == 30


@pytest.mark.slow
def test_replace_takes_back_a_row_and_the_forecast_made_from_it(home):
    home.configure('models = ["ewma"]')
    closes = daily_prices(40)[["date", "close"]]
    home("run", home.file("abc.csv", closes), home.file("other.csv", closes))
    assert "1 removed" in home("run", home.file("abc.csv", closes[:39]), "--replace").err
    latest = home.sql(
        "SELECT DISTINCT symbol, origin_date::VARCHAR, is_current FROM latest_forecasts ORDER BY 1"
    )
    assert latest.to_numpy().tolist() == [["ABC", closes.date[38], True], ["OTHER", closes.date[39], True]]
    assert home.value("SELECT count(*) FROM revisions WHERE table_name = 'daily_prices'") == 1
    assert home.value("SELECT count(*) FROM superseded_forecasts") == 6


def test_two_instruments_in_files_of_one_name_are_not_merged(home):
    first = home.file("a/prices.csv", daily_prices(30))
    second = home.file("b/prices.csv", daily_prices(30)[["date"]].assign(close=40.0))
    assert "two instruments" in home("ingest", first, second, expect=1).err
    assert home.value("SELECT min(close) FROM daily_prices") > 80


def test_a_later_file_of_the_same_name_must_hold_the_same_instrument(home):
    prices, other = (daily_prices(60, seed)[["date", "close"]] for seed in (0, 1))
    home("ingest", home.file("prices.csv", prices))
    unrelated = home.file("b/prices.csv", other.assign(close=other.close / 3)[20:])
    assert "PRICES is stored with unrelated prices" in home("ingest", unrelated, expect=1).err
    assert home.sql("FROM daily_prices ORDER BY date").close.tolist() == prices.close.tolist()

    halved = prices.assign(close=(prices.close / 2).round(2))
    assert "adjusted anew" in home("ingest", home.file("prices.csv", halved[20:])).err
    home("ingest", unrelated, "--replace")
    assert home.value("SELECT count(*) FROM daily_prices") == 40


def test_thin_days_are_marked_and_the_overnight_return_is_apart(home):
    days = [bars(f"2024-06-{day:02}", seed=day) for day in (3, 4, 5, 6, 7, 11)]
    days[2] = days[2][:10]
    home("ingest", home.file("abc.csv", pd.concat(days)))
    measured = home.sql("FROM daily_measures ORDER BY date")
    assert measured.rv_status.tolist() == ["measured"] * 2 + ["too_few_bars"] + ["measured"] * 3
    assert measured.loc[2, ["log_return", "rv", "bv", "jump", "parkinson"]].isna().all()
    assert measured.overnight_return[1] == pytest.approx(np.log(days[1].open[0] / days[0].close[77]))
    assert measured.log_return[3] == pytest.approx(np.log(days[3].close[77] / days[1].close[77]))
    # After an unfinished day, and after a missing one, more than a night has passed.
    assert measured.overnight_return.notna().tolist() == [False, True, False, False, True, False]
    np.testing.assert_allclose(measured.jump, np.maximum(measured.rv - measured.bv, 0))


def test_bars_in_instalments_give_the_measures_of_bars_at_once(new_home):
    every = pd.concat(
        [bars(day, seed=i) for i, day in enumerate(pd.bdate_range("2024-04-01", periods=30).date)]
    )
    whole, pieces = new_home("whole"), new_home("pieces")
    whole("ingest", whole.file("abc.csv", every))
    for part in (every[400:1500], every[1500:], every[:400]):  # cut in mid-session, the oldest last
        pieces("ingest", pieces.file("abc.csv", part))
    pd.testing.assert_frame_equal(
        *(home.sql("FROM daily_measures ORDER BY date") for home in (whole, pieces))
    )


def test_a_bad_file_stops_no_other_and_the_run_says_so(home):
    good, bad = home.file("in/good.csv", daily_prices(30)), home.file("in/bad.csv", "date,close\nsoon,1\n")
    outcome = home("ingest", good.parent, expect=1)
    assert f"error: {bad}: line 2: date 'soon' is no date" in outcome.err
    assert "GOOD" in outcome.out
    assert home.value("SELECT count(*) FROM daily_measures") == 30
    assert home.value("SELECT status FROM runs") == "partial"


def test_a_file_of_mostly_impossible_rows_leaves_the_warehouse_as_it_was(home):
    home("ingest", home.file("abc.csv", daily_prices(30)))
    before = home.sql("FROM daily_prices")
    swapped = daily_prices(30, seed=1).rename(columns={"high": "low", "low": "high"})
    assert "line 2: high is below low" in home("ingest", home.file("abc.csv", swapped), expect=1).err
    pd.testing.assert_frame_equal(home.sql("FROM daily_prices"), before)
    assert home.sql("FROM runs ORDER BY started_at").status.tolist() == ["completed", "failed"]


def test_a_symbol_stays_text_everywhere(home):
    name = "=cmd|'; DROP TABLE runs; -- {0} \x1b[31m%s"
    prices = daily_prices(30).assign(symbol=name)
    prices.loc[3, "close"] = -1
    outcome = home("run", home.file("{odd} [name]*.csv", prices), "--format", "csv")
    assert outcome.out.splitlines()[1].startswith("'=cmd|")
    assert "\x1b" not in outcome.err + home("status").out
    assert json.loads(home("sql", "SELECT symbol FROM quarantine", "--format", "json").out) == [
        {"symbol": name}
    ]


@pytest.mark.slow
def test_a_feed_is_read_when_it_changes_and_cannot_undo_a_correction(home):
    prices = daily_prices(40)
    home.configure('models = ["ewma"]\n[[feeds]]\npath = "../feed"\nsymbol = "X"\n')
    home.file("feed/a.csv", prices[:30])
    home("daily")
    home("ingest", home.file("x.csv", prices[["date"]][5:6].assign(close=99.0)))
    home.file("feed/b.csv", prices[30:])
    home("daily")
    assert home.sql("FROM daily_prices ORDER BY date").close.tolist() == [
        *prices.close[:5],
        99,
        *prices.close[6:],
    ]
    assert home.value("SELECT count(DISTINCT origin_date) FROM forecasts") == 11


@pytest.mark.published
def test_spy_measures_agree_with_those_published_independently(home, data):
    home("ingest", data / "intraday" / "spy_5min_2018_2020.parquet")
    ours = home.sql("FROM daily_measures").set_index("date")
    published = pd.read_csv(data / "realized" / "spyrm_2014_2019.csv", index_col="date", parse_dates=True)
    both = ours.dropna(subset="rv").join(published, how="inner")
    assert len(both) > 450
    for name, theirs in (("rv", "RV5"), ("bv", "BPV5")):
        assert np.corrcoef(np.log(both[name]), np.log(both[theirs]))[0, 1] > 0.99
        assert (both[name] / both[theirs]).median() == pytest.approx(1, abs=0.03)
    # The file has 693 full days, 8 half days and 55 days that lack their first hour.
    assert ours.rv_status.value_counts().to_dict() == {"measured": 701, "too_few_bars": 55}
