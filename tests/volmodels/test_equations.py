"""Each model against its equation written out in plain Python, and its forecast against a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import volmodels as vm
from tests.volmodels.simulated import market, returns
from volmodels.family import forecasting
from volmodels.models.aparch import Aparch
from volmodels.models.tgarch import Tgarch

R = 100 * returns(1200)


def smooth_news(p, e, share):
    return ((1 - share) * p.alpha + share * p.delta) * e**2


NEWS = {
    "garch": lambda p, e: p.alpha * e**2,
    "igarch": lambda p, e: (1 - p.beta) * e**2,
    "gjr": lambda p, e: (p.alpha + p.gamma * (e < 0)) * e**2,
    "qgarch": lambda p, e: p.alpha * (e - p.gamma) ** 2,
    "stgarch logistic": lambda p, e: smooth_news(p, e, stats.logistic.cdf(p.theta * e)),
    "stgarch exponential": lambda p, e: smooth_news(p, e, 1 - np.exp(-p.theta * e**2)),
}


def recurse(intercepts, news, beta, start):
    """x[t] = intercept[t] + news[t-1] + beta x[t-1], with the mean of the news before the sample."""
    levels = [start]
    for intercept, impact in zip(
        np.broadcast_to(intercepts, len(news)), [news.mean(), *news[:-1]], strict=True
    ):
        levels.append(intercept + impact + beta * levels[-1])
    return np.array(levels[1:])


def assert_normal_fit(fit, e, variance):
    assert_allclose(fit.conditional_variance[-len(e) :], variance, rtol=1e-10)
    assert_allclose(fit.residuals[-len(e) :], e, atol=1e-10)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(e, scale=np.sqrt(variance)).sum(), abs=1e-6)


@pytest.mark.parametrize("case", NEWS)
def test_equations_in_the_variance(case):
    name, *transition = case.split()
    fit = vm.fit(name, R, **dict(zip(["transition"], transition, strict=False)))
    p = fit.params
    e = R - p.mu
    assert_normal_fit(fit, e, recurse(p.omega, NEWS[case](p, e), p.beta, np.mean(e**2)))


def test_ewma_is_riskmetrics_from_twenty_observations():
    r = R[:20]
    weights = 0.06 * 0.94 ** np.arange(20)[::-1]
    assert_allclose(vm.fit("ewma", r).forecast(3), weights @ r**2 + 0.94**20 * np.mean(r**2))


def test_cgarch_is_its_reduced_form_garch_2_2():
    fit = vm.fit("cgarch", R)
    p, h = fit.params, fit.conditional_variance
    squares, fast = (R - p.mu) ** 2, p.alpha + p.beta
    reduced = (
        (1 - fast) * p.omega
        + (p.alpha + p.phi) * squares[1:-1]
        - (p.phi * fast + p.alpha * p.rho) * squares[:-2]
        + (p.rho + p.beta - p.phi) * h[1:-1]
        + (p.phi * fast - p.beta * p.rho) * h[:-2]
    )
    assert p.phi > 0 and p.alpha > 0
    assert_allclose(h[2:], reduced, rtol=1e-10)
    assert fit.long_run_variance == pytest.approx(p.omega / (1 - p.rho))


def test_rs_garch_is_hamiltons_filter():
    fit = vm.fit("rs_garch", R)
    p = fit.params
    e = R - p.mu
    h = np.array(
        [recurse(p[f"omega_{j}"], p[f"alpha_{j}"] * e**2, p[f"beta_{j}"], np.mean(e**2)) for j in (1, 2)]
    ).T
    chain = np.array([[p.stay_1, 1 - p.stay_1], [1 - p.stay_2, p.stay_2]])
    chances, loglik = np.linalg.matrix_power(chain, 2**20)[0], 0.0
    for t, variance in enumerate(fit.conditional_variance):
        assert variance == pytest.approx(chances @ h[t])
        joint = chances * stats.norm.pdf(e[t], scale=np.sqrt(h[t]))
        loglik, filtered = loglik + np.log(joint.sum()), joint / joint.sum()
        chances = filtered @ chain
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(fit.regime_probabilities[-1], filtered, rtol=1e-8)


def test_rs_garch_finds_the_regimes_of_a_simulated_market():
    wild = np.arange(3000) // 250 % 3 == 1
    r = np.random.default_rng(0).normal(size=3000) * np.where(wild, 3.0, 1.0)
    assert ((vm.fit("rs_garch", r).regime_probabilities[:, 1] > 0.5) == wild).mean() > 0.95


def test_break_garch_switches_its_intercept_and_forecasts_with_the_last():
    r = R * np.where(np.arange(len(R)) < 700, 1, 3)
    fit = vm.fit("break_garch", r)
    p = fit.params
    e, omegas = r - p.mu, p.filter(like="omega").to_numpy()
    intercepts = omegas[np.searchsorted(fit.break_dates, np.arange(len(r)), side="right")]
    assert len(omegas) > 1
    assert_normal_fit(fit, e, recurse(intercepts, p.alpha * e**2, p.beta, np.mean(e**2)))
    first, second = fit.forecast(2)
    assert first == pytest.approx(omegas[-1] + p.alpha * e[-1] ** 2 + p.beta * fit.conditional_variance[-1])
    assert second == pytest.approx(omegas[-1] + (p.alpha + p.beta) * first)


def test_autoregressive_mean_with_a_lagged_regressor_and_an_event():
    sample = market(1200)
    r, implied, monday = sample["returns"], sample["implied"], sample["monday"]
    r = r * (1 + monday / 2)
    fit = vm.fit(
        "garch", r, implied=np.sqrt(implied), events={"monday": monday}, regressors=["implied"], ar=2
    )
    p = fit.params
    e = r[2:] - p.mu - p.ar_1 * r[1:-1] - p.ar_2 * r[:-2]
    intercepts = p.omega + p.xi_implied * implied[1:-1] + p.xi_monday * monday[2:]
    assert p.xi_implied > 0 and p.xi_monday > 0 and fit.nobs == 1198
    assert np.isnan(fit.conditional_variance[:2]).all()
    assert_normal_fit(fit, e, recurse(intercepts, p.alpha * e**2, p.beta, np.mean(e**2)))
    known = (
        p.omega + p.xi_implied * implied[-1] + p.alpha * e[-1] ** 2 + p.beta * fit.conditional_variance[-1]
    )
    assert fit.forecast(1, events={"monday": [1]})[0] == pytest.approx(known + p.xi_monday)
    assert fit.forecast(1)[0] == pytest.approx(known + 0.2 * p.xi_monday)


def test_egarch_takes_the_logarithm_of_a_regressor():
    sample = market(1200)
    fit = vm.fit("egarch", sample["returns"], realized=sample["rv"], regressors="rv")
    p, z, log_h = fit.params, fit.standardized_residuals[1:-1], np.log(fit.conditional_variance)
    news = p.alpha * (np.abs(z) - np.sqrt(2 / np.pi)) + p.gamma * z + p.xi_rv * np.log(sample["rv"][1:-1])
    assert_allclose(log_h[2:], p.omega + news + p.beta * log_h[1:-1], rtol=1e-10)


def test_a_regressor_is_forecast_by_its_own_autoregression():
    random, x = np.random.default_rng(0), np.ones(20_000)
    for t in range(1, len(x)):
        x[t] = 0.1 + 0.9 * x[t - 1] + 0.05 * random.uniform(-1, 1)
    x[-1] = 2.0
    only_regressor = {"omega": 0, "alpha": 0, "beta": 0, "xi_rv": 1}
    fit = vm.fit("garch", random.normal(size=len(x)), realized=x, regressors=["rv"], fixed=only_regressor)
    assert_allclose(fit.forecast(15), 1 + 0.9 ** np.arange(15), rtol=0.04)


@pytest.mark.parametrize(("in_mean", "power"), [("volatility", 0.5), ("variance", 1)])
def test_in_mean(in_mean, power):
    fit = vm.fit("garch", R, in_mean=in_mean)
    p, h, e = fit.params, [], []
    square = variance = R.var()
    for r in R:
        variance = p.omega + p.alpha * square + p.beta * variance
        h.append(variance)
        e.append(r - p.mu - p.premium * variance**power)
        square = e[-1] ** 2
    assert_normal_fit(fit, np.array(e), np.array(h))


def test_trimming_is_fitting_to_returns_clipped_at_their_quantiles():
    trimmed, clipped = (
        vm.fit("garch", R, trim=0.01),
        vm.fit("garch", np.clip(R, *np.quantile(R, [0.01, 0.99]))),
    )
    assert_allclose(trimmed.params, clipped.params, rtol=1e-7)
    assert_allclose(trimmed.forecast(5), clipped.forecast(5), rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "held"), [("garch", "beta"), ("garch", "mu"), ("egarch", "omega"), ("aparch", "omega")]
)
def test_holding_a_parameter_at_its_estimate_leaves_the_rest_and_elsewhere_costs_likelihood(name, held):
    free = vm.fit(name, returns())
    same = vm.fit(name, returns(), fixed={held: free.params[held]})
    assert_allclose(same.params, free.params, rtol=1e-3)
    assert same.params[held] == free.params[held] and np.isnan(same.std_errors[held])
    assert same.aic == pytest.approx(free.aic - 2, abs=1e-5)
    assert vm.fit(name, returns(), fixed={held: 0.7 * free.params[held]}).loglik < free.loglik - 0.01


def test_garch_forecast_decays_geometrically():
    fit = vm.fit("garch", R)
    p, forecast = fit.params, fit.forecast(100)
    level = p.omega / (1 - p.alpha - p.beta)
    assert_allclose(forecast, level + (p.alpha + p.beta) ** np.arange(100) * (forecast[0] - level))


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_egarch_forecast_is_the_product_of_integrals(dist):
    fit = vm.fit("egarch", R, dist=dist)
    p, forecast = fit.params, fit.forecast(8)
    errors = stats.norm() if dist == "normal" else stats.t(p.nu, scale=np.sqrt(1 - 2 / p.nu))

    def growth(weight):
        def factor(z):
            return np.exp(weight * (p.alpha * (abs(z) - np.sqrt(2 / np.pi)) + p.gamma * z))

        inside = integrate.quad(lambda z: factor(z) * errors.pdf(z), -10, 10, points=[0])[0]
        return inside + errors.sf(10) * (factor(10) + factor(-10))

    weights = p.beta ** np.arange(7)
    expected = (
        np.exp(p.omega * weights.sum()) * forecast[0] ** p.beta**7 * np.prod([growth(w) for w in weights])
    )
    assert forecast[-1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("errors", [{}, {"nu": 5.0}, {"nu": 2.5}], ids=str)
def test_aparch_by_quadrature_equals_the_closed_forms_that_it_nests(errors):
    def forecast(name, **params):
        held = {"mu": 0, "omega": 0.02, "beta": 0.9, **params, **errors}
        return vm.fit(name, R, dist="t" if errors else "normal", fixed=held).forecast(252)

    assert_allclose(
        forecast("aparch", alpha=0.08, gamma=0.5, delta=1),
        forecast("tgarch", alpha=0.04, gamma=0.08),
        rtol=2e-3,
    )
    assert_allclose(
        forecast("aparch", alpha=0.06, gamma=0.5, delta=2),
        forecast("gjr", alpha=0.015, gamma=0.12),
        rtol=1e-5,
    )


@pytest.mark.parametrize("model", [Tgarch, Aparch])
def test_the_simulated_forecast_that_any_model_can_fall_back_on(model, monkeypatch):
    fit = vm.fit(model.name, R, dist="t")
    exact = fit.forecast(100)
    monkeypatch.setattr(model, "expected_variances", forecasting.average_paths)
    simulated = fit.forecast(100)
    assert (simulated == fit.forecast(100)).all() and (simulated != exact).any()
    assert_allclose(simulated, exact, rtol=0.04)


@pytest.mark.parametrize("name", ["garch", "tgarch", "egarch"])
def test_with_a_regressor_the_forecast_still_ends_near_the_mean_variance(name):
    sample = market()
    fit = vm.fit(name, sample["returns"], realized=sample["rv"], regressors="rv")
    assert fit.params.xi_rv > 0.1
    assert fit.long_run_variance == pytest.approx(sample["returns"].var(), rel=0.15)
