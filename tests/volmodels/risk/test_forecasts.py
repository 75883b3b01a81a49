import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import volmodels as vm
from tests.simulated import daily_prices, with_measures
from volmodels import risk
from volmodels.registry import MODELS

FIGURES = ["value_at_risk", "expected_shortfall", "short_value_at_risk", "short_expected_shortfall"]


@pytest.fixture(scope="module")
def days():
    prices = with_measures(daily_prices(1201)).set_index("date").rename(index=pd.Timestamp)
    return prices.assign(returns=np.log(prices.close).diff()).dropna()


def test_each_method_against_plain_numpy(days):
    fit, found = (
        vm.fit("gjr", days.returns, dist="t"),
        risk.forecast("gjr", days.returns, dist="t", multi_day="summed"),
    )
    z, mu, nu = fit.standardized_residuals.to_numpy(), fit.params.mu, fit.params.nu
    for sign, name in ((-1, "value_at_risk"), (1, "short_value_at_risk")):
        threshold = np.sort(sign * z)[-126]
        beyond = sign * z[sign * z > threshold]
        shape = max(stats.genpareto.fit(beyond, floc=threshold)[0], -0.1)
        tail = stats.genpareto(*stats.genpareto.fit(beyond, fc=shape, floc=threshold))
        quantiles = {
            "parametric": stats.t.ppf(0.99, nu) * np.sqrt(1 - 2 / nu),
            "filtered": np.quantile(sign * z, 0.99, method="weibull"),
            "evt": tail.isf(0.01 * 1200 / 125),
        }
        for horizon in (1, 10):
            for method, quantile in quantiles.items():
                expected = sign * mu * horizon + quantile * np.sqrt(fit.forecast(horizon).sum())
                assert found[name][method, horizon, 0.99] == pytest.approx(expected, rel=1e-4)
            past = days.returns[-500:].rolling(horizon).sum().dropna()
            expected = np.quantile(sign * past, 0.975, method="weibull")
            assert found[name]["historical", horizon, 0.975] == pytest.approx(expected)
    by_root = found.xs(10, level="horizon")[["sqrt_time_value_at_risk", "short_sqrt_time_value_at_risk"]]
    np.testing.assert_allclose(by_root, found.xs(1, level="horizon")[FIGURES[::2]] * np.sqrt(10))


def test_summed_forecasts_are_near_simulated_paths_with_an_autoregressive_mean(days):
    returns = signal.lfilter([1], [1, -0.3, 0.1], days.returns + 0.001)
    found = risk.forecast("garch", returns, ar=2, methods="parametric", levels=0.975).droplevel([0, 2])
    paths = vm.fit("garch", returns, ar=2).simulate(10, 100_000, seed=0).returns.cumsum(axis=1)
    for horizon in (1, 10):
        low, high = np.quantile(paths[:, horizon - 1], [0.025, 0.975])
        assert found.loc[horizon, FIGURES[::2]].tolist() == pytest.approx([-low, high], rel=0.03)


def test_paths_give_the_skew_of_ten_days_that_the_model_itself_simulates():
    z, returns, variance = np.random.default_rng(1).standard_normal(3000), np.empty(3000), 1.0
    for t, shock in enumerate(z):
        returns[t] = np.sqrt(variance) * shock
        variance = 0.03 + 0.18 * min(returns[t], 0) ** 2 + 0.88 * variance
    ten_days = vm.fit("gjr", returns).simulate(10, 200_000, seed=0).returns.sum(axis=1)
    low, high = np.quantile(ten_days, [0.01, 0.99])
    assert -low > 1.2 * high
    found = risk.forecast("gjr", returns, methods=["evt", "filtered"], levels=0.99, horizons=10)
    np.testing.assert_allclose(found[FIGURES[::2]], [[-low, high]] * 2, rtol=0.06)


def test_the_level_of_realized_variance_does_not_matter(days):
    whole, part = (risk.forecast("log_har", days.returns, realized=share * days.rv) for share in (1, 0.5))
    np.testing.assert_allclose(part[FIGURES], whole[FIGURES], rtol=1e-6)


def test_a_short_position_is_a_long_one_in_the_opposite_asset_in_any_unit(days):
    asset, opposite = (risk.forecast("garch", unit * days.returns) for unit in (1, -100))
    np.testing.assert_allclose(opposite[FIGURES[:2]], 100 * asset[FIGURES[2:]], rtol=1e-5)


@pytest.mark.parametrize("model", ["gjr", "log_har", "auto"])
def test_later_data_changes_nothing(days, model):
    def rolled(days):
        return risk.rolling(model, days.returns, realized=days.rv, window=300, refit_every=40)

    early, late = rolled(days[:410]), rolled(days[:600])
    assert early.index.get_level_values("origin").nunique() == 111
    pd.testing.assert_frame_equal(early, late.loc[early.index], rtol=1e-10)


def test_skewed_losses_are_covered_by_the_methods_that_can_see_them():
    rng = np.random.default_rng(0)
    returns, variance = np.empty(12_000), 1.0
    for t, shock in enumerate((4 - rng.gamma(4, size=len(returns))) / 2):
        returns[t] = np.sqrt(variance) * shock
        variance = 0.03 + 0.08 * returns[t] ** 2 + 0.89 * variance
    found = risk.rolling("garch", returns, refit_every=250, horizons=1, levels=0.975)
    for method, is_right in {"evt": True, "filtered": True, "parametric": False}.items():
        made = found.loc[method, 1, 0.975][:-1]
        for sign, (limit, shortfall) in ((1, FIGURES[:2]), (-1, FIGURES[2:])):
            verdicts = risk.backtest(
                sign * returns[1000:], made[limit].array, 0.975, expected_shortfall=made[shortfall].array
            )
            assert (verdicts.conditional_coverage_p_value > 0.01) == is_right
            assert not is_right or verdicts.shortfall_p_value > 0.01


def test_a_short_calm_history_does_not_end_the_tail_at_its_worst_loss():
    returns = np.random.default_rng(0).uniform(-0.01, 0.01, 150)
    found = risk.forecast("garch", returns, methods="evt", levels=[0.99, 0.999], horizons=1).loc["evt", 1]
    assert (found.expected_shortfall > 1.05 * found.value_at_risk).all()
    assert found.value_at_risk[0.999] > 1.2 * found.value_at_risk[0.99]


@pytest.mark.parametrize("multi_day", ["simulated", "summed"])
def test_a_certain_trend_adds_up_over_the_days(multi_day):
    returns = np.random.default_rng(0).normal(0.5, 1, 2000) / 1000  # as under a crawling peg
    found = risk.forecast("auto", returns, levels=0.99, horizons=10, multi_day=multi_day).drop("historical")
    noise = stats.norm.ppf(0.99) * np.sqrt(10)
    np.testing.assert_allclose(1000 * found[FIGURES[::2]], [[noise - 5, noise + 5]] * 3, atol=1.2)


def test_the_fallback_covers_a_short_position_in_what_only_rises():
    returns = np.random.default_rng(0).normal(2, 1, 600) / 10_000
    with pytest.warns(RuntimeWarning, match="fallback"):
        found = risk.forecast("ewma", returns, methods="evt", levels=0.99, horizons=66).iloc[0]
    assert found.status == "fallback"
    assert found.short_value_at_risk > (2 * 66 + stats.norm.ppf(0.99) * np.sqrt(66)) / 10_000


def test_historical_simulation_sees_the_days_that_the_model_has_no_measure_of(days):
    calm = days.rv[days.returns > days.returns.quantile(0.02)]
    with_gaps, whole = (risk.forecast("har", days.returns, realized=rv) for rv in (calm, days.rv))
    pd.testing.assert_frame_equal(with_gaps.loc["historical"], whole.loc["historical"])


def test_figures_from_a_measure_that_ends_before_the_returns_come_with_a_warning(days):
    with pytest.warns(RuntimeWarning, match="ends with rv at .*later returns are left out"):
        risk.forecast("har", days.returns, realized=days.rv[:-30], methods="parametric")


def test_a_failed_fit_falls_back_and_says_so(days):
    returns = np.append(np.zeros(200), days.returns[:260])
    with pytest.warns(RuntimeWarning, match="fallback"):
        found = risk.rolling("garch", returns, window=200, refit_every=200, methods="evt", horizons=1)
    found = found.loc["evt", 1, 0.99]
    assert (found.status == "fallback").tolist() == [True] * 200 + [False] * 61
    variance = max(np.mean(returns[279:301] ** 2), np.mean(returns[:301] ** 2))
    assert found.value_at_risk[300] == pytest.approx(stats.t.ppf(0.99, 4) * np.sqrt(variance / 2))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_gives_figures_of_the_right_size(days, model):
    rv = (days.returns**2).ewm(alpha=0.3).mean() * 0.6
    parts = {"bv": 0.9, "jump": 0.1, "rv_up": 0.5, "rv_down": 0.5, "rq": rv}
    noise = np.random.default_rng(0).uniform(0.8, 1.2, (len(parts), len(rv)))
    realized = pd.DataFrame({name: rv * x * by for (name, x), by in zip(parts.items(), noise, strict=True)})
    found = risk.forecast(model, days.returns, realized=realized.assign(rv=rv), implied=np.sqrt(rv) * 16)
    assert (found.status == "ok").all()
    ratios = found[FIGURES] / risk.forecast("garch", days.returns)[FIGURES]
    assert 1 / 3 < ratios.min(axis=None) <= ratios.max(axis=None) < 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": "fhs"}, "each method must be one of"),
        ({"levels": 0.01}, "confidence"),
        ({"levels": 0.999}, "historical_days of 1008"),
        ({"horizons": [0]}, "each horizon"),
        ({"tail_size": 0.1}, "tail_size must be a whole number"),
        ({"windw": 5}, "no setting"),
    ],
)
def test_bad_settings_are_named(days, settings, message):
    with pytest.raises(ValueError, match=message):
        risk.forecast("garch", days.returns, **settings)


def test_returns_are_checked_though_the_model_has_no_use_for_them(days):
    with pytest.raises(ValueError, match="look like prices"):
        risk.forecast("har", days.close, realized=days.rv)
    with pytest.raises(ValueError, match="at least 100 returns"):
        risk.forecast("har", None, realized=days.rv)
