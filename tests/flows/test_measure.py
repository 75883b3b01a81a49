import numpy as np
import pandas as pd
import pytest

from tests.simulated import sessions_of_bars

pytestmark = pytest.mark.slow

TABLES = ("daily_measures", "intraday_jumps", "realized_variances")
BARS = ("--symbol", "ABC", "--calendar", "XNYS", "--stamp", "end")


def stored(home):
    return {table: home.sql(f"FROM {table} ORDER BY ALL").to_csv() for table in TABLES}


def with_jumps(bars, *rows):
    for row in rows:
        bars.loc[row, ["close", "low"]] *= 0.98
        bars.loc[row + 1 :, ["open", "high", "low", "close"]] *= 0.98
    return bars


def test_a_jump_is_timed_and_its_day_marked_and_pieces_change_nothing(new_home, monkeypatch):
    whole, stepwise = new_home("whole"), new_home("stepwise")
    bars = with_jumps(sessions_of_bars(90, 2), 195 * 20 + 49, 195 * 85 + 99)
    whole("ingest", whole.file("all.csv", bars), *BARS)
    jumps = whole.sql("FROM intraday_jumps JOIN daily_measures USING (symbol, date) ORDER BY ts")
    assert jumps.ts.tolist() == bars.ts[[195 * 20 + 49, 195 * 85 + 99]].tolist()
    assert jumps.is_jump_day.all()
    assert jumps.signed_jump.to_numpy() == pytest.approx(-4e-4, rel=0.25)
    signature = whole.sql("FROM volatility_signature ORDER BY grid_minutes").set_index("grid_minutes")
    assert signature.index.tolist() == [2, 10, 30, 60]
    assert signature.volatility[2] == pytest.approx(np.sqrt(252 * (1e-4 + 8e-4 / 90)), rel=0.02)

    monkeypatch.setattr("tasks.data.measure.measure.BARS_PER_PIECE", 4000)
    monkeypatch.setattr("tasks.data.measure.sessions.DAYS_AT_ONCE", 21)
    for part in (bars[: 195 * 85 + 30], bars[195 * 85 + 30 :]):
        stepwise("ingest", stepwise.file("part.csv", part), *BARS)
    assert stored(stepwise) == stored(whole)


def test_a_changed_setting_measures_again_and_a_wrong_one_is_named(home):
    bars = sessions_of_bars(25)
    home.configure('models = ["ewma"]')
    home("run", home.file("abc.csv", bars), *BARS)
    home.configure('models = ["ewma"]\n[measures]\ngrid_minutes = 1')
    home("daily")
    expected = (np.log(bars.close / bars.open) ** 2).to_numpy().reshape(25, -1).sum(axis=1)
    assert home.sql("FROM daily_measures ORDER BY date").rv.to_numpy() == pytest.approx(expected)
    assert home.value("SELECT count(*) FROM superseded_forecasts") > 0
    home.configure("[measures]\ngrid_minutes = 0")
    assert "measures.grid_minutes: expected a whole number of seconds" in home("daily", expect=2).err


def test_a_warehouse_from_before_these_measures_gains_them_and_keeps_its_forecasts(home):
    from warehouse.files import writing

    home.configure('models = ["ewma"]')
    home("run", home.file("abc.csv", sessions_of_bars(25, 5)), *BARS)
    expected, forecasts = stored(home), home.sql("FROM forecasts ORDER BY ALL")
    with writing(home.path) as db:  # as the migration leaves it
        db.execute(
            """UPDATE daily_measures SET rq = NULL, rk = NULL, yang_zhang = NULL;
               DELETE FROM realized_variances; UPDATE ledger SET settings = NULL WHERE stage = 'measure'"""
        )
    home("ingest", home.file("other.csv", "date,close\n2024-01-02,10\n2024-01-03,11\n"))
    assert (
        home.sql("FROM daily_measures WHERE symbol = 'ABC' ORDER BY ALL").to_csv()
        == expected["daily_measures"]
    )
    assert stored(home)["realized_variances"] == expected["realized_variances"]
    assert home.sql("FROM latest_forecasts").is_current.all()
    pd.testing.assert_frame_equal(home.sql("FROM forecasts ORDER BY ALL"), forecasts)


@pytest.mark.published
def test_measures_agree_with_those_of_oxford_man_and_spyrm(home, data):
    def compare(symbol, file, pairs):
        ours = home.sql(f"FROM daily_measures WHERE symbol = '{symbol}' AND rv > 0").set_index("date")
        theirs = pd.read_csv(data / "realized" / file, index_col="date", parse_dates=True)
        both = ours.join(theirs.add_prefix("their_"), how="inner")
        assert len(both) > 450
        for name, (published, least_correlation) in pairs.items():
            ratios = both[name] / both[f"their_{published}"]
            assert np.log(both[name]).corr(np.log(both[f"their_{published}"])) > least_correlation
            assert ratios.median() == pytest.approx(1, abs=0.07)

    hours = ("--calendar", "XNYS", "--timezone", "America/New_York")
    home("ingest", data / "intraday" / "spxusd_1min_2018_2019.parquet", "--symbol", "SPX", *hours)
    home("ingest", data / "intraday" / "spy_5min_2018_2020.parquet", "--symbol", "SPY")
    spy = home.sql("SELECT date, rq FROM daily_measures WHERE symbol = 'SPY' AND rq > 0").set_index("date").rq
    roots = pd.read_csv(data / "realized" / "spyrm_2014_2019.csv", index_col="date", parse_dates=True).RQ5
    assert np.log(spy).corr(np.log(roots)) > 0.999  # theirs is a multiple of the square root
    compare("SPY", "spyrm_2014_2019.csv", {"medrv": ("medRV5", 0.999), "rk": ("RK5", 0.97)})
    oxford_man = {"rv": ("rv5", 0.99), "bv": ("bv", 0.99), "rv_down": ("rsv", 0.99)}
    oxford_man |= {
        "rv_subsampled": ("rv5_ss", 0.98),
        "rk": ("rk_parzen", 0.98),
        "tsrv": ("rk_twoscale", 0.98),
    }
    compare("SPX", "oxfordman_spx_2000_2019.csv", oxford_man)
