"""The estimator, the filter and the forecasts of `lmsv`. All data are simulated, unless from `data`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import volmodels as vm
from tests.volmodels.simulated_sv import lmsv_path
from volmodels.core.sample import Sample
from volmodels.models.lmsv import Lmsv
from volmodels.stochastic.prediction import Predictor

NOISE = np.pi / np.sqrt(2)


@pytest.mark.slow
def test_estimates_centre_on_the_truth_and_spread_by_their_standard_errors():
    random, truth = np.random.default_rng(0), pd.Series({"d": 0.4, "sigma": 0.7, "noise": NOISE})
    fits = [vm.fit("lmsv", lmsv_path(random, 8192, 0.4, 0.7)[0], mean="zero") for _ in range(100)]
    estimates, errors = (
        pd.DataFrame([getattr(fit, what) for fit in fits]) for what in ("params", "std_errors")
    )
    assert_allclose(estimates.mean(), truth, atol=0.03)
    assert_allclose(errors.median(), estimates.std(), rtol=0.2)


def test_an_autoregressive_term_is_told_from_long_memory():
    returns, _ = lmsv_path(np.random.default_rng(1), 60_000, d=0.25, sigma=0.3, phi=0.8)
    fit = vm.fit("lmsv", returns, p=1)
    truth = pd.Series({"mu": 0, "d": 0.25, "phi": 0.8, "sigma": 0.3, "noise": NOISE})
    assert (abs(fit.params - truth) < 3 * fit.std_errors).all()
    assert fit.std_errors["d"] < 0.06


@pytest.mark.parametrize(("d", "phi"), [(0.0, 0.9), (0.1, 0.0), (0.35, 0.0), (0.3, -0.5)])
def test_the_filter_is_the_solution_of_the_normal_equations(d, phi):
    """From the closed-form autocovariances (Taylor 2000, equation 9), for a past of 3,000 days.

    The filter is for an endless past, and the gap between the two falls as one over that length.
    """
    lags, sigma = np.arange(1, 3300), 0.5
    fractional = np.cumprod(np.append(1, (lags - 1 + d) / (lags - d)))
    fractional *= sigma**2 * special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    short = phi ** np.abs(np.arange(-200, 201)) / (1 - phi**2)
    covariance = np.convolve(np.append(fractional[200:0:-1], fractional), short, "valid")
    covariance[0] += NOISE**2
    series = np.append(np.zeros(2700), np.random.default_rng(0).normal(0, 2, 300))

    predictor = Predictor({"d": d, "phi": phi, "sigma": sigma, "noise": NOISE})
    forecast = predictor.forecast(predictor.errors(series), 2990, 22)[-1]
    for step in (22, 5, 1):
        weights = linalg.solve_toeplitz(covariance[:3000], covariance[step : 3000 + step])
        assert forecast[step - 1] == pytest.approx(weights @ series[::-1], abs=1.5e-3)
    assert predictor.variance == pytest.approx(covariance[0] - weights @ covariance[1:3001], rel=1e-4)


@pytest.mark.slow
def test_forecasts_are_unbiased_for_the_variances_that_follow():
    random, steps, ratios = np.random.default_rng(2), np.array([1, 5, 22, 66]), []
    for _ in range(100):
        returns, h = lmsv_path(random, 4066)
        model, sample = Lmsv(), Sample({"returns": returns[:4000]})
        forecasts = model.forecast(model.estimate(sample.cut(0, 3000)).params, sample, 3000, 66)
        ratios.append([np.mean(np.exp(h[2999 + k : 4000 + k]) / forecasts[:, k - 1]) for k in steps])
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.04)


def test_fat_tails_do_not_bias_the_variance():
    random = np.random.default_rng(3)
    variance = np.exp(lmsv_path(random, 20_000)[1])
    fit = vm.fit("lmsv", np.sqrt(variance * 4 / 6) * random.standard_t(6, 20_000))
    assert fit.params["noise"] > NOISE
    assert np.mean(variance / fit.conditional_variance) == pytest.approx(1, abs=0.05)


def test_the_likelihood_shown_is_that_of_the_conditional_variances():
    returns = lmsv_path(np.random.default_rng(4), 1000)[0]
    fit = vm.fit("lmsv", returns)
    h, e = fit.conditional_variance, returns - fit.params["mu"]
    assert fit.loglik == pytest.approx(-0.5 * np.sum(np.log(2 * np.pi * h) + e**2 / h))


def test_a_variance_that_is_not_stationary_has_a_bounded_forecast():
    returns = lmsv_path(np.random.default_rng(5), 1000, d=0.95, sigma=0.3)[0]
    fit = vm.fit("lmsv", returns)
    forecast = fit.forecast(2520)
    assert fit.params["d"] > 0.7
    assert forecast.max() < 10 * max(forecast[0], returns.var())


@pytest.mark.parametrize("p", [0, 1])
def test_a_constant_variance_gives_a_flat_forecast(p):
    for seed in range(10):
        fit = vm.fit("lmsv", np.random.default_rng(seed).normal(0, 2, 1000), p=p)
        assert fit.forecast(22).mean() == pytest.approx(4, rel=0.25)
        assert not fit.std_errors["d"] < fit.params["d"] / 3
        assert "lmsv" in fit.summary()


@pytest.mark.published
def test_the_sp500_is_close_to_the_published_index(data):
    """Breidt, Crato and de Lima (1998) found d = 0.44 and phi = 0.93 for a CRSP index, 1962 to 1989."""
    closes = pd.read_csv(data / "daily" / "spx_ohlc_1950_2025.csv", index_col="date").close
    params = vm.fit("lmsv", np.log(closes["1962-07":"1990"]).diff().dropna(), p=1).params
    assert params["d"] == pytest.approx(0.44, abs=0.06)
    assert params["phi"] == pytest.approx(0.93, abs=0.02)
