"""What a fit reports, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import volmodels as vm
from tests.volmodels.simulated import returns


@pytest.fixture(scope="module")
def fit():
    return vm.fit("gjr", pd.Series(returns(), pd.bdate_range("2001", periods=3000)), dist="t")


def test_names_and_labels(fit):
    assert list(fit.params.index) == ["mu", "omega", "alpha", "gamma", "beta", "nu"]
    assert fit.conditional_variance.index[0] == fit.standardized_residuals.index[0] == pd.Timestamp("2001")
    assert_allclose(
        fit.standardized_residuals, (returns() - fit.params.mu) / np.sqrt(fit.conditional_variance)
    )


def test_information_criteria(fit):
    assert (fit.aic, fit.bic) == pytest.approx((12 - 2 * fit.loglik, 6 * np.log(3000) - 2 * fit.loglik))


@pytest.mark.filterwarnings("ignore:acorr_lm:FutureWarning")
def test_residual_tests_equal_those_of_statsmodels(fit):
    z = fit.standardized_residuals.to_numpy()
    assert_allclose(fit.ljung_box(7), acorr_ljungbox(z, [7]).iloc[0])
    assert_allclose(fit.ljung_box(7, squared=True), acorr_ljungbox(z**2, [7]).iloc[0])
    assert_allclose(fit.arch_lm(4), tuple(het_arch(z, nlags=4))[:2])


def test_t_statistics_do_not_depend_on_the_unit(fit):
    tiny = vm.fit("gjr", returns() * 1e-4, dist="t")
    for kind in ("robust", "hessian", "opg"):
        assert_allclose(
            tiny.params / tiny.std_errors_by(kind), fit.params / fit.std_errors_by(kind), rtol=1e-6
        )


def test_igarch_ties_beta_to_alpha():
    fit = vm.fit("igarch", returns())
    assert fit.params.alpha + fit.params.beta == pytest.approx(1)
    assert fit.std_errors.beta == pytest.approx(fit.std_errors.alpha)
    assert_allclose(np.diff(fit.forecast(5)), fit.params.omega)


def test_an_estimate_on_a_boundary_is_flagged(fit):
    assert fit.on_boundary == () and "boundary" not in fit.summary()
    calm_after_storms = np.random.default_rng(0).normal(size=1000) * np.tile([1, 3], 500)
    stuck = vm.fit("arch", calm_after_storms)
    assert stuck.on_boundary == ("alpha",) and stuck.params.alpha == pytest.approx(0, abs=1e-12)
    assert "On a boundary" in stuck.summary()


def test_an_explosive_fit_says_so():
    held = {"mu": 0, "omega": 1e-9, "alpha": 0.1, "gamma": 0.5, "beta": 0.8, "delta": 3}
    fit = vm.fit("aparch", returns(), fixed=held)
    assert fit.persistence > 1 and fit.long_run_variance == np.inf
    assert "Explosive" in fit.summary()


def test_simulation_is_seeded_and_continues_the_sample(fit):
    first, again, other = (fit.simulate(10, 4, seed=seed) for seed in (1, 1, 2))
    assert first.returns.shape == first.variance.shape == (4, 10)
    assert_array_equal(first.returns, again.returns)
    assert (first.returns != other.returns).all()
    assert_allclose(first.variance[:, 0], fit.forecast(1)[0])
