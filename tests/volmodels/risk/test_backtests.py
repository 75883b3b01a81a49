import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.univariate import backtest as peer
from scipy import stats

from volmodels import risk

VAR, ES = stats.norm.ppf(0.99), stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01


def with_exceptions(days, length=250):
    returns = np.zeros(length)
    returns[list(days)] = -3.0
    return returns


@pytest.mark.parametrize(
    ("exceptions", "zone", "increase", "percent"),
    [
        (0, "green", 0, 8.11),
        (4, "green", 0, 89.22),
        (5, "yellow", 0.40, 95.88),
        (6, "yellow", 0.50, 98.63),
        (7, "yellow", 0.65, 99.60),
        (8, "yellow", 0.75, 99.89),
        (9, "yellow", 0.85, 99.97),
        (10, "red", 1, 99.99),
        (30, "red", 1, 100),
    ],
)
def test_poon_table_12_1(exceptions, zone, increase, percent):
    light = risk.traffic_light(exceptions)
    assert (light.zone, round(100 * light.cumulative_probability, 2)) == (zone, percent)
    assert light.multiplier == pytest.approx(3 + increase)


@pytest.mark.parametrize("level", [0.99, 0.975])
@pytest.mark.parametrize(
    "days", [[], [0], [100], [249], [3, 4], [7, 8, 9, 50, 200, 201], range(0, 250, 9), range(250)]
)
def test_coverage_tests_equal_arch(days, level):
    returns, limits, chance = with_exceptions(days), np.full(250, VAR), 1 - level
    returns[77] = min(returns[77], -VAR)  # a loss that equals the VaR is no exception
    found = risk.backtest(returns, limits, level, expected_shortfall=limits + 0.3)
    for name, expected in {
        "kupiec": peer.kupiec_pof(returns, limits, chance),
        "independence": peer.christoffersen_independence(returns, limits),
        "conditional_coverage": peer.christoffersen_conditional_coverage(returns, limits, chance),
    }.items():
        assert found[name] == pytest.approx(expected.stat, abs=1e-10)
        assert found[f"{name}_p_value"] == pytest.approx(expected.pval, abs=1e-7)
    assert (found.exceptions, found.zone) == (len(days), peer.traffic_light(returns, limits, chance).zone)
    assert np.isfinite(found[["dynamic_quantile_p_value", "quantile_loss", "joint_loss"]].astype(float)).all()


def test_dynamic_quantile_is_a_regression_of_the_exceptions():
    rng = np.random.default_rng(0)
    returns, limits = rng.standard_normal(2000), rng.uniform(1.2, 2.5, 2000)
    hits = pd.Series((-returns > limits) - 0.05)
    regressors = sm.add_constant(pd.concat([hits.shift(lag) for lag in range(1, 5)], axis=1).assign(v=limits))
    fitted = sm.OLS(hits[4:], regressors[4:].to_numpy()).fit().fittedvalues
    statistic = fitted @ fitted / (0.05 * 0.95)
    found = risk.dynamic_quantile(returns / 100, limits / 100, 0.95)
    assert found == pytest.approx((statistic, stats.chi2.sf(statistic, 6)))
    assert found.p_value < 0.001  # a VaR that moves for no reason


def test_the_shortfall_test_has_its_size_and_sees_a_fat_tail():
    rng = np.random.default_rng(0)
    right = [risk.shortfall_test(rng.standard_normal(2500), VAR, ES).p_value for _ in range(300)]
    assert 0.02 < np.mean(np.array(right) < 0.05) < 0.09
    fat = rng.standard_t(4, (20, 2500)) * VAR / stats.t.ppf(0.99, 4)  # the right VaR, but not the right ES
    assert np.mean([risk.shortfall_test(returns, VAR, ES).p_value < 0.05 for returns in fat]) > 0.7
    assert np.isnan(risk.shortfall_test(with_exceptions([5]), VAR, ES)).all()


def test_losses_by_hand():
    returns = np.array([-5.0, -1.0, 2.0, -2.5])  # the losses less a VaR of 2 are 3, -1, -4 and 0.5
    assert risk.lopez_loss(returns, 2, "binary") == 2 / 4
    assert risk.lopez_loss(returns, 2, "magnitude") == (10 + 1.25) / 4
    assert risk.lopez_loss(returns, 2, "excess") == 3.5 / 4
    assert risk.lopez_loss(returns, 2, "opportunity", power=2, interest=0.1) == (9.25 + 0.5) / 4
    assert risk.quantile_loss(returns, 2, 0.9) == pytest.approx((0.9 * 3.5 + 0.1 * 5) / 4)
    assert risk.joint_loss(returns, 2, 4, 0.9) == pytest.approx(3.5 / 4 / (0.1 * 4) + 2 / 4 + np.log(4) - 1)


def test_the_truth_minimises_the_joint_loss():
    returns = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    losses = {
        (a, b): risk.joint_loss(returns, a * VAR, b * ES) for a in (0.97, 1, 1.03) for b in (0.97, 1, 1.03)
    }
    assert min(losses, key=losses.get) == (1, 1)


def test_the_capital_charge_by_hand():
    returns = pd.Series(with_exceptions([0, 10, 20, 30, 40, 50], 252), pd.bdate_range("2020", periods=252))
    ten_day = np.append(np.linspace(5, 8, 251), 40.0)
    days = risk.capital_charge(returns, VAR, ten_day)
    assert days.index.equals(returns.index[-3:])
    assert days.exceptions.tolist() == [6, 5, 5]
    assert days.capital_charge.tolist() == pytest.approx(
        [3.5 * ten_day[190:250].mean(), 3.4 * ten_day[191:251].mean(), 40]
    )
    assert risk.capital_charge(returns[:100], VAR, 5.0).empty


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (np.full(250, -VAR), "negate it"),
        (np.full(249, VAR), "has 249 values"),
        (pd.Series(VAR, range(1, 251)), "different labels"),
        (np.append(np.nan, np.full(249, VAR)), "NaN"),
    ],
)
def test_forecasts_that_do_not_fit_their_returns_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        risk.backtest(pd.Series(with_exceptions([])), limits)


def test_newest_first_is_refused_where_the_order_counts():
    returns = pd.Series(with_exceptions(range(490, 500), 500), pd.bdate_range("2020", periods=500))
    assert risk.backtest(returns, VAR).zone == "red"
    assert risk.kupiec(returns[::-1], VAR) == risk.kupiec(returns, VAR)
    for test in (risk.backtest, risk.dynamic_quantile, lambda *given: risk.capital_charge(*given, 5.0)):
        with pytest.raises(ValueError, match="oldest to newest"):
            test(returns[::-1], VAR)
