import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import volmodels as vm
from tests.volmodels.simulated import market

RV = market()["rv"]


def regress(y):
    y = pd.Series(y)
    x = pd.concat([y.rolling(days).mean().shift() for days in (1, 5, 22)], axis=1)
    return sm.OLS(y[22:], sm.add_constant(x[22:])).fit(cov_type="HAC", cov_kwds={"maxlags": 5})


def continue_paths(beta, history, shocks):
    paths = np.tile(history[-22:], (shocks.shape[1], 1))
    for shock in shocks:
        means = [np.ones(len(paths)), *(paths[:, -days:].mean(axis=1) for days in (1, 5, 22))]
        paths = np.column_stack([paths, beta @ means + shock])
    return paths[:, 22:]


@pytest.mark.parametrize(("name", "y"), [("har", RV), ("log_har", np.log(RV))], ids=["har", "log_har"])
def test_estimates_equal_those_of_statsmodels(name, y):
    fit, peer = vm.fit(name, realized=RV), regress(y)
    assert_allclose(fit.params, peer.params, rtol=1e-7)
    assert_allclose(fit.std_errors, peer.bse, rtol=1e-6)
    assert (fit.loglik, fit.nobs) == pytest.approx((peer.llf, peer.nobs))
    fitted = peer.fittedvalues if name == "har" else np.exp(peer.fittedvalues) * np.exp(peer.resid).mean()
    assert_allclose(fit.conditional_variance[22:], fitted, rtol=1e-7)


def test_har_forecast_iterates_its_equation():
    fit = vm.fit("har", realized=RV)
    assert_allclose(fit.forecast(40), continue_paths(fit.params.to_numpy(), RV, np.zeros((40, 1)))[0])


def test_log_har_forecast_is_the_mean_of_paths_with_resampled_residuals():
    fit = vm.fit("log_har", realized=RV)
    shocks = np.random.default_rng(0).choice(regress(np.log(RV)).resid, (30, 50_000))
    paths = np.exp(continue_paths(fit.params.to_numpy(), np.log(RV), shocks))
    assert_allclose(fit.forecast(30), paths.mean(axis=0), rtol=0.012)


@pytest.mark.parametrize(("name", "to_variance"), [("har", np.asarray), ("log_har", np.exp)])
def test_parameters_are_recovered_from_simulated_data(name, to_variance):
    truth = np.array([0.1, 0.35, 0.3, 0.25])
    y = continue_paths(truth, np.ones(22), np.random.default_rng(0).uniform(-0.1, 0.1, (6000, 1)))[0]
    fit = vm.fit(name, realized=to_variance(y))
    assert (np.abs(fit.params - truth) < 3 * fit.std_errors).all()


def test_implied_volatility_alone_is_forecast_on_the_last_day_of_the_horizon():
    volatility = np.sqrt(market()["implied"][:300])
    frame = vm.rolling("har", implied=volatility, window=300, horizons=(5,))
    assert frame.iloc[0, 0] == pytest.approx(vm.fit("har", realized=volatility**2).forecast(5)[-1])


def test_a_variance_of_zero_is_refused():
    with pytest.raises(ValueError, match="must be positive"):
        vm.fit("log_har", realized=np.append(RV, 0))


@pytest.mark.published
def test_published_estimates_of_bollerslev_patton_and_quaedvlieg(data):
    rv = pd.read_csv(data / "realized" / "harq_sp500_1997_2013.csv")["RV"]
    assert_allclose(vm.fit("har", realized=rv).params, [0.1123, 0.2273, 0.4903, 0.1864], atol=5e-5)
