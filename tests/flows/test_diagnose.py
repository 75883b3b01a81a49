"""The diagnostics of the monthly flow, through the command line. All prices are simulated."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import acf

from tasks.analysis.diagnose import Diagnose
from tests.simulated import daily_prices, with_measures
from volmodels.stats.persistence import local_whittle

pytestmark = pytest.mark.slow

SETTINGS = 'models = ["ewma"]\nhorizons = [1]'


def prices_of(returns):
    dates = pd.bdate_range("2015-01-01", periods=len(returns))
    return pd.DataFrame({"date": dates, "close": 100 * np.exp(np.cumsum(returns))})


def stored(home, columns="* EXCLUDE (run_id)"):
    return {
        table: home.sql(f"SELECT {columns} FROM {table} ORDER BY ALL").to_csv() for table in Diagnose.writes
    }


def test_each_symbol_gets_the_diagnostics_that_its_data_allow(home):
    full = with_measures(daily_prices(400))
    shifting = np.random.default_rng(0).normal(0, np.repeat([0.01, 0.03], 300))
    home.configure(SETTINGS)
    home.file("in/full.csv", full)
    home.file("in/iv.csv", full[["date", "iv"]])
    home.file("in/short.csv", full[["date", "close"]][:200])
    home.file("in/seesaw.csv", prices_of(np.tile([0.01, -0.01], 200)))
    home("ingest", home.file("in/shift.csv", prices_of(shifting)).parent)
    assert "fewer than 250 days for 1 symbol (SHORT)" in home("monthly").err

    memory = home.sql("FROM memory_estimates").set_index(["symbol", "series", "method"]).sort_index()
    assert memory.groupby(["symbol", "series"]).size().to_dict() == {
        ("FULL", "abs_return"): 3,
        ("FULL", "log_implied"): 3,
        ("FULL", "log_rv"): 3,
        ("IV", "log_implied"): 3,
        ("SHIFT", "abs_return"): 3,
    }
    assert memory.d["FULL", "log_rv", "local_whittle"] == pytest.approx(
        local_whittle(np.log(full.rv.to_numpy())).d
    )
    assert list(memory.std_error.isna()) == [False, False, True] * 5
    assert home.value(
        "SELECT autocorrelation_sum FROM autocorrelation_sums "
        "WHERE symbol = 'SHIFT' AND series = 'squared_return'"
    ) == pytest.approx(acf(shifting[1:] ** 2, nlags=100)[1:].sum())

    (found,) = home.sql("FROM break_dates WHERE symbol = 'SHIFT'").itertuples()
    assert abs(found.break_date - prices_of(shifting).date[300]) < pd.Timedelta(days=14)
    assert [found.volatility_before, found.volatility_after] == pytest.approx([0.16, 0.48], rel=0.1)
    assert home.value("SELECT bool_and(success) FROM quality_checks WHERE stage = 'diagnose'")

    before = stored(home, "*")
    home("monthly")
    assert stored(home, "*") == before


def test_a_diagnosis_sees_nothing_later_and_follows_revised_prices(new_home):
    prices = daily_prices(400)[["date", "close"]]
    revised = prices.assign(close=prices.close.mask(prices.index == 100, prices.close * 1.03))
    live, fresh = new_home("live"), new_home("fresh")
    for home in (live, fresh):
        home.configure(SETTINGS)

    live("ingest", live.file("first/abc.csv", prices))
    live("monthly", "--as-of", prices.date[299])
    assert live.value("SELECT max(observations) FROM memory_estimates") == 299
    live("run", live.file("second/abc.csv", revised))
    live("monthly")

    for days in (300, 400):
        fresh("ingest", fresh.file(f"{days}/abc.csv", revised[:days]))
        fresh("monthly")
    assert stored(live) == stored(fresh)
    assert live.value("SELECT count(*) FROM diagnoses") == 2
    assert live.value("SELECT count(*) FROM revisions WHERE table_name = 'memory_estimates'") == 3


def test_an_estimate_that_does_not_exist_is_quarantined(home):
    """Absolute returns that follow one slow wave have no power at the other frequencies."""
    wave = 0.01 * (2 + np.sin(2 * np.pi * np.arange(401) / 400)) * (-1.0) ** np.arange(401)
    home.configure(SETTINGS)
    home("ingest", home.file("wave.csv", prices_of(wave)))
    home("monthly")
    assert "d cannot be estimated" in list(home.sql("FROM quarantine WHERE stage = 'diagnose'").reason)
    assert "local_whittle" not in list(home.sql("FROM memory_estimates").method)
    assert home.value("SELECT count(*) FROM autocorrelation_sums") == 3
