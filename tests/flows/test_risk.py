import json

import numpy as np
import pandas as pd
import pytest

from tests.simulated import daily_prices, with_measures
from tests.warehouse.homes import release_of_format
from volmodels import risk
from warehouse.files import writing

pytestmark = pytest.mark.slow

KEY = "symbol, model, method, origin_date, horizon, level"
FIGURES = ["value_at_risk", "expected_shortfall", "short_value_at_risk", "short_expected_shortfall"]
EVIDENCE = ("risk_backtest_forecasts", "risk_scores", "risk_capital", "risk_tails")


def log_returns(days):
    return np.log(days.close).diff().set_axis(pd.to_datetime(days.date)).dropna()


def test_daily_stores_catches_up_and_revises(home):
    days = daily_prices(330)[["date", "close"]]
    home.configure('models = ["gjr", "ewma"]')
    home("run", home.file("abc.csv", days[:320]))

    stored = home.sql("FROM risk_forecasts").set_index(["method", "horizon", "level"]).sort_index()
    expected = risk.forecast("gjr", log_returns(days[:320]))
    assert set(stored.model) == {"gjr"}
    pd.testing.assert_frame_equal(stored[expected.columns], expected, rtol=1e-9, check_index_type=False)
    assert home.value("SELECT bool_and(success) FROM quality_checks WHERE stage = 'risk'")

    (line,) = (row for row in json.loads(home("risk", "--position", "short", "--format", "json").out)
               if (row["horizon"], row["level"]) == (10, 0.99))  # fmt: skip
    assert line["value_at_risk"] == pytest.approx(expected.short_value_at_risk["evt", 10, 0.99])
    assert f"{expected.value_at_risk['evt', 1, 0.99]:.2%}" in home("risk").out
    assert "'XYZ'" in home("risk", "--symbols", "XYZ", expect=2).err

    home("run", home.file("abc.csv", days))
    caught_up = home.sql(f"FROM risk_forecasts ORDER BY {KEY}")
    assert caught_up.groupby("origin_date").size().tolist() == [16] * 11
    home("daily")
    assert home.sql(f"FROM risk_forecasts ORDER BY {KEY}").equals(caught_up)

    days.loc[325, "close"] *= 0.97
    home("run", home.file("abc.csv", days))
    revised = home.sql(f"FROM risk_forecasts ORDER BY {KEY}")
    is_before = caught_up.origin_date < days.date[325]
    assert revised[is_before].equals(caught_up[is_before])
    is_replaced = revised.run_id != caught_up.run_id
    assert is_replaced[~is_before & (caught_up.method == "evt")].all()
    superseded = home.sql(f"FROM superseded_risk_forecasts ORDER BY {KEY}")
    np.testing.assert_array_equal(superseded[FIGURES], caught_up[is_replaced][FIGURES])
    assert home.sql("FROM latest_risk").is_current.tolist() == [True] * 16


def test_the_backtest_is_the_live_figures_and_extends_to_what_a_fresh_one_gives(new_home):
    days = with_measures(daily_prices(560)).drop(columns="iv")
    settings = (
        'models = ["garch", "log_har", "auto"]\nhorizons = [1]\n[risk]\nmodels = ["auto", "garch", "log_har"]'
    )
    home, fresh = new_home("home"), new_home("fresh")
    home.configure(settings)
    home("ingest", home.file("abc.csv", days))
    home("monthly", "--as-of", "2017-01-02")  # the first day of a month, on which the backtest estimates too
    home("daily")
    days.loc[515, "close"] *= 1.001
    days.loc[515, "high"] *= 1.01
    home("ingest", home.file("abc.csv", days))
    home("daily")
    published = home.sql("FROM risk_forecasts")  # `monthly` estimates the newest day anew
    home("monthly")

    both = published.merge(home.sql("FROM risk_backtest_forecasts"), on=KEY.split(", "), suffixes=("", "_1"))
    assert len(both) == 3 * 16 * (days.date >= "2017-01-02").sum()
    np.testing.assert_allclose(both[FIGURES], both[[f"{name}_1" for name in FIGURES]], rtol=1e-8)
    assert both.fit_date.equals(both.fit_date_1)
    assert set(both.status) == {"ok"}

    fresh.configure(settings)
    fresh("ingest", fresh.file("abc.csv", days))
    fresh("monthly")
    for table in EVIDENCE:
        extended, whole = (each.sql(f"FROM {table} ORDER BY ALL") for each in (home, fresh))
        assert len(whole)
        pd.testing.assert_frame_equal(extended, whole, rtol=1e-8)

    returns, chosen = log_returns(days), "model = 'garch' AND method = 'filtered' AND level = 0.99"
    made = home.sql(f"FROM risk_backtest_forecasts WHERE {chosen} ORDER BY origin_date")
    one, ten = (made[made.horizon == horizon].set_index("origin_date") for horizon in (1, 10))
    np.testing.assert_allclose(ten.log_return, returns.rolling(10).sum().shift(-10)[249:], atol=1e-12)
    scores = home.sql(f"FROM risk_scores WHERE {chosen}").set_index(["horizon", "position"])
    tested = ten[::10].dropna()
    expected = risk.backtest(
        -tested.log_return, tested.short_value_at_risk, expected_shortfall=tested.short_expected_shortfall
    )
    for name in ("observations", "exceptions", "conditional_coverage_p_value", "joint_loss"):
        assert scores[name][10, "short"] == pytest.approx(expected[name])

    hits = -returns.shift(-1)[249:] > one.value_at_risk
    listed = home.sql(f"FROM risk_exceptions WHERE {chosen} AND horizon = 1 AND position = 'long'")
    assert sorted(listed.origin_date) == hits.index[hits].tolist()
    assert scores.exceptions[1, "long"] == hits.sum() > 0
    capital = home.sql(f"FROM risk_capital WHERE {chosen[:-17]} AND position = 'long' ORDER BY date").iloc[-1]
    assert (capital.date, capital.exceptions) == (returns.index[-1], hits[-251:-1].sum())
    multiplier = risk.traffic_light(capital.exceptions).multiplier
    assert capital.capital_charge == pytest.approx(multiplier * ten.value_at_risk[-60:].mean())
    assert f"{capital.capital_charge:.1%}" in home("risk", "--methods", "filtered").out


def test_a_symbol_that_hardly_trades_gets_fallbacks_and_one_without_rv_the_next_model(home):
    days = daily_prices(200)[["date", "close"]]
    home.configure('models = ["har", "ewma"]')
    idle = days.assign(close=100.0 + (days.index // 25) % 2)
    home("run", home.file("idle.csv", idle), home.file("abc.csv", days), home.file("new.csv", days[:50]))
    rows = home.sql("FROM risk_forecasts")
    assert set(zip(rows.symbol, rows.model, strict=True)) == {("ABC", "ewma"), ("IDLE", "ewma")}
    assert set(rows.status[rows.symbol == "ABC"]) == {"ok"}
    assert set(rows.status[(rows.symbol == "IDLE") & (rows.method == "evt")]) == {"fallback"}
    assert (rows[FIGURES] > 0).all(axis=None)
    assert "fallback stands in" in home("risk").out


def test_historical_simulation_sees_a_crash_on_a_day_without_realized_variance(home):
    days = with_measures(daily_prices(200))[["date", "close", "rv"]]
    days.loc[180:, "close"] *= 0.9
    days.loc[180, "rv"] = np.nan
    home.configure('models = ["har"]')
    home("run", home.file("abc.csv", days))
    stored = (
        "SELECT value_at_risk FROM latest_risk WHERE method = 'historical' AND horizon = 1 AND level = 0.99"
    )
    assert home.value(stored) == pytest.approx(np.quantile(-log_returns(days), 0.99, method="weibull"))


def test_a_warehouse_from_before_risk_asks_for_a_run(home):
    with release_of_format(9), writing(home.path):
        pass
    assert "there is no VaR" in home("risk", expect=2).err


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("levels = [99.0]", "such as 0.99"),
        ('methods = ["garch"]', "each method must be one of"),
        ('models = ["sv"]', "'sv' is not among the models run"),
        ("horizon = [5]", "did you mean horizons"),
    ],
)
def test_wrong_settings_are_named(home, setting, message):
    home.configure(f"[risk]\n{setting}")
    assert message in home("daily", expect=2).err


def test_a_bad_print_counts_on_its_own_day_and_on_no_later_one(home):
    days = daily_prices(300)[["date", "close"]]
    days.loc[290, "close"] *= 0.55
    home.configure('models = ["ewma"]\nhorizons = [1]')
    home("run", home.file("abc.csv", days[:290]))
    home("run", home.file("abc.csv", days[:291]))
    published = home.sql(f"FROM risk_forecasts ORDER BY {KEY}")
    home("run", home.file("abc.csv", days))
    home("monthly")

    assert home.sql(f"FROM risk_forecasts WHERE origin_date <= '{days.date[290]}' ORDER BY {KEY}").equals(
        published
    )
    for table in ("risk_forecasts", "risk_backtest_forecasts"):
        made = home.sql(f"FROM {table} WHERE method = 'parametric' AND horizon = 1 AND level = 0.99")
        assert made.origin_date[made.value_at_risk > 0.1].tolist() == [pd.Timestamp(days.date[290])]
