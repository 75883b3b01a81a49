"""The extensions of HAR against statsmodels, simulated paths and published estimates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import volmodels as vm
from tests.market_data import arch_range_variance, arch_returns
from tests.volmodels.simulated import market

M = pd.DataFrame(market().columns)
NAMES = ["har", "log_har", "har_cj", "shar", "harq", "lhar", "hexp"]


def means(x):
    return [x.rolling(days).mean() for days in (1, 5, 22)]


def terms(name, m=M):
    v, continuous = m.rv, np.minimum(m.rv, m.bv)
    from_mean = pd.concat([pd.Series([v.mean()]), v])
    return {
        "har": means(v),
        "log_har": means(np.log(v)),
        "har_cj": means(continuous) + means(v - continuous),
        "shar": [v - m.rv_down, m.rv_down, *means(v)[1:]],
        "harq": [*means(v), (np.sqrt(m.rq) - np.sqrt(m.rq).mean()) * v],
        "lhar": means(np.log(v)) + [x.clip(upper=0) for x in means(m.returns)],
        "hexp": [from_mean.ewm(com=days, adjust=False).mean()[1:] for days in (1, 5, 25, 125)],
    }[name]


def fit(name, m=M, **settings):
    return vm.fit(
        name, m.returns, realized=m.drop(columns=["returns", "implied"]), implied=m.implied**0.5, **settings
    )


@pytest.mark.parametrize("regressors", [[], ["implied"]])
@pytest.mark.parametrize(
    ("name", "method"), [*((name, "ols") for name in NAMES), ("har", "wls"), ("harq", "wls")]
)
def test_estimates_equal_those_of_statsmodels(name, method, regressors):
    scale = np.log if name in ("log_har", "lhar") else pd.Series
    x = sm.add_constant(pd.concat([*terms(name), *(scale(M[each]) for each in regressors)], axis=1).shift())
    weights = M.rv.rolling(5).mean().shift()[22:] ** -2 if method == "wls" else 1.0
    size = x.abs().mean().to_numpy()
    peer = sm.WLS(scale(M.rv)[22:], x[22:] / size, weights).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    ours = fit(name, method=method, regressors=regressors)
    assert_allclose(ours.params, peer.params / size, rtol=1e-6)
    assert_allclose(ours.std_errors, peer.bse / size, rtol=1e-6)
    assert ours.loglik == pytest.approx(peer.llf)


def test_hexp_forecasts_carry_its_averages_forward():
    ours, averages = fit("hexp"), np.array([x.iloc[-1] for x in terms("hexp")])
    for forecast in ours.forecast(60):
        assert forecast == pytest.approx(ours.params @ np.append(1, averages), rel=1e-7)
        averages += (forecast - averages) / (1 + np.array([1, 5, 25, 125]))


def test_with_a_regressor_the_forecast_is_the_mean_of_paths_of_both_series():
    both = np.log(M[["rv", "implied"]])
    x = sm.add_constant(pd.concat([*means(both.rv), both.implied], axis=1).shift())[22:]
    beta = np.linalg.lstsq(x, both[22:])[0]
    residuals, random = (both[22:] - (x @ beta).to_numpy()).to_numpy(), np.random.default_rng(0)
    own, implied = np.tile(both.rv[-22:], (60_000, 1)), np.full(60_000, both.implied.iloc[-1])
    for forecast in fit("log_har", regressors=["implied"]).forecast(15):
        known = np.column_stack(
            [np.ones(60_000), *(own[:, -days:].mean(axis=1) for days in (1, 5, 22)), implied]
        )
        following, implied = (known @ beta + random.choice(residuals, 60_000)).T
        own = np.column_stack([own[:, 1:], following])
        assert forecast == pytest.approx(np.exp(following).mean(), rel=0.012)


def test_an_absurd_forecast_is_replaced_with_a_warning():
    m = M[:1001].copy()
    m.loc[1000, ["rv", "rq"]] *= [30, 1e9]
    with pytest.warns(RuntimeWarning, match="1 of 2 origins have an absurd forecast, the first at 1000"):
        forecast = vm.rolling("harq", realized=m, refit_every=100, horizons=(1,))[1][1000]
    assert forecast == pytest.approx(0.97 * m.rv[-5:].mean() + 0.03 * m.rv[1:].mean())
    explosive = M.rv[:300] ** 0.01 * 1.03 ** np.arange(300)
    with pytest.warns(RuntimeWarning, match="absurd from step"):
        assert vm.fit("har", realized=explosive).forecast(500).max() <= 2 * explosive.max()


def test_the_series_itself_is_no_regressor():
    with pytest.raises(ValueError, match="pass realized="):
        vm.fit("har", M.returns, implied=M.implied**0.5, regressors=["implied"])


@pytest.mark.filterwarnings("ignore:.*absurd")
@pytest.mark.parametrize("name", NAMES)
def test_a_day_unlike_any_in_the_window_gives_a_sane_forecast(name):
    m = M[:1010].copy()
    m.loc[1004, ["rv", "bv", "rv_down", "rq", "returns"]] *= [300, 20, 500, 1e7, 20]
    m.loc[1004, "rv_down"] = 0.99 * m.rv[1004]
    forecasts = vm.rolling(
        name, m.returns, realized=m.drop(columns="returns"), refit_every=100, horizons=(1, 22)
    )
    assert (forecasts[5:] > 0.3 * M.rv[:1000].mean()).all(axis=None)
    assert (forecasts < 2 * m.rv[1004]).all(axis=None)


def test_a_range_can_take_the_place_of_realized_variance():
    assert_allclose(
        fit("har", measure="parkinson").forecast(9), vm.fit("har", realized=M.parkinson).forecast(9)
    )


def test_a_missing_measure_is_named():
    with pytest.raises(ValueError, match="harq needs realized= with 'rq'"):
        vm.fit("harq", realized=M.rv)


def simulated_crashes():
    """The returns of the S&P 500, and measures of simulated bars that are as volatile as its ranges say."""
    r, variance = 100 * arch_returns("sp500")[:"2012"], 1e4 * arch_range_variance("sp500")[:"2012"]
    level = variance.ewm(alpha=0.5).mean().to_numpy()[:, None]
    bars = np.sqrt(level / 78) * np.random.default_rng(0).standard_normal((len(r), 78))
    measures = {
        "RV": (bars**2).sum(axis=1),
        "bv": np.pi / 2 * np.abs(bars[:, 1:] * bars[:, :-1]).sum(axis=1),
        "RQ": 26 * (bars**4).sum(axis=1),
        "rv_down": (bars.clip(max=0) ** 2).sum(axis=1),
    }
    return r, pd.DataFrame(measures, r.index)


def real_crashes(data):
    measures = pd.read_csv(data / "realized" / "harq_sp500_1997_2013.csv", index_col="date")
    measures = measures.rename(columns={"BPV": "bv", "RVn": "rv_down"})
    closes = pd.read_csv(data / "daily" / "spx_ohlc_1950_2025.csv", index_col="date").close
    r = 100 * np.log(closes).diff().reindex(measures.index).fillna(0)  # the measures are in percent squared
    return r, measures


@pytest.mark.filterwarnings("ignore:.*absurd")
@pytest.mark.parametrize("name", NAMES)
def test_no_forecast_is_absurd_through_two_crashes(name, real_data):
    r, measures = real_crashes(real_data) if real_data else simulated_crashes()
    forecasts = vm.rolling(name, r, realized=measures, refit_every=250, horizons=(1, 22))
    to_last_week = forecasts.div(measures.RV.rolling(5).mean()[forecasts.index], axis=0)
    assert to_last_week.notna().all(axis=None)
    assert 0.1 < to_last_week.min(axis=None) < to_last_week.max(axis=None) < 20
