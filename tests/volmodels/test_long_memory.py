"""The long-memory models of returns against plain sums, the models they nest, arch and Taylor (2000)."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import RiskMetrics2006, ZeroMean
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import volmodels as vm
from tests.volmodels.simulated import returns

R = 100 * returns(1400)


def weights(d, lags):
    """Of (1 - L)^d, by the binomial series."""
    j = np.arange(lags + 1)
    return special.binom(d, j) * (-1.0) ** j


def by_plain_sum(intercept, weight, squares, past, steps=0):
    """h[t] = intercept + sum of weight[j] squares[t - 1 - j], continued with h for the squares to come."""
    x, variances = list(np.full(len(weight), past)), []
    for t in range(len(squares) + steps):
        variances.append(intercept + weight @ x[: -len(weight) - 1 : -1])
        x.append(squares[t] if t < len(squares) else variances[-1])
    return np.array(variances)


def whole_path(fit, steps):
    return np.append(fit.conditional_variance, fit.forecast(steps))


@pytest.mark.parametrize("lags", [1000, 40])
def test_figarch_equals_the_plain_sum(lags):
    p = {"mu": 0.03, "omega": 0.02, "phi": 0.05, "d": 0.88, "beta": 0.92}
    fit = vm.fit("figarch", R, fixed=p, truncation=lags)
    weight = -signal.lfilter([1, -p["phi"]], [1, -p["beta"]], weights(p["d"], lags))[1:]
    squares = (R - p["mu"]) ** 2
    expected = by_plain_sum(p["omega"] / (1 - p["beta"]), weight, squares, squares.mean(), 1100)
    assert_allclose(whole_path(fit, 1100), expected, rtol=2e-6)


@pytest.mark.parametrize("phi", [{}, {"phi": 0.25}])
def test_lin_figarch_equals_the_plain_sum_and_its_weights_add_up_to_one(phi):
    fit = vm.fit(
        "lin_figarch", R, mean="zero", q=len(phi), fixed={"d": 0.3, "beta": 0.2, **phi}, truncation=50
    )
    short = np.append([1, -phi.get("phi", 0)], np.zeros(100))
    long = np.append(np.convolve(short, np.append(0, weights(0.3, 50)[1:]))[:51], np.zeros(51))
    weight = -signal.lfilter([1], [1, -0.2], short - long * short.sum() / long.sum())[1:]
    assert (weight >= 0).all() and weight.sum() == pytest.approx(1)
    assert_allclose(whole_path(fit, 80), by_plain_sum(0, weight, R**2, np.mean(R**2), 80), rtol=2e-6)


@pytest.mark.parametrize("q", [1, 0])
def test_figarch_has_the_likelihood_and_the_forecast_of_arch_and_no_lower_maximum(q):
    model = arch_model(R, vol="FIGARCH", p=q, q=1)  # arch's p counts phi
    peer = model.fit(disp="off")
    same = {"q": q, "presample": float(model.volatility.backcast(R - R.mean()))}
    fit = vm.fit("figarch", R, fixed=peer.params, **same)
    assert fit.loglik == pytest.approx(peer.loglikelihood, abs=1e-5)
    assert_allclose(fit.forecast(30), peer.forecast(horizon=30).variance.iloc[-1], rtol=1e-6)
    assert vm.fit("figarch", R, **same).loglik > peer.loglikelihood - 1e-5


def test_figarch_takes_the_higher_of_its_two_peaks(real_data):
    """On hourly exchange rates, as in Zumbach (2004, 8.5), a search from a high d ends near one."""
    settings = {"q": 0, "mean": "zero"}
    if real_data:
        bars = pd.read_parquet(real_data / "intraday" / "eurusd_1min_2018_2019.parquet")
        hourly = np.log(bars.groupby("ts").close.last().resample("1h").last().dropna()).diff().dropna()
        settings["activity"] = "weekly"
    else:  # simulated: the log variance has a slow part and short bursts
        slow, fast, shocks = np.random.default_rng(1).normal(size=(3, 4000))
        level = signal.lfilter([0.04], [1, -0.998], slow) + signal.lfilter([0.7], [1, -0.4], fast)
        hourly = np.exp(level / 2) * shocks
    fit = vm.fit("figarch", hourly, **settings)
    profile = [
        vm.fit("figarch", hourly, fixed={"d": d}, **settings).loglik for d in (0.1, 0.2, 0.4, 0.75, 1.0)
    ]
    assert profile[3] < profile[4] < max(profile) <= fit.loglik
    assert 0.1 < fit.params.d < 0.4


def test_figarch_refuses_parameters_with_a_negative_weight():
    with pytest.raises(ValueError, match="variance must stay positive"):
        vm.fit("figarch", R, fixed={"d": 0.2, "phi": 0.1, "beta": 0.5})


@pytest.mark.parametrize("lags", [1000, 30])
def test_fiegarch_is_taylors_recursion_with_his_burn_in(lags):
    location, centre, burn_in = -0.2, 0.737, 200
    p = {"mu": 0.02, "alpha": 0.18, "gamma": -0.12, "d": 0.59, "phi": -0.27, "psi": 0.68}
    b = -np.convolve([1, -p["phi"]], weights(p["d"], lags))[1 : lags + 1]
    log_h, g = list(np.full(lags, location)), [p["alpha"] * (np.sqrt(2 / np.pi) - centre)] * 2
    for r in R:
        log_h.append(location + b @ (np.array(log_h[: -lags - 1 : -1]) - location) + g[-1] + p["psi"] * g[-2])
        z = (r - p["mu"]) * np.exp(-log_h[-1] / 2)
        g.append(p["gamma"] * z + p["alpha"] * (abs(z) - centre))
    h = np.exp(log_h[lags:])

    p["omega"] = location * (1 - b.sum()) + (1 + p["psi"]) * g[0]
    fit = vm.fit(
        "fiegarch", R, fixed=p, truncation=lags, burn_in=burn_in, centre=centre, presample=np.exp(location)
    )
    assert_allclose(fit.conditional_variance, h, rtol=1e-5)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(R, p["mu"], np.sqrt(h))[burn_in:].sum(), abs=1e-4)
    assert (fit.nobs, fit.location) == (len(R) - burn_in, pytest.approx(location, abs=1e-4))


def test_the_estimated_centre_is_the_mean_size_of_the_shocks_and_sets_the_level_of_the_forecast():
    fit, normal = vm.fit("fiegarch", R), vm.fit("fiegarch", R, centre="distribution")
    assert fit.centre == pytest.approx(np.abs(fit.standardized_residuals).mean())
    p, ratio = fit.params, np.log(fit.forecast(3) / normal.forecast(3))
    shift = p.alpha * (fit.centre - np.sqrt(2 / np.pi))
    assert shift < 0
    assert_allclose(ratio, [0, shift, shift * (1 + p.d + p.phi + p.psi)], atol=1e-9)


def test_fiegarch_without_long_memory_is_egarch():
    long = vm.fit("fiegarch", R, fixed={"d": 0, "psi": 0}, centre="distribution")
    short = vm.fit("egarch", R)
    assert long.loglik == pytest.approx(short.loglik, abs=1e-7)
    assert_allclose(long.params[["mu", "omega", "alpha", "gamma", "phi"]], short.params, atol=1e-5)
    assert_allclose(long.forecast(252), short.forecast(252), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.published
def test_fiegarch_on_the_sp500_is_close_to_taylors_table(data):
    closes = pd.read_csv(data / "daily" / "spx_ohlc_1950_2025.csv", index_col="date").close
    r = np.log(closes).diff()["1984-03-06":"1998-12-31"]
    assert (len(r), len(r["1989":])) == (3748, 2528)
    free, declining, short = (
        vm.fit("fiegarch", r, burn_in=1220, **settings)
        for settings in ({}, {"declining": True}, {"fixed": {"d": 0, "psi": 0}})
    )
    assert declining.params[["d", "phi", "psi"]].sum() <= 1 + 1e-9
    assert free.loglik >= declining.loglik > short.loglik + 10
    assert free.params.d == pytest.approx(0.57, abs=0.05)
    assert free.centre == pytest.approx(0.737, abs=0.02)
    assert short.params.phi == pytest.approx(0.982, abs=0.01)


@pytest.mark.parametrize("name", ["lm_mic_lin", "lm_mic_aff", "lm_agg_lin", "lm_agg_aff"])
def test_zumbachs_models_follow_his_equations(name):
    anchor = {"omega": 0.1, "w_inf": 0.12} if "aff" in name else {}
    fit = vm.fit(name, R, mean="zero", components=5, fixed={"tau": 2.0, "lambda": 0.3, **anchor})
    spans, prices, variance = 2 ** np.arange(5), pd.Series(R).cumsum(), 0
    for span, share in zip(spans, spans**-0.3 / np.sum(spans**-0.3), strict=True):
        squares = prices.diff(span) ** 2 / span if "agg" in name else prices.diff() ** 2
        variance += share * squares.ewm(alpha=1 - np.exp(-1 / (2.0 * span)), adjust=False).mean()
    variance = anchor.get("omega", 0) + (1 - anchor.get("w_inf", 0)) * variance
    assert_allclose(whole_path(fit, 1)[1001:], variance[1000:], rtol=1e-9)  # by then the start is forgotten


@pytest.mark.parametrize("kind", ["mic", "agg"])
def test_with_one_component_they_are_garch_and_ewma(kind):
    affine, garch = vm.fit(f"lm_{kind}_aff", R, components=1, mean="constant"), vm.fit("garch", R)
    linear, ewma = vm.fit(f"lm_{kind}_lin", R, components=1, mean="zero"), vm.fit("ewma", R, decay="estimate")
    for long, short, decay in ((affine, garch, "beta"), (linear, ewma, "decay")):
        assert long.loglik == pytest.approx(short.loglik, abs=1e-7)
        assert np.exp(-1 / long.params.tau) == pytest.approx(short.params[decay], abs=1e-5)
        assert_allclose(long.forecast(50), short.forecast(50), rtol=1e-4)


def test_igarch2_mixes_two_moving_averages():
    fit = vm.fit("igarch2", R, mean="zero", fixed={"tau_1": 5, "tau_2": 80, "w": 0.3})
    fast, slow = (vm.fit("ewma", R, decay=np.exp(-1 / tau)).conditional_variance for tau in (5, 80))
    assert_allclose(fit.conditional_variance, 0.7 * fast + 0.3 * slow, rtol=1e-12)
    assert vm.fit("igarch2", R, fixed={"tau_1": 200}).params.tau_2 >= 200 - 1e-6


def test_riskmetrics2006_equals_that_of_arch():
    peer = ZeroMean(R, volatility=RiskMetrics2006())
    variance = peer.fit(disp="off", backcast=np.mean(R**2)).conditional_volatility ** 2
    assert_allclose(vm.fit("riskmetrics2006", R).conditional_variance, variance, rtol=1e-10)


def test_the_half_life_of_one_component_is_that_of_garch():
    assert vm.fit("lm_mic_aff", R, components=1).half_life == np.ceil(vm.fit("garch", R).half_life)


@pytest.mark.parametrize("name", ["lin_figarch", "lm_mic_lin", "igarch2", "riskmetrics2006"])
def test_a_model_without_a_mean_level_takes_no_regressor(name):
    with pytest.raises(ValueError, match="without limit"):
        vm.fit(name, R, implied=np.abs(R) + 1, regressors=["implied"])


def test_monotone_keeps_the_sign_effect_within_the_size_effect():
    leveraged = vm.fit("egarch", R, fixed={"alpha": 0.05, "gamma": -0.15, "beta": 0.9})
    r = leveraged.simulate(2000, seed=1).returns[0]
    free, held = (vm.fit("fiegarch", r, monotone=monotone).params for monotone in (False, True))
    assert free.alpha < -free.gamma
    assert held.alpha == pytest.approx(-held.gamma)
