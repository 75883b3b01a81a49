"""Every model, and a symbol's implied series, through the flows. All data are simulated."""

import numpy as np
import pytest

import volmodels as vm
from tests.simulated import daily_prices, with_measures
from volmodels.registry import MODELS

pytestmark = pytest.mark.slow

KEY = ["model", "target", "origin_date", "horizon"]
LINKED = 'models = ["implied"]\nhorizons = [5]\n[symbol.ABC]\nimplied = "{}"\n'


def market(days):
    """A symbol's prices and measures, and its implied volatility."""
    frame, random = with_measures(daily_prices(days)), np.random.default_rng(1)
    frame["bv"] = frame.rv * random.lognormal(-0.1, 0.15, days)
    frame["rq"] = frame.rv**2 * random.lognormal(0.3, 0.3, days)
    frame["rv_down"] = frame.rv * random.beta(10, 10, days)
    return frame.drop(columns="iv"), frame[["date", "iv"]]


def stored(home):
    return home.sql("SELECT target, variance FROM latest_forecasts WHERE symbol = 'ABC' ORDER BY 1").variance


def test_every_model_forecasts_live_what_it_forecasts_in_the_backtest(home):
    prices, implied = market(330)
    variants = {
        "range_har": 'kind = "log_har"\nmeasure = "parkinson"',
        "har_iv": 'kind = "har"\nregressors = ["implied"]\nmethod = "wls"',
        "trader": 'kind = "moving_average"\npremium = true',
        "by_error": 'kind = "garch"\ncriterion = "forecast_error"',
        "sv": "draws = 100\nburn_in = 100",
    }
    names = sorted({*MODELS, *variants})
    home.configure(
        f"models = {names}\nhorizons = [1, 5]\n[backtest]\nmin_window = 280\n[symbol.ABC]\nimplied = 'VOL'\n"
        + "".join(f"[model.{name}]\n{settings}\n" for name, settings in variants.items())
    )
    home("ingest", home.file("abc.csv", prices), home.file("vol.csv", implied))
    for day in ("2016-03-01", "2016-03-04"):  # the month's estimation, and days that are filtered
        home("daily", "--as-of", day)
    live = home.sql("FROM forecasts WHERE symbol = 'ABC'").set_index(KEY)
    home("monthly")
    tested = home.sql("FROM backtest_forecasts WHERE symbol = 'ABC'").set_index(KEY)

    assert live.index.is_unique and tested.index.is_unique
    assert sorted(set(live.index.get_level_values("model"))) == names
    assert set(live.status) == {"ok"}
    np.testing.assert_allclose(live.variance, tested.variance[live.index], rtol=1e-8)
    served = live.reset_index().groupby("model").target.agg(set)
    assert served["trader"] == {"implied"}
    assert served["range_har"] == served["implied"] == served["harq"] == {"close_to_close", "realized"}
    assert served["log_arfima"] == served["arma"] == {"close_to_close", "realized", "implied"}
    assert set(home.sql("FROM leaderboard WHERE symbol = 'ABC'").model) == set(names)


def test_a_model_of_ranges_is_scaled_to_the_returns(home):
    prices = daily_prices(300)
    home.configure('models = ["log_har"]\nhorizons = [5]\n[model.log_har]\nmeasure = "parkinson"')
    home("run", home.file("abc.csv", prices))
    ranges, squares = np.log(prices.high / prices.low) ** 2, np.log(prices.close).diff() ** 2
    expected = vm.fit("log_har", realized=ranges).forecast(5).mean() * squares.sum() / ranges[1:].sum()
    assert stored(home).tolist() == pytest.approx([expected])


def test_forecasts_follow_the_implied_series_that_a_symbol_names(home):
    prices, implied = market(300)
    prices, returns = prices[["date", "close"]], np.log(prices.close).diff()[1:]
    revised = implied.assign(iv=implied.iv.mask(implied.index == 299, implied.iv * 1.1))
    other = implied.assign(iv=np.sqrt(16 * implied.iv))

    def expected(series):
        return pytest.approx([vm.fit("implied", returns, implied=series.iv).forecast(5).mean()], rel=1e-6)

    home.configure(LINKED.format("VOL"))
    home("ingest", home.file("abc.csv", prices), home.file("vol.csv", implied), home.file("other.csv", other))
    home("daily")
    assert stored(home).tolist() == expected(implied)
    home("ingest", home.file("vol.csv", revised))
    home("daily")
    assert stored(home).tolist() == expected(revised)
    home.configure(LINKED.format("OTHER"))
    home("daily")
    assert stored(home).tolist() == expected(other)

    home.configure(LINKED.format("VLO"))
    assert "no implied volatility named 'VLO'; it has OTHER, VOL" in home("daily", expect=1).err
    assert stored(home).empty


def test_a_forecast_that_the_model_finds_absurd_is_a_fallback(home):
    prices, _ = market(300)
    prices.loc[299, ["rv", "bv", "rv_down", "rq"]] *= [40, 40, 40, 40_000]
    home.configure('models = ["harq"]\nhorizons = [1]')
    home("ingest", home.file("abc.csv", prices[:299]))
    home("daily")
    home("run", home.file("abc.csv", prices))
    rows = home.sql("FROM forecasts WHERE target = 'realized' ORDER BY origin_date")
    assert rows.status.tolist() == ["ok", "fallback"]
    assert rows.variance[1] == pytest.approx(prices.rv[-22:].mean())
