"""The parts of the sampler against closed forms, and the whole by calibration. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from tests.volmodels.simulated_sv import sv_path
from volmodels.stochastic import mixture
from volmodels.stochastic.kalman import LEVEL_SPREAD, LinearObservations, draw_path, run_filter
from volmodels.stochastic.sampler import effective_size, sample_posterior


def test_the_mixture_is_close_to_the_log_of_a_squared_normal():
    x = np.linspace(-20, 4, 500)
    density = stats.norm.pdf(x[:, None], mixture.MEANS, np.sqrt(mixture.VARIANCES)) @ mixture.WEIGHTS
    assert mixture.WEIGHTS.sum() == pytest.approx(1)
    assert_allclose(density, stats.chi2(1).pdf(np.exp(x)) * np.exp(x), atol=5e-4)
    assert pytest.approx(np.sqrt(2 / np.pi), abs=1e-3) == mixture.WEIGHTS @ mixture.SIZES


@pytest.mark.parametrize(("noise", "shock"), [(0.5, 1.2), (-9.0, 0.0), (5.0, -2.0)])
def test_components_are_drawn_with_their_probabilities(noise, shock):
    days, rho, gap = 200_000, -0.7, noise - mixture.MEANS
    odds = mixture.WEIGHTS * stats.norm.pdf(gap, 0, np.sqrt(mixture.VARIANCES))
    odds *= stats.norm.pdf(shock, -rho * mixture.SIZES * (1 + gap / 2), np.sqrt(1 - rho**2))
    drawn = mixture.draw_components(
        np.random.default_rng(0),
        np.full(days, noise),
        -np.ones(days),
        np.full(days - 1, shock),
        rho,
        np.zeros((11, days)),
    )
    assert_allclose(np.bincount(drawn, minlength=10) / days, odds / odds.sum(), atol=0.004)


def joint_normal(days, phi, sigma, rho):
    """Means and covariances of the readings, then the log variances, built shock by shock."""
    n = len(days.reading)
    constant, level, *shocks = np.eye(2 * n + 3)
    g, readings, path = shocks.pop() * sigma / np.sqrt(1 - phi**2), [], []
    for precision, size in zip(days.precision, days.size, strict=True):
        path.append(LEVEL_SPREAD * level + g)
        eta = shocks.pop()
        if precision:
            noise = shocks.pop() / np.sqrt(precision)
            readings.append(path[-1] + noise)
            eta = rho * size * (constant + noise / 2) + np.sqrt(1 - rho**2) * eta
        g = phi * g + sigma * eta
    rows = np.array(readings + path)
    return rows[:, 0], rows[:, 1:] @ rows[:, 1:].T


def test_the_kalman_filter_and_the_path_agree_with_the_joint_normal():
    random = np.random.default_rng(0)
    seen = np.arange(12) != 4
    days = LinearObservations(
        random.normal(1, 1, 12), seen * random.uniform(0.2, 5, 12), seen * random.normal(size=12)
    )
    offsets = []
    for params in (0.5, 0.2, 0.0), (0.99, 0.1, 0.4), (0.9, 0.6, -0.7):
        mean, covariance = joint_normal(days, *params)
        loglik = stats.multivariate_normal(mean[:11], covariance[:11, :11]).logpdf(days.reading[seen])
        filtered = run_filter(days, *params)
        offsets.append(filtered.loglik - loglik)
    assert np.ptp(offsets) < 1e-10

    paths = np.array([np.add(*draw_path(random, days, filtered, *params)) for _ in range(20_000)])
    gain = np.linalg.solve(covariance[:11, :11], covariance[:11, 11:]).T
    assert_allclose(paths.mean(axis=0), mean[11:] + gain @ (days.reading[seen] - mean[:11]), atol=0.015)
    assert_allclose(np.cov(paths.T), covariance[11:, 11:] - gain @ covariance[:11, 11:], atol=0.01)


@pytest.mark.parametrize("root", [0.0, 0.5, 0.95])
def test_the_effective_size_of_an_autoregression(root):
    chain = signal.lfilter([1], [1, -root], np.random.default_rng(0).standard_normal(200_000))
    assert effective_size(chain) == pytest.approx(200_000 * (1 - root) / (1 + root), rel=0.1)


def calibrate(worlds, leverage=True, distort=lambda returns: returns):
    """Simulation-based calibration (Talts and others 2018): p-values of uniform ranks, by quantity.

    Parameters come from the prior, and returns from the exact model and not the mixture. A tenth of the days
    are hidden. A sampler that ignored the data would pass on the parameters, but not on the likelihood.
    """
    random, ranks = np.random.default_rng(7), []
    for seed in range(worlds):
        level, phi = random.normal(0, 2), 2 * random.beta(20, 1.5) - 1
        sigma, rho = abs(random.normal(0, 0.5)), (2 * random.beta(2, 2) - 1) * leverage
        returns, h = sv_path(random, 100, level, phi, sigma, rho)
        returns = np.where(random.random(100) < 0.1, np.nan, distort(returns))
        draws, paths = sample_posterior(np.log(returns**2), returns, leverage, 500, 200, seed)
        paths = np.vstack([h, paths[25::25]])
        misfit = np.nansum(paths + returns**2 * np.exp(-paths), axis=1)
        values = np.column_stack([np.vstack([[level, phi, sigma, rho], draws[25::25]]), paths[:, -1], misfit])
        ranks.append((values[1:] < values[0]).sum(axis=0))
    names = ["level", "phi", "sigma", "rho", "last log variance", "likelihood"]
    return {
        name: stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue
        for name, column in zip(names, np.transpose(ranks), strict=True)
        if leverage or name != "rho"
    }


@pytest.mark.parametrize(
    ("worlds", "leverage"), [(300, True), (150, False), pytest.param(2000, True, marks=pytest.mark.slow)]
)
def test_the_sampler_is_calibrated(worlds, leverage):
    p_values = calibrate(worlds, leverage)
    assert min(p_values.values()) > 0.002, p_values


def test_the_calibration_notices_leverage_with_the_wrong_sign():
    assert calibrate(100, distort=np.negative)["rho"] < 1e-6
