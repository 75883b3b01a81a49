"""Portfolios through the command line, on simulated prices."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from flows.config import load_config
from tasks.core.problems import UsageError
from tests.simulated import sessions_of_bars
from tests.volmodels import simulated_panels as simulated
from volmodels import multivariate

pytestmark = pytest.mark.slow

BASE = 'models = ["garch"]\nhorizons = [5]\n[risk]\nmethods = ["filtered", "parametric"]\nlevels = [0.99]\n'
MIX = "[portfolio.MIX]\nweights = {C = 0.5, A = 0.8, B = -0.3}\n"
WEIGHTS = np.array([0.8, -0.3, 0.5])
LIVE = (
    "portfolio_fits",
    "portfolio_forecasts",
    "portfolio_correlations",
    "portfolio_variance_shares",
    "portfolio_risk",
)


def prices_of(returns, names="ABC"):
    dates = pd.bdate_range("2021-01-04", periods=len(returns), name="date")
    return 100 * np.exp(pd.DataFrame(np.cumsum(np.asarray(returns), axis=0) / 100, dates, list(names)))


def read(home, prices, command="run", expect=0):
    rows = prices.melt(var_name="symbol", value_name="close", ignore_index=False).dropna().reset_index()
    return home(command, home.file("prices.csv", rows), expect=expect)


def live(home, where="true"):
    return {
        name: home.sql(f"SELECT * EXCLUDE (run_id) FROM {name} WHERE {where} ORDER BY ALL")
        for name in LIVE[1:]
    }


@pytest.fixture
def prices():
    """B starts late, and each has holidays of its own."""
    prices = prices_of(simulated.dcc(420))
    prices.iloc[:30, 1] = prices.iloc[15::25, 0] = prices.iloc[7::31, 2] = np.nan
    return prices


def test_the_daily_flow_stores_the_models_own_figures_once(home, prices):
    home.configure(BASE + MIX)
    outcome = read(home, prices)
    assert "portfolio MIX from" in outcome.err
    assert "MIX" in outcome.out

    returns = np.log(prices.dropna()).diff().dropna()
    stored = home.sql("SELECT log_return FROM daily_measures WHERE symbol = 'MIX' ORDER BY date").log_return
    assert stored.to_numpy() == approx(np.log(1 + (np.exp(returns) - 1) @ WEIGHTS).to_numpy())
    assert home.value("SELECT count(*) FROM risk_forecasts WHERE symbol = 'MIX' AND model = 'garch'") == 4

    fit, where = multivariate.fit("dcc", returns), "WHERE model = 'dcc'"
    pairs = home.sql(f"FROM portfolio_correlations {where} ORDER BY symbol, other_symbol")
    assert pairs.covariance.tolist() == approx(fit.forecast(1)[0][np.triu_indices(3)], rel=1e-4)
    parts = home.sql(
        f"FROM portfolio_contributions {where} AND horizon = 10 AND method = 'parametric' ORDER BY symbol"
    )
    expected = fit.risk(WEIGHTS, horizon=10, method="parametric")
    assert parts.value_at_risk.tolist() == approx(expected.value_at_risk.tolist(), rel=2e-3)
    total = home.sql(f"FROM latest_portfolio_risk {where} AND horizon = 10 AND method = 'parametric'").iloc[0]
    for name in ("volatility", "value_at_risk", "expected_shortfall"):
        assert parts[name].sum() == approx(total[name], rel=1e-12)
    days_a_year = 252 * len(returns) / prices[returns.index[0] :].count().max()
    assert total.volatility == approx(expected.volatility.sum() * np.sqrt(days_a_year / 10), rel=1e-3)
    assert total.is_current
    assert home.value("SELECT count(*) FROM quality_checks WHERE stage = 'portfolio' AND symbol = 'MIX'") > 10

    before = home.results()
    home("daily")
    assert home.results() == before


def test_results_follow_revisions_and_weights_but_never_later_data(new_home, prices):
    home, fresh, start = new_home("home"), new_home("fresh"), prices.index[380].date()
    home.configure(BASE + MIX)
    read(home, prices[:381])
    first = live(home)
    read(home, prices, command="ingest")
    assert not home.value("SELECT bool_or(is_current) FROM latest_portfolio_risk")
    home("daily")
    assert all(rows.equals(first[name]) for name, rows in live(home, f"origin_date = '{start}'").items())
    assert home.value("SELECT count(DISTINCT origin_date) FROM portfolio_risk") == len(prices[380:].dropna())
    assert home.value("SELECT count(*) FROM portfolio_fits WHERE model = 'dcc'") == 3

    published = home.value("SELECT count(*) FROM portfolio_risk")
    prices.iloc[395, 2] *= 1.01
    other = BASE + MIX.replace("0.8", "0.6")
    read(home, prices)
    replaced = "SELECT count(*) FROM revisions WHERE table_name = 'portfolio_risk' AND symbol = 'MIX'"
    assert home.value(replaced) == 8 * len(prices[395:].dropna())
    home.configure(other)
    home("daily")
    assert home.value(replaced) == 8 * len(prices[395:].dropna()) + published

    fresh.configure(other)
    read(fresh, prices, command="ingest")
    fresh("daily", "--as-of", start)
    fresh("daily")
    for name, rows in live(fresh).items():
        pd.testing.assert_frame_equal(rows, live(home)[name])


def test_the_backtest_is_extended_and_holds_what_was_published(new_home, prices):
    home, whole = new_home("home"), new_home("whole")
    for each in (home, whole):
        each.configure(BASE + "[backtest]\nmin_window = 100\n" + MIX)
        read(each, prices, command="ingest")
    home("monthly", "--as-of", "2022-06-01")
    home("daily")
    same = home.sql(
        """SELECT p.value_at_risk AS live, b.value_at_risk AS tested FROM portfolio_risk AS p
           JOIN risk_backtest_forecasts AS b USING (method, origin_date, horizon, level, fit_date)
           WHERE b.model = 'covariance_' || p.model"""
    )
    assert len(same) == 8
    assert same.live.tolist() == approx(same.tested.tolist())
    home("monthly")
    whole("monthly")
    for table in ("risk_backtest_forecasts", "risk_scores", "risk_capital"):
        extended, at_once = (
            each.sql(f"FROM {table} WHERE symbol = 'MIX' ORDER BY ALL") for each in (home, whole)
        )
        pd.testing.assert_frame_equal(extended, at_once)
        assert set(extended.model) == {"garch", "covariance_dcc", "covariance_ewma"}


def test_the_verdicts_on_other_weights_are_not_shown(home, prices):
    settings = 'models = ["ewma"]\nhorizons = [1]\nrisk.methods = ["parametric"]\nrisk.horizons = [1]\n'
    settings += "[portfolio.MIX]\nmodels = ['ewma']\n"

    def observations():
        printed = home("risk", "--symbols", "MIX", "--format", "csv").out
        return pd.read_csv(io.StringIO(printed)).groupby("model").observations.max()

    home.configure(settings + "weights = {A = 0.5, B = 0.5}")
    read(home, prices, command="ingest")
    home("monthly")
    assert observations().gt(100).to_dict() == {"covariance_ewma": True, "ewma": True}

    home.configure(settings + "weights = {A = 2, B = -1}")
    home("daily")
    assert observations().isna().to_dict() == {"covariance_ewma": True, "ewma": True}
    for table in ("risk_scores", "leaderboard"):
        assert home.sql(f"SELECT DISTINCT symbol FROM {table} ORDER BY 1").symbol.tolist() == ["A", "B", "C"]

    home("monthly")
    assert home.value("SELECT count(*) FROM leaderboard WHERE symbol = 'MIX'") == 1
    home("daily")
    assert observations().gt(100).to_dict() == {"covariance_ewma": True, "ewma": True}
    home.configure(settings + "weights = {A = 2, B = -1}\nmodel.ewma = {decay = 0.8}")
    home("daily")
    assert observations().isna().to_dict() == {"covariance_ewma": True, "ewma": False}

    home("ingest", home.file("a.csv", prices.A[-150:].dropna().rename("close").reset_index()), "--replace")
    home("monthly")
    assert observations().isna().to_dict() == {"covariance_ewma": True, "ewma": True}


def test_an_unknown_symbol_is_a_usage_error_that_blocks_nothing(home, prices):
    prices = prices.rename(columns={"A": "APPLE"})[-130:]
    home.configure(BASE + "[portfolio.MIX]\nweights = {APLE = 0.5, B = 0.5}")
    folder = home.file("in/apple.csv", prices.APPLE.dropna().rename("close").reset_index()).parent
    error = home("run", folder, expect=2).err
    assert "[portfolio.MIX]: no symbol 'APLE' in the warehouse (did you mean 'APPLE'?)" in error
    assert home.value("SELECT count(*) FROM latest_forecasts WHERE symbol = 'APPLE'") == 1

    home.configure(BASE + "[portfolio.MIX]\nweights = {APPLE = 0.5, B = 0.5}")
    home("run", home.file("b.csv", prices.B.rename("close").reset_index()))
    assert home.value("SELECT count(*) FROM latest_portfolio_risk") == 8


def test_a_portfolio_gives_way_to_prices_of_its_name_and_can_be_removed(home, prices):
    home.configure(BASE + MIX + MIX.replace("MIX", "OLD"))
    read(home, prices)
    home.configure(BASE + MIX)
    clash = prices[["A"]][-150:].rename(columns={"A": "MIX"})
    assert "there is a symbol named 'MIX'" in read(home, clash, expect=2).err
    days = (
        home.sql("SELECT symbol, count(*) AS days FROM daily_measures GROUP BY ALL").set_index("symbol").days
    )
    assert days["MIX"] == prices.A[-150:].count()
    assert "OLD" not in days
    assert home.value("SELECT count(*) FROM portfolio_risk WHERE portfolio = 'OLD'") == 8
    assert home.value("SELECT count(*) FROM latest_portfolio_risk WHERE portfolio = 'OLD'") == 0


def test_short_stale_and_staggered_holdings(home):
    prices = prices_of(simulated.staggered(900, closes=(6, 21, 21, 21)), ["EAST", "WEST", "NEW", "GONE"])
    prices.iloc[:-60, 2] = prices.iloc[-20:, 3] = np.nan
    sections = [
        f"[portfolio.WITH_{name}]\nweights = {{WEST = 0.5, {name} = 0.5}}\n"
        for name in ("EAST", "NEW", "GONE")
    ]
    home.configure(BASE + "as_symbol = false\n".join([*sections, "[portfolio.ONE]\nweights = {WEST = -1}"]))
    assert f"GONE ends on {prices.index[-21].date()}" in read(home, prices, expect=1).err

    fits = home.sql("FROM portfolio_fits WHERE model = 'dcc'").set_index("portfolio")
    assert fits.status.to_dict() == {
        "WITH_EAST": "ok",
        "WITH_NEW": "fallback",
        "WITH_GONE": "ok",
        "ONE": "ok",
    }
    assert fits.message["WITH_NEW"] == "it needs 100 common days"
    assert fits.early_closers.dropna().to_dict() == {"WITH_EAST": "EAST"}
    young = home.sql("FROM portfolio_forecasts WHERE portfolio = 'WITH_NEW' AND horizon = 1").set_index(
        "model"
    )
    assert (young.status["dcc"], young.variance["dcc"]) == ("fallback", young.variance["ewma"])
    across = "SELECT correlation FROM portfolio_correlations WHERE model = 'dcc' AND symbol = 'EAST'"
    assert home.value(f"{across} AND other_symbol = 'WEST'") == approx(0.7, abs=0.1)
    current = home.sql("SELECT DISTINCT portfolio FROM latest_portfolio_risk WHERE is_current ORDER BY 1")
    assert current.portfolio.tolist() == ["ONE", "WITH_EAST"]


def test_realized_covariance_and_the_models_that_need_it(home):
    first, other = (sessions_of_bars(130, minutes=5, seed=seed).set_index("ts") for seed in (0, 1))
    second = (first**0.6 * other**0.4).assign(
        high=lambda bars: bars[["open", "close"]].max(axis=1),
        low=lambda bars: bars[["open", "close"]].min(axis=1),
    )
    home.configure(BASE + '[portfolio.MIX]\nweights = {A = 0.5, B = 0.5}\nmodels = ["var_rv", "heavy"]')
    for cut in (-78 * 3, None):
        home.file("in/a.csv", first[:cut].reset_index())
        home("run", home.file("in/b.csv", second[:cut].reset_index()).parent, "--calendar", "XNYS")

    products = (np.log(first.close / first.open) * np.log(second.close / second.open)).groupby(
        first.index.date
    )
    stored = home.sql("FROM realized_covariances WHERE symbol <> other_symbol ORDER BY date")
    assert stored.covariance.tolist() == approx(products.sum().tolist())
    assert home.value(
        """SELECT max(abs(covariance / rv - 1)) FROM realized_covariances
           JOIN daily_measures USING (symbol, date) WHERE symbol = other_symbol"""
    ) == approx(0, abs=1e-9)
    assert home.value("SELECT count(rv) FROM daily_measures WHERE symbol = 'MIX'") == 129
    found = home.sql("FROM portfolio_correlations WHERE symbol <> other_symbol")
    assert found.correlation.tolist() == approx([0.6 / np.hypot(0.6, 0.4)] * 8, abs=0.1)
    assert set(home.sql("FROM portfolio_forecasts").status) == {"ok"}


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("weights = {A = 60, B = 40}", "shares of the value"),
        ("weights = {A = 0}", "not zero"),
        ("weights = {A = nan}", "finite"),
        ("weights = {BRK.B = 1}", 'needs quotes: "BRK.B"'),
        ("weights = {A = 1}\nmodls = []", "did you mean models"),
        ('weights = {A = 1}\nmodels = ["bek"]', "did you mean 'bekk'"),
        ('weights = {A = 1, B = 1, C = 1, D = 1}\nmodels = ["adc"]', "at most 3"),
        ("weights = {A = 1}\nmodel.ewma.decay = 2", "decay"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, section, message):
    (tmp_path / "volcast.toml").write_text(f"[portfolio.MIX]\n{section}")
    with pytest.raises(UsageError, match=message):
        load_config(tmp_path)
