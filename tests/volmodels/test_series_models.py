"""The other models of an observed variance, against statsmodels, plain sums and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

import volmodels as vm
from tests.market_data import DATA, arch_returns, arch_vix, real_case_of
from tests.volmodels.simulated import market
from volmodels.core.sample import Sample
from volmodels.registry import create_model

M = pd.DataFrame(market().columns)
RV = M.rv.to_numpy()


def within_errors(fit, truth, errors=4):
    truth = pd.Series(truth)
    return ((fit.params - truth).abs() / fit.std_errors)[truth.index].max(skipna=False) < errors


def fractional(d, lags):
    return special.binom(d, np.arange(lags + 1)) * (-1.0) ** np.arange(lags + 1)


def arfima_by_plain_sums(name, p, y, fitted, steps):
    """The residuals, and the expected logarithms after the last observation with their correction."""
    gamma = -fractional(p["d"], 100)[1:]
    if name == "scaled_log_arfima":
        gamma /= gamma.sum()
    ar = np.convolve([1, -p.get("phi", 0)], np.append(1, -gamma))
    path, u = list(np.full(101, p.get("delta", y[:fitted].mean()))), [0.0]
    for t in range(len(y) + steps):
        expected = p.get("mu", 0) - ar[1:] @ path[:-102:-1] + p["theta"] * u[-1]
        path.append(y[t] if t < len(y) else expected)
        u.append(path[-1] - expected)
    zeta = signal.lfilter([1, p["theta"]], ar, np.eye(steps)[0])
    return np.array(u[1 : len(y) + 1]), np.array(path[-steps:]), p["sigma"] ** 2 * np.cumsum(zeta**2) / 2


@pytest.mark.parametrize(
    ("name", "p"),
    [("log_arfima", 0), ("log_arfima", 1), ("scaled_log_arfima", 1), ("detrended_log_arfima", 0)],
)
def test_log_arfima_follows_hwang_and_satchell(name, p):
    fit, y = vm.fit(name, realized=RV[:600], p=p), np.log(RV[:630])
    u, expected, correction = arfima_by_plain_sums(name, fit.params, y, 600, 120)
    if name == "detrended_log_arfima":
        expected = expected - (expected[119] - expected[0]) / 120 * np.arange(1, 121)
    forecasts = create_model(name, p=p).forecast(fit.params, Sample({"rv": RV[:630]}), 600, 120)
    assert_allclose(forecasts[-1], np.exp(expected + correction), rtol=1e-9)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(u[1:600], scale=fit.params.sigma).sum())


def test_log_arfima_recovers_its_parameters_and_forecasts_the_mean_of_its_paths():
    random, ar = np.random.default_rng(1), fractional(0.45, 100)
    shocks = 0.5 * random.standard_normal(9000)
    y = signal.lfilter([1, -0.2], ar, shocks)[4000:] - 0.6 / ar.sum()
    fit = vm.fit("log_arfima", realized=np.exp(y))
    assert within_errors(fit, {"mu": -0.6, "d": 0.45, "theta": -0.2, "sigma": 0.5})

    p = fit.params
    _, expected, _ = arfima_by_plain_sums("log_arfima", p, y, len(y), 40)
    surprises = signal.lfilter(
        [1, p.theta], fractional(p.d, 100), p.sigma * random.standard_normal((50_000, 40))
    )
    assert_allclose(fit.forecast(40), np.exp(expected + surprises).mean(axis=0), rtol=0.015)


@pytest.mark.slow
def test_robust_standard_errors_are_the_spread_of_the_estimates_under_fat_tails():
    shocks = 0.4 * np.random.default_rng(2).standard_t(6, (80, 1500))
    fits = [
        vm.fit("log_arfima", implied=np.exp(y / 2))
        for y in signal.lfilter([1, -0.15], fractional(0.6, 100), shocks)
    ]
    spread, stated = np.std([f.params for f in fits], axis=0), np.mean([f.std_errors for f in fits], axis=0)
    assert_allclose(stated[1:], spread[1:], rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 1), (3, 0)])
def test_arma_agrees_with_statsmodels(p, q):
    fit = vm.fit("arma", realized=1e4 * RV, p=p, q=q)
    peer = sm.tsa.ARIMA(100 * np.sqrt(RV), order=(p, 0, q)).fit()
    assert_allclose(fit.params[1:-1], peer.params[1:-1], atol=0.02)
    assert fit.params.sigma**2 == pytest.approx(peer.params[-1], rel=0.005)


def test_arma_forecasts_the_mean_square_of_paths_with_proportional_errors():
    def run(expected, surprises, omega, phi, theta):
        for surprise in surprises:
            s = expected * surprise
            yield s, (expected := omega + phi * s + theta * (s - expected))

    random = np.random.default_rng(3)
    s = np.array([s for s, _ in run(1.0, random.gamma(16, 1 / 16, 20_000), 0.05, 0.95, -0.6)])
    fit = vm.fit("arma", realized=s**2)
    assert within_errors(fit, {"omega": 0.05, "phi": 0.95, "theta": -0.6})
    omega, phi, theta, _ = fit.params
    expected = signal.lfilter([1], [1, theta], omega + (phi + theta) * s)[-1]
    paths = run(expected, random.gamma(16, 1 / 16, (50, 50_000)), omega, phi, theta)
    assert_allclose(fit.forecast(50), [np.mean(s**2) for s, _ in paths], rtol=0.015)


def test_tar_recovers_its_regimes_and_forecasts_the_mean_square_of_its_paths():
    def run(s, surprises, threshold, omega_low, phi_low, omega_high, phi_high):
        for surprise in surprises:
            s = np.where(s <= threshold, omega_low + phi_low * s, omega_high + phi_high * s) * surprise
            yield s

    random, truth = np.random.default_rng(4), (1.0, 0.15, 0.8, 0.8, 0.3)
    s = np.array(list(run(1.0, random.gamma(25, 1 / 25, 20_000), *truth)))
    fit = vm.fit("tar", realized=s**2, p=1)
    assert fit.params.threshold == pytest.approx(1.0, abs=0.03)
    assert within_errors(fit, dict(zip(fit.params.index[1:], truth[1:], strict=True)))
    paths = run(s[-1], random.gamma(25, 1 / 25, (30, 50_000)), *fit.params)
    assert_allclose(fit.forecast(30), [np.mean(s**2) for s in paths], rtol=0.04)


@pytest.mark.parametrize(
    ("data", "v"),
    [
        ({"returns": M.returns}, M.returns**2),
        ({"realized": M.rv}, M.rv),
        ({"implied": M.implied**0.5}, M.implied),
    ],
    ids=["returns", "realized", "implied"],
)
def test_the_averages_are_those_of_pandas(data, v):
    last = 22 if "returns" in data else 1
    for name, settings, expected in [
        ("random_walk", {}, v.rolling(last).mean()),
        ("historical", {}, v.expanding().mean()),
        ("moving_average", {"days": 20}, v.rolling(20).mean()),
    ]:
        fit = vm.fit(name, **data, **settings)
        assert_allclose(fit.conditional_variance[30:], expected.shift()[30:], rtol=1e-12)
        assert_allclose(fit.forecast(7), expected.iloc[-1], rtol=1e-12)


def test_the_traders_premium_comes_from_the_window_alone():
    historical, implied = np.sqrt((M.returns**2).rolling(60).mean()), M.implied**0.5
    settings = {"premium": True, "window": 500, "refit_every": 5000, "horizons": (5,)}
    forecasts = vm.rolling("moving_average", M.returns, implied=implied, **settings)[5]
    assert_allclose(forecasts**0.5, historical[499:] + (implied - historical)[:500].mean())
    with pytest.raises(ValueError, match="not annualised"):
        vm.fit("moving_average", M.returns, implied=implied * np.sqrt(252), premium=True)


def test_exponential_smoothing_of_squared_returns_is_the_estimated_ewma():
    fit, ewma = vm.fit("exp_smoothing", M.returns), vm.fit("ewma", M.returns, decay="estimate")
    assert fit.params.beta == pytest.approx(ewma.params.decay, abs=1e-5)
    assert fit.std_errors.beta == pytest.approx(ewma.std_errors.decay, rel=1e-3)
    assert_allclose(fit.forecast(5), ewma.forecast(5), rtol=1e-3)


def test_stes_maximises_its_likelihood_and_forecasts_the_mean_of_resampled_paths():
    r, v = 100 * M.returns.to_numpy()[:800], 1e4 * RV[:800]

    def update(p, h, v, r):
        return h + (v - h) / (1 + np.exp(p[0] + p[1] * r + p[2] * np.abs(r)))

    def smoothed(p):
        h = [v.mean()]
        for day in zip(v, r, strict=True):
            h.append(update(p, h[-1], *day))
        return np.array(h[1:])

    def loss(p):
        h = smoothed(p)[:-1]
        return 0.5 * np.sum(np.log(2 * np.pi * h) + v[1:] / h)

    fit = vm.fit("stes", r, realized=v)
    p = fit.params.to_numpy()
    assert fit.loglik == pytest.approx(-loss(p))
    assert fit.loglik > -optimize.minimize(loss, [1.0, 0, 0]).fun - 1e-6

    h, random = smoothed(p), np.random.default_rng(5)
    surprise, z, paths = v[1:] / h[:-1], r[1:] / np.sqrt(h[:-1]), np.full(40_000, h[-1])
    for forecast in fit.forecast(20):
        assert forecast == pytest.approx(paths.mean(), rel=0.02)
        day = random.integers(799, size=40_000)
        paths = update(p, paths, paths * surprise[day] / surprise.mean(), np.sqrt(paths) * z[day])
        paths = paths.clip(h.min(), h.max())


def test_rough_recovers_a_fractional_brownian_motion_and_predicts_it_without_bias():
    hurst, nu, n = 0.14, 0.3, 2**15
    k = np.arange(n + 1)
    covariance = (np.abs(k - 1) ** (2 * hurst) - 2 * k ** (2 * hurst) + (k + 1) ** (2 * hurst)) / 2
    spectrum = np.fft.rfft(np.append(covariance, covariance[-2:0:-1])).real
    steps = np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(np.random.default_rng(6).standard_normal(2 * n)))[:n]
    v = np.exp(2 * nu * np.cumsum(steps))
    fit = vm.fit("rough", realized=v)
    assert within_errors(fit, {"hurst": hurst, "nu": nu})
    assert fit.std_errors.hurst < 0.005
    paths = create_model("rough").paths(fit.params, Sample({"rv": v}), n, 500, 10)
    for step in (1, 10):
        assert np.mean(v[500 + step :] / paths[:-step, step - 1]) == pytest.approx(1, abs=0.08)
    age = np.arange(500) + 0.5
    weights = 1 / ((age + 1) * age ** (fit.params.hurst + 0.5))
    plain = np.convolve(np.log(v), weights / weights.sum(), "valid")[1:]
    assert np.ptp(np.log(paths[:, 0]) - plain) < 1e-10


def test_realized_garch_recovers_its_parameters_and_forecasts_the_mean_of_its_paths():
    truth = pd.Series(
        [0.03, 0.06, 0.55, 0.41, -0.18, 1.02, -0.07, 0.07, 0.38],
        ["mu", "omega", "beta", "gamma", "xi", "phi", "tau_1", "tau_2", "sigma"],
    )

    def run(p, level, shocks):
        for z, u in shocks:
            measured = p["xi"] + p["phi"] * level + p["tau_1"] * z + p["tau_2"] * (z**2 - 1) + p["sigma"] * u
            yield p["mu"] + np.exp(level / 2) * z, np.exp(measured), np.exp(level)
            level = p["omega"] + p["beta"] * level + p["gamma"] * measured

    random = np.random.default_rng(7)
    r, rv, _ = np.array(list(run(truth.to_dict(), 0.0, random.standard_normal((8000, 2))))).T
    fit = vm.fit("realized_garch", r, realized=rv)
    assert within_errors(fit, truth)
    forecast = fit.forecast(40)
    paths = run(fit.params, np.log(forecast[0]), random.standard_normal((40, 2, 50_000)))
    assert_allclose(forecast, [np.mean(h) for _, _, h in paths], rtol=0.015)


def test_implied_is_a_gamma_regression_and_so_loses_its_premium():
    fit = vm.fit("implied", realized=M.rv, implied=M.implied**0.5)
    family = sm.families.Gamma(sm.families.links.Log())
    usual = np.log(M.implied.clip(*M.implied.quantile([0.1, 0.9])))
    x, beyond = sm.add_constant(usual.shift()), (np.log(M.implied) - usual).shift()
    peer = sm.GLM(M.rv[22:], x[22:], family, offset=beyond[22:]).fit(cov_type="HC0")
    assert_allclose(fit.params, peer.params, rtol=1e-5)
    assert_allclose(fit.std_errors, peer.bse, rtol=0.02)
    assert np.mean(M.rv / M.implied.shift()) < 0.9
    assert np.mean(M.rv / fit.conditional_variance) == pytest.approx(1)


def test_later_steps_of_implied_are_the_mean_over_paths_of_implied_volatility():
    fit = vm.fit("implied", M.returns, implied=M.implied**0.5)
    y = np.log(M.implied)
    x = sm.add_constant(pd.concat([y.rolling(days).mean() for days in (1, 5, 22)], axis=1).shift())[22:]
    dynamics, paths, random = sm.OLS(y[22:], x).fit(), np.tile(y[-22:], (50_000, 1)), np.random.default_rng(8)
    for forecast in fit.forecast(20):
        usual = paths[:, -1].clip(*y.quantile([0.1, 0.9]))
        expected = np.exp(fit.params.alpha + fit.params.beta * usual + paths[:, -1] - usual)
        assert forecast == pytest.approx(expected.mean(), rel=0.01)
        known = [np.ones(50_000), *(paths[:, -days:].mean(axis=1) for days in (1, 5, 22))]
        following = dynamics.params.to_numpy() @ known + random.normal(0, dynamics.resid.std(), 50_000)
        paths = np.column_stack([paths[:, 1:], following])


@pytest.fixture
def vix(real_data):
    if not real_data:
        return arch_vix()
    return pd.read_csv(real_data / "daily" / "vix_ohlc_1990_2026.csv", index_col="date").close


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["log_arfima", "scaled_log_arfima", "detrended_log_arfima", "rough"])
def test_ten_years_of_long_memory_do_not_explode(name, vix):
    assert np.sqrt(vm.fit(name, implied=vix[:"2023"][-1000:]).forecast(2520)).max() < 45


def test_log_arfima_finds_the_higher_peak():
    """Against a profile of plain sums of squares, which has a second minimum at d = 0."""
    vix = arch_vix()["2016":]
    y, lags = np.log(vix.to_numpy()), np.arange(len(vix))

    def least_squares(d):
        x = np.convolve(y - y.mean(), special.binom(d, lags) * (-1.0) ** lags)[: len(y)]

        def errors(p):
            return signal.lfilter([1], [1, p[2]], signal.lfilter([1, -p[1]], [1], x) - p[0])[1:]

        return optimize.least_squares(errors, [0, 0.9 - d / 2, 0]).cost

    profile = pd.Series({d: least_squares(d) for d in np.arange(9) / 10})
    assert profile.min() < profile[0.0] < profile[0.2]
    assert vm.fit("log_arfima", implied=vix, p=1).params.d == pytest.approx(profile.idxmin(), abs=0.05)


@real_case_of(test_log_arfima_finds_the_higher_peak)
def test_log_arfima_finds_the_higher_peak_in_the_nineties():
    vix = pd.read_csv(DATA / "daily" / "vix_ohlc_1990_2026.csv", index_col="date").close
    fit, nested = (vm.fit("log_arfima", implied=vix["1992":"1996"], p=p) for p in (1, 0))
    assert fit.loglik > max(868.0, nested.loglik)
    assert fit.params.d > 0.4


@pytest.mark.filterwarnings("error")
def test_implied_stays_in_proportion_in_a_crash(vix, real_data):
    if real_data:
        closes = pd.read_csv(real_data / "daily" / "spx_ohlc_1950_2025.csv", index_col="date").close
        r, first_day = np.log(closes).diff()["2016":"2020-04"], "2020-02-27"
    else:
        r, first_day = arch_returns("sp500")["2014-01-03":"2018-02-13"], "2018-02-05"
    crash = vm.rolling("implied", r, implied=vix, refit_every=1000, horizons=(1,))[1][first_day:]
    assert np.ptp(ratios := np.sqrt(252 * crash) / (vix[crash.index] / 100)) < 1e-9
    assert 0.6 < ratios.iloc[0] < 1.3
