"""Several lags: the region searched is the model's own, and a bound that binds is named."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import volmodels as vm
from tests.market_data import DATA, real_case_of
from volmodels.core.sample import Sample
from volmodels.options.risk_neutral import Process
from volmodels.registry import create_model

#: alphas, gammas and betas. The roots are 0.98 and 0.8; 0.95 and -0.6; and complex, of modulus 0.9.
COMPONENTS = (0.25, -0.23), (-0.15, 0.145), (1.78, -0.784)
NEGATIVE_ROOT = (0.3, 0.0), (-0.1, 0.1), (0.35, 0.57)
CYCLE = (0.3, 0.0), (-0.1, 0.0), (1.2, -0.81)


def egarch(shocks, omega, alphas, gammas, betas, past=0.0, simulate=False):
    """Residuals and ln h, by a plain loop. The `shocks` are residuals, or if simulating standardized."""
    levels, z = [past] * len(betas), []
    for shock in shocks:
        news = zip(alphas, gammas, z[: -len(alphas) - 1 : -1], strict=False)
        level = omega + sum(a * (abs(x) - math.sqrt(2 / math.pi)) + g * x for a, g, x in news)
        levels.append(level + sum(b * levels[-lag] for lag, b in enumerate(betas, 1)))
        z.append(shock if simulate else shock * math.exp(-levels[-1] / 2))
    levels = np.array(levels[len(betas) :])
    return z * np.exp(levels / 2), levels


def egarch_loglik(e, *params):
    _, levels = egarch(e, *params, past=math.log(np.mean(e**2)))
    return -0.5 * np.sum(math.log(2 * math.pi) + levels + e**2 * np.exp(-levels))


def lags(fit, name):
    return fit.params.filter(like=name).to_numpy()


@cache
def simulated(truth):
    return egarch(np.random.default_rng(0).normal(size=4000), 0.0, *truth, simulate=True)[0]


@cache
def fitted(truth):
    return vm.fit("egarch", simulated(truth), p=2, q=2)


def real_returns(name):
    if name == "ftse":
        return pd.read_csv(DATA / "benchmarks/ftse_returns.csv")["return"] / 100
    closes = pd.read_csv(DATA / "daily/spx_ohlc_1950_2025.csv", index_col="date", parse_dates=True).close
    return np.log(closes).diff()["2005":"2024"]


@pytest.mark.parametrize("truth", [COMPONENTS, NEGATIVE_ROOT, CYCLE])
def test_egarch_finds_simulated_betas_of_either_sign(truth):
    fit, r = fitted(truth), simulated(truth)
    found = (lags(fit, name) for name in ("alpha", "gamma", "beta"))
    assert fit.loglik == pytest.approx(egarch_loglik(r - fit.params.mu, fit.params.omega, *found), abs=1e-6)
    assert fit.loglik > egarch_loglik(r, 0.0, *truth) and fit.on_boundary == ()
    assert (np.abs(lags(fit, "beta") - truth[2]) < 3 * fit.std_errors.filter(like="beta")).all()
    assert fit.persistence == pytest.approx(np.abs(np.roots([1, *-lags(fit, "beta")])).max())


@pytest.mark.parametrize("truth", [COMPONENTS, CYCLE])
def test_forecasts_follow_from_negative_betas(truth):
    fit, r = fitted(truth), simulated(truth)
    assert fit.params.beta_2 < -0.5
    assert_allclose(fit.forecast(30), fit.simulate(30, 20_000, seed=1).variance.mean(axis=0), rtol=0.03)
    assert fit.long_run_variance == pytest.approx(fit.forecast(3000)[-1], rel=1e-4)
    small = vm.fit("egarch", r / 100, p=2, q=2)
    stored = create_model("egarch", p=2, q=2).forecast(small.params, Sample({"returns": r / 100}), 4000, 30)
    assert_allclose(stored[0] * 1e4, fit.forecast(30), rtol=1e-5)
    rolled = vm.rolling("egarch", r, p=2, q=2, window=3990, horizons=[30])
    assert rolled.iloc[-1, 0] == pytest.approx(
        vm.fit("egarch", r[10:], p=2, q=2).forecast(30).mean(), rel=1e-4
    )


def test_a_given_volatility_for_the_next_day_is_not_amplified_by_the_betas():
    process = Process.of_fit(fitted(COMPONENTS))
    assert process.p.beta_1 > 1.5
    paths = [
        each.model.expected_variances(each.p.as_arrays(), np.c_[each.state], np.zeros((60, 1)))
        for each in (process.starting_at(2 * process.variance), process)
    ]
    assert (paths[0] / paths[1]).max() == pytest.approx(2)


def test_three_betas_reach_the_peak_whether_or_not_one_is_fixed():
    r, two = simulated(COMPONENTS), fitted(COMPONENTS)
    free = vm.fit("egarch", r, p=3, q=2)
    assert free.loglik > two.loglik - 1e-6 and free.persistence < 1
    held = vm.fit("egarch", r, p=3, q=2, fixed=free.params[["beta_2"]])
    assert held.params.beta_2 < 0 and held.loglik == pytest.approx(free.loglik, abs=1e-4)


@pytest.mark.parametrize("betas", [{"beta_2": -1.1}, {"beta_1": 1.0, "beta_2": -1.5, "beta_3": 0.5}])
def test_fixed_betas_that_cannot_be_stable_are_refused(betas):
    with pytest.raises(ValueError, match="breaks its constraints"):
        create_model("egarch", p=max(len(betas), 2), fixed=betas)


def test_a_root_on_the_unit_circle_names_every_beta():
    """The simulated variance alternates from day to day, ever more strongly."""
    swings = np.tile([1, -1], 500) * np.linspace(0, 1, 1000) ** 3
    fit = vm.fit("egarch", np.random.default_rng(1).normal(size=1000) * np.exp(swings), p=2, q=2)
    assert fit.persistence == pytest.approx(1) and fit.long_run_variance == np.inf
    assert {"beta_1", "beta_2"} <= set(fit.on_boundary)


@pytest.mark.parametrize(
    ("name", "model", "settings", "peak"),
    [
        ("spx", "egarch", {"p": 2}, 16638.471),
        ("spx", "egarch", {"p": 3}, 16640.788),
        ("ftse", "egarch", {"p": 2}, 13426.274),
        ("ftse", "egarch", {"p": 3}, 13427.702),
        ("spx", "gjr", {"p": 2, "positivity": "nelson_cao"}, 16616.0),
        ("ftse", "gjr", {"p": 2, "positivity": "nelson_cao"}, 13427.9),
    ],
)
@real_case_of(test_egarch_finds_simulated_betas_of_either_sign)
def test_real_returns_reach_the_peak_of_an_independent_search(name, model, settings, peak):
    """The peaks are from SciPy's SLSQP with several starts, on likelihoods written without the package."""
    fit = vm.fit(model, real_returns(name), q=2, **settings)
    assert fit.loglik == pytest.approx(peak, abs=0.1)


def test_nelson_and_cao_allow_negative_lags_but_no_negative_weight():
    alphas, betas, r, h = (0.2, -0.19), (1.58, -0.592), [0.0, 0.0], [1.0, 1.0]
    for z in np.random.default_rng(0).normal(size=6000):
        h.append(
            0.002 + alphas[0] * r[-1] ** 2 + alphas[1] * r[-2] ** 2 + betas[0] * h[-1] + betas[1] * h[-2]
        )
        r.append(z * math.sqrt(h[-1]))
    usual, fit = (vm.fit("gjr", r[2:], p=2, q=2, positivity=each) for each in ("bollerslev", "nelson_cao"))
    assert fit.loglik > usual.loglik + 3
    assert "nelson_cao" in usual.summary() and "nelson_cao" not in fit.summary()
    assert (np.abs(lags(fit, "beta") - betas) < 3 * fit.std_errors.filter(like="beta")).all()
    for news in (lags(fit, "alpha"), lags(fit, "alpha") + lags(fit, "gamma")):
        assert signal.lfilter(news, [1, *-lags(fit, "beta")], np.eye(1, 500)[0]).min() > -1e-12
    assert_allclose(fit.forecast(20), fit.simulate(20, 20_000, seed=1).variance.mean(axis=0), rtol=0.03)
    far = fit.forecast(5000)
    assert fit.long_run_variance == pytest.approx(far[-1], rel=1e-4)
    assert fit.persistence == pytest.approx((far[101] - far[-1]) / (far[100] - far[-1]), rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"p": 3}, "p of at most 2"), ({"p": 2, "fixed": {"beta_2": 0}}, "only together")],
)
def test_what_nelson_and_cao_do_not_cover_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        create_model("garch", positivity="nelson_cao", **settings)


@pytest.mark.parametrize(
    ("model", "settings", "named"),
    [
        ("log_arfima", {"q": 0}, ("d",)),
        ("rough", {}, ("hurst",)),
        ("exp_smoothing", {}, ("beta",)),
        ("arma", {"p": 2, "q": 0}, ()),
    ],
)
def test_series_models_name_their_bounds(model, settings, named):
    """The simulated variance has no memory, but for a negative first autocorrelation."""
    rv = np.exp(0.3 * np.diff(np.random.default_rng(0).normal(size=600)))
    fit = vm.fit(model, realized=rv, **settings)
    assert fit.on_boundary == named and ("On a boundary" in fit.summary()) == bool(named)


def test_arma_reaches_a_first_partial_autocorrelation_near_one():
    phi = [1.94, -0.9409]  # a double root at 0.97, which puts it at 0.9995
    s = signal.lfilter([1], [1, *np.negative(phi)], np.random.default_rng(0).normal(size=3000))
    fit = vm.fit("arma", realized=(s + 1000) ** 2, p=2, q=0)
    assert fit.params.phi_1 / (1 - fit.params.phi_2) > 0.9991 and fit.on_boundary == ()
