"""What holds for every covariance model: definiteness, point in time, units, closing times, risk."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tasks.data.holdings import common_returns
from tests.volmodels import simulated_panels as simulated
from tests.volmodels.simulated_panels import to_correlation
from volmodels import multivariate
from volmodels.multivariate.panel import build_panel
from volmodels.multivariate.portfolio import project
from volmodels.multivariate.registry import COVARIANCE_MODELS, create_covariance_model
from volmodels.multivariate.synchronization import closes_before

every_model = pytest.mark.parametrize("name", COVARIANCE_MODELS)


@pytest.fixture(scope="module")
def pair():
    """Two assets with a crash, of which the first closes early."""
    returns, realized = simulated.heavy(500)
    returns[250] *= 12
    returns[1:, 0] += 0.4 * returns[:-1, 1]
    return returns[:, :2], realized[:, :2, :2]


@every_model
def test_every_matrix_is_positive_definite_in_any_unit(name, pair):
    returns, realized = pair
    fit = multivariate.fit(name, returns, realized=realized)
    every = np.concatenate([fit.conditional_covariance, fit.forecast(252)])
    assert every == approx(every.swapaxes(1, 2))
    assert np.linalg.eigvalsh(every).min() > 0
    smaller = multivariate.fit(name, returns / 128, realized=realized / 128**2)
    assert 128**2 * smaller.forecast(5) == approx(fit.forecast(5), rel=0.02)


@every_model
def test_a_forecast_uses_nothing_after_its_origin(name, pair):
    model, panel, weights = create_covariance_model(name), build_panel(*pair), np.array([0.7, -0.3])
    params = model.estimate(panel.cut(0, 400))
    then = project(model, params, panel.cut(0, 421), 400, weights, np.array([420]), 10)
    later = project(model, params, panel, 400, weights, np.arange(399, 500), 10)
    assert later.parts[21] == approx(then.parts[0], rel=1e-9)
    assert later.past == approx(then.past, rel=1e-9)
    assert then.parts[0, 0].sum() == approx(weights @ then.tomorrow[0] @ weights)


@pytest.mark.parametrize("name", ["ewma", "ccc", "dcc", "adcc"])
def test_twin_assets_leave_the_matrix_positive_definite(name):
    returns = simulated.dcc(400)[:, [0, 0, 1]]
    covariance = multivariate.fit(name, returns).forecast(3)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert to_correlation(covariance[0])[0, 1] == approx(1, abs=1e-3)


def test_so_do_more_assets_than_days():
    fit = multivariate.fit("ewma", np.random.default_rng(0).standard_normal((30, 60)))
    assert np.linalg.eigvalsh(fit.conditional_covariance).min() > 0


@pytest.mark.parametrize("name", ["ewma", "ccc", "dcc", "bekk", "adc"])
def test_markets_that_close_apart_get_their_true_covariance(name):
    returns = simulated.staggered(3000, closes=(6, 21))
    corrected, plain = (
        multivariate.fit(name, returns, synchronize=choice).conditional_covariance.mean(axis=0)
        for choice in (True, False)
    )
    assert corrected == approx(np.array([[1, 0.7], [0.7, 1]]), abs=0.09)
    assert plain[0, 1] == approx(0.7 * 9 / 24, abs=0.06)


def test_so_do_many_assets_in_three_markets_and_their_risk_is_right():
    returns = simulated.staggered(3000, closes=[6, 16, 21] * 8, rho=0.5)
    fit = multivariate.fit(
        "ccc", returns, margin="ewma", closes=dict(zip(returns, [6, 16, 21] * 8, strict=True))
    )
    assert fit.conditional_correlation[0, 0, 1:].mean() == approx(0.5, abs=0.04)
    parts = fit.risk(np.full(24, 1 / 24), horizon=10, method="parametric")
    assert parts.value_at_risk.sum() / parts.volatility.sum() == approx(stats.norm.ppf(0.99), rel=0.06)


def test_the_clock_overrules_the_returns_and_common_closes_raise_no_alarm():
    returns = simulated.staggered(1500)
    assert closes_before(build_panel(returns)).tolist() == np.triu(np.ones((3, 3), bool), 1).tolist()
    assert not closes_before(build_panel(returns, closes=dict.fromkeys(returns, 21))).any()
    assert not closes_before(build_panel(simulated.staggered(1500, closes=[21] * 40))).any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("lag", "is_early"), [(0.3, True), (-0.3, False)])
def test_a_reversal_is_no_early_close(sign, lag, is_early):
    market, own = np.random.default_rng(0).standard_normal((2, 1000))
    follower = sign * (0.8 * market + lag * np.roll(market, 1)) + 0.5 * own
    assert closes_before(build_panel(np.c_[follower, market])).tolist() == [[False, is_early], [False, False]]


def test_contributions_are_eulers_and_add_up():
    returns = pd.DataFrame(simulated.dcc(3000), columns=["A", "B", "C"])
    fit, weights = multivariate.fit("dcc", returns), np.array([0.8, -0.2, 0.4])
    parts = fit.risk({"C": 0.4, "A": 0.8, "B": -0.2}, horizon=10, method="parametric")
    covariance = fit.forecast(10).sum(axis=0)

    def volatility(w):
        return np.sqrt(w @ covariance @ w)

    slopes = [(volatility(weights + 1e-6 * step) - volatility(weights)) / 1e-6 for step in np.eye(3)]
    assert parts.volatility.tolist() == approx(weights * slopes, rel=1e-4)
    z = stats.norm.ppf(0.99)
    assert parts.value_at_risk.sum() == approx(z * volatility(weights), rel=0.02)
    assert parts.expected_shortfall.sum() == approx(stats.norm.pdf(z) / 0.01 * volatility(weights), rel=0.02)


def test_a_level_beyond_the_returns_is_refused_as_its_parts_would_add_up_to_zero():
    with pytest.raises(ValueError, match="filtered gives no figure"):
        multivariate.fit("ewma", simulated.dcc(300)).risk([1, 1, 1], level=0.9999, method="filtered")


def test_a_holiday_moves_the_other_returns_to_the_next_common_day():
    nan, lost = np.nan, np.inf
    returns = pd.DataFrame(
        {"old": [1, 2, 3, 4, 5, lost, 7, 8], "young": [nan, 20, nan, 40, 50, nan, 70, nan]}
    )
    assert common_returns(returns).to_dict("index") == {
        1: {"old": 2, "young": 20},
        3: {"old": 7, "young": 40},
        4: {"old": 5, "young": 50},
    }


def test_a_failed_margin_has_a_stand_in_and_says_so(monkeypatch):
    from volmodels.core.model import FAILED
    from volmodels.models.gjr import Gjr

    returns, estimate = simulated.dcc(500), Gjr.estimate
    fails = lambda self, window: FAILED if window["returns"][0] == returns[0, 1] else estimate(self, window)  # noqa: E731
    monkeypatch.setattr(Gjr, "estimate", fails)
    with pytest.warns(RuntimeWarning, match="failed for 1, where an EWMA stands in"):
        fit = multivariate.fit("dcc", returns)
    assert fit.forecast(5)[4, 1, 1] == approx(pd.Series(returns[:, 1] ** 2).ewm(alpha=0.06).mean().iloc[-1])


RETURNS = pd.DataFrame(np.random.default_rng(0).standard_normal((300, 4)), columns=list("ABCD"))
DATES = pd.bdate_range("2020-01-01", periods=len(RETURNS))


@pytest.mark.parametrize(
    ("name", "returns", "settings", "message"),
    [
        ("dc", RETURNS, {}, "did you mean"),
        ("dcc", RETURNS.A, {}, "two or more assets"),
        ("dcc", RETURNS.mask(RETURNS > 2), {}, "on common days"),
        ("dcc", RETURNS.assign(B=0.0), {}, "B is constant"),
        ("dcc", 100 + RETURNS.cumsum(), {}, "look like prices"),
        ("dcc", RETURNS[:50], {}, "at least 100"),
        ("dcc", RETURNS, {"margin": "har"}, "returns alone"),
        ("dcc", RETURNS, {"decay": 0.9}, "no setting 'decay'"),
        ("dcc", RETURNS, {"closes": {"E": 6}}, "not a column"),
        ("dcc", RETURNS, {"closes": {"A": 1630}}, "closing hour of A"),
        ("dcc", RETURNS.set_axis(DATES.date)[::-1], {}, "oldest to newest"),
        ("dcc", RETURNS.set_axis(DATES).iloc[[0, *range(150)]], {}, "repeated"),
        ("adc", RETURNS, {}, "at most 3 assets"),
        ("var_rv", RETURNS, {}, "needs realized="),
        ("var_rv", RETURNS, {"realized": RETURNS}, "must be positive"),
        ("heavy", RETURNS, {"realized": RETURNS**2}, "covariance matrix per day"),
    ],
)
def test_bad_input_is_refused_with_its_cause(name, returns, settings, message):
    with pytest.raises(ValueError, match=message):
        multivariate.fit(name, returns, **settings)
