"""The `sv` model: its filter, its forecasts and its result. All data are simulated, but for the indices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import volmodels as vm
from tests.market_data import arch_returns
from tests.volmodels.simulated_sv import sv_path
from volmodels.core.sample import Sample
from volmodels.models.sv import Sv
from volmodels.stochastic.grid import Dynamics

TRUTH = {"level": -9.0, "phi": 0.97, "sigma": 0.2, "rho": -0.6}


def simulated(days, seed=0):
    return sv_path(np.random.default_rng(seed), days, **TRUTH)[0]


def particle_filter(random, returns, level, phi, sigma, rho, particles=100_000):
    """The log-likelihood, and draws of the next day's log variance."""
    h, loglik = random.normal(level, sigma / np.sqrt(1 - phi**2), particles), 0.0
    for value in returns:
        eta = random.standard_normal(particles)
        if not np.isnan(value):
            density = np.exp(-0.5 * (h + value**2 * np.exp(-h))) / np.sqrt(2 * np.pi)
            loglik += np.log(density.mean())
            h = np.repeat(h, random.multinomial(particles, density / density.sum()))
            eta = rho * value * np.exp(-h / 2) + np.sqrt(1 - rho**2) * eta
        h = level + phi * (h - level) + sigma * eta
    return loglik, h


@pytest.mark.parametrize(("phi", "sigma", "rho"), [(0.97, 0.2, -0.6), (0.995, 0.1, 0.0), (0.6, 0.9, 0.8)])
def test_the_grid_gives_the_likelihood_of_a_particle_filter(phi, sigma, rho):
    random = np.random.default_rng(1)
    returns = sv_path(random, 40, 0.0, phi, sigma, rho)[0]
    returns[[3, 20, 21]] = np.nan
    loglik, probabilities = Dynamics(phi, sigma, rho).filter(returns)
    assert loglik == pytest.approx(particle_filter(random, returns, 0.0, phi, sigma, rho)[0], abs=0.04)
    assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)


def test_forecasts_are_the_mean_square_of_simulated_returns():
    random, returns = np.random.default_rng(2), np.append(simulated(40), -0.03)
    forecast = Sv().forecast(TRUTH, Sample({"returns": returns}), 30, 100)[-1]
    _, h = particle_filter(random, returns, **TRUTH)
    squares = []
    for _ in range(100):
        z, other = random.standard_normal((2, len(h)))
        squares.append(np.mean(np.exp(h) * z**2))
        h = -9 + 0.97 * (h + 9) + 0.2 * (-0.6 * z + 0.8 * other)
    assert_allclose(forecast, squares, rtol=0.025)
    assert np.mean(forecast / squares) == pytest.approx(1, abs=0.005)


def test_the_posterior_is_that_of_the_exact_likelihood():
    """By importance sampling with the grid's likelihood and the documented priors, not the chain's code."""
    returns = simulated(300, seed=3)
    draws = vm.fit("sv", returns, mean="zero", draws=10_000).draws.to_numpy()
    free = np.column_stack(
        [draws[:, 0], np.arctanh(draws[:, 1]), np.log(draws[:, 2]), np.arctanh(draws[:, 3])]
    )
    proposal = stats.multivariate_t(free.mean(axis=0), np.cov(free.T), df=5, seed=0)
    points = proposal.rvs(1000)
    level, phi, sigma, rho = points[:, 0], np.tanh(points[:, 1]), np.exp(points[:, 2]), np.tanh(points[:, 3])
    logliks = [
        Dynamics(*rest).filter(returns * np.exp(-a / 2))[0] - 150 * a
        for a, *rest in zip(level, phi, sigma, rho, strict=True)
    ]
    prior = stats.norm.pdf(level, 2 * np.log(np.median(np.abs(returns)) / stats.norm.ppf(0.75)), 2)
    prior *= stats.beta.pdf((1 + phi) / 2, 20, 1.5) * stats.beta.pdf((1 + rho) / 2, 2, 2)
    prior *= stats.norm.pdf(sigma, 0, 0.5) * sigma * (1 - phi**2) * (1 - rho**2)
    means = np.average(
        points, axis=0, weights=np.exp(logliks - np.max(logliks)) * prior / proposal.pdf(points)
    )
    assert_allclose((means - free.mean(axis=0)) / free.std(axis=0), 0, atol=0.15)


def test_a_long_sample_gives_back_its_parameters_and_its_variances():
    returns, h = sv_path(np.random.default_rng(4), 4000, **TRUTH)
    fit = vm.fit("sv", pd.Series(returns + 5e-4, pd.bdate_range("2000-01-03", periods=4000)))
    truth, intervals = pd.Series(TRUTH), fit.intervals(0.99)
    assert ((intervals.lower < truth) & (truth < intervals.upper)).all()
    assert (
        fit.std_errors < pd.Series({"mu": 3e-4, "level": 0.15, "phi": 0.01, "sigma": 0.03, "rho": 0.07})
    ).all()
    assert fit.effective_sample_sizes.min() > 50
    smoothed = fit.smoothed_variance(0.9)
    assert pd.Series(np.exp(h), smoothed.index).between(
        smoothed.lower, smoothed.upper
    ).mean() == pytest.approx(0.9, abs=0.04)
    assert np.mean(np.exp(h) / fit.conditional_variance) == pytest.approx(1, abs=0.05)
    assert "effective draws" in fit.summary()


def test_a_seed_repeats_and_another_differs_only_by_chance():
    first, again, other = (vm.fit("sv", simulated(1000), seed=seed) for seed in (5, 5, 6))
    assert_array_equal(first.draws, again.draws)
    assert not first.draws.equals(other.draws)
    assert_allclose(first.forecast(22), other.forecast(22), rtol=0.03)


def test_without_leverage_or_a_mean_the_sign_of_a_return_does_not_matter():
    up, down = (vm.fit("sv", sign * simulated(300), leverage=False, mean="zero") for sign in (1, -1))
    assert list(up.params.index) == list(up.intervals().index) == ["level", "phi", "sigma"]
    assert_allclose(up.forecast(5), down.forecast(5))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("sv", {"draws": 10}, "draws must be a whole number"),
        ("sv", {"leverage": "no"}, "leverage must be true or false"),
        ("sv", {"seed": -1}, "seed must be a whole number"),
        ("sv", {"mean": "ar"}, "mean must be one of"),
        ("lmsv", {"p": 2}, "p must be a whole number, from 0 to 1"),
    ],
)
def test_a_wrong_setting_is_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        vm.fit(name, simulated(200), **settings)


@pytest.mark.parametrize("name", ["sv", "lmsv"])
class TestAwkwardReturns:
    def test_stale_prices_lower_the_forecast_by_their_share(self, name):
        returns = simulated(1500)
        stale = np.where(np.random.default_rng(0).random(1500) < 0.3, 0.0, returns)
        fit = vm.fit(name, stale)
        assert fit.nobs == np.count_nonzero(stale)
        assert np.mean(stale**2 / fit.conditional_variance) == pytest.approx(1, abs=0.08)
        assert f"left out of the likelihood: {1500 - fit.nobs}" in fit.summary()

    def test_rounding_error_counts_as_zero(self, name):
        random, returns = np.random.default_rng(0), simulated(600)
        is_stale = random.random(600) < 0.3
        exact, rounded = (
            vm.fit(name, np.where(is_stale, error, returns)) for error in (0.0, random.normal(0, 1e-7, 600))
        )
        assert_allclose(rounded.forecast(22), exact.forecast(22), rtol=0.05)

    def test_the_mean_of_a_wild_spell_does_not_swamp_a_calm_one(self, name):
        returns = np.random.default_rng(0).normal(0, np.repeat([0.05, 0.001], 300))
        fit = vm.fit(name, returns)
        assert abs(fit.params["mu"]) < 2.5 * fit.std_errors["mu"] < 2e-4

    def test_a_halt_is_not_taken_for_calm(self, name):
        returns = simulated(800)
        halted = vm.fit(name, np.concatenate([returns[:300], np.zeros(200), returns[300:]]))
        assert_allclose(halted.forecast(100), vm.fit(name, returns).forecast(100), rtol=0.1)

    def test_a_return_at_the_mean_is_no_collapse(self, name):
        returns = simulated(800)
        fit = vm.fit(name, returns)
        after = [
            fit._model.forecast(fit.params.to_dict(), Sample({"returns": np.append(returns, value)}), 800, 1)[
                1, 0
            ]
            for value in (fit.params["mu"], fit.params["mu"] + 0.1 * np.sqrt(fit.forecast(1)[0]))
        ]
        assert after[0] == pytest.approx(after[1], rel=0.05)

    def test_a_wild_print_long_ago_leaves_the_forecast_near_its_place(self, name):
        returns = simulated(1000)
        clean = vm.fit(name, returns).forecast(22).mean()
        returns[300] = 4.6  # a price in cents for one in dollars
        fit = vm.fit(name, returns)
        assert 0.7 < fit.forecast(22).mean() / clean < 1.5
        assert "Outliers cut back: 1." in fit.summary()

    def test_a_price_that_hardly_moves_or_only_seesaws_is_refused(self, name):
        for returns in np.where(np.arange(400) % 10 == 0, simulated(400), 0.0), np.tile([0.01, -0.01], 200):
            with pytest.raises(ValueError, match="too few price changes"):
                vm.fit(name, returns)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings"), [("sv", {"draws": 500}), ("lmsv", {})])
def test_forecasts_of_an_index_stand_beside_those_of_garch(real_data, name, settings):
    if real_data:
        closes = pd.read_csv(real_data / "daily" / "spx_ohlc_1950_2025.csv", index_col="date").close
        returns = np.log(closes["1984":"2012"]).diff().dropna()
    else:
        returns = arch_returns("nasdaq")["2009":]

    def qlike(model, **settings):
        forecast = vm.rolling(model, returns, refit_every=126, horizons=(1,), **settings)[1][:-1]
        return np.mean(returns.to_numpy()[1000:] ** 2 / forecast.to_numpy() + np.log(forecast.to_numpy()))

    # The manual has `lmsv` 0.012 behind on the S&P 500 of arch's years.
    assert qlike(name, **settings) < qlike("garch") + (0.01 if real_data else 0.02)
