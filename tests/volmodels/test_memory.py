"""Estimators of long memory, and the diagnostics made of them. All data are simulated, unless from `data`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from statsmodels.tsa.stattools import acf

from tests.volmodels.simulated_sv import long_memory
from volmodels.stats import persistence


def days(returns, **more):
    columns = {"returns": returns, "rv": np.nan, "implied": np.nan, **more}
    return pd.DataFrame(columns, pd.bdate_range("2000-01-03", periods=len(returns)))


@pytest.mark.parametrize("d", [1e-9, 0.3, 0.6])
@pytest.mark.parametrize("method", [persistence.log_periodogram, persistence.local_whittle])
def test_spectral_estimates_centre_on_d_and_spread_by_their_standard_error(method, d):
    random = np.random.default_rng(0)
    found = pd.DataFrame([method(long_memory(random, 2500, d, past=2500)) for _ in range(300)])
    assert found.d.mean() == pytest.approx(d, abs=0.025)
    assert found.d.std() == pytest.approx(found.std_error[0], rel=0.15)


@pytest.mark.parametrize("d", [1e-9, 0.2, 0.4, 0.6])
def test_variance_ratios_centre_on_d(d):
    random = np.random.default_rng(0)
    found = [persistence.variance_ratio(long_memory(random, 2500, d)).d for _ in range(100)]
    assert np.mean(found) == pytest.approx(d, abs=0.025)


def test_the_estimators_are_their_definitions():
    values = long_memory(np.random.default_rng(1), 1001, 0.3)
    w, power = (each[1:64] for each in signal.periodogram(values, 2 * np.pi))
    slope = stats.linregress(np.log(4 * np.sin(w / 2) ** 2), np.log(power)).slope
    whittle = optimize.minimize_scalar(
        lambda d: np.log(np.mean(power * w ** (2 * d))) - 2 * d * np.log(w).mean()
    )
    assert persistence.log_periodogram(values).d == pytest.approx(-slope)
    assert persistence.local_whittle(values).d == pytest.approx(whittle.x, abs=1e-6)
    assert_allclose(persistence.autocorrelations(values), acf(values, nlags=1000, fft=False), atol=1e-12)


@pytest.mark.published
def test_the_sp500_is_close_to_poons_table(data):
    """Poon (2005, Table 5.1) gives the number of days but not their dates."""
    closes = pd.read_csv(data / "daily" / "spx_ohlc_1950_2025.csv", index_col="date").close
    returns = np.log(closes[:"2003"]).diff().to_numpy()[-9676:]
    sums = pd.DataFrame(persistence.sum_autocorrelations(days(returns))).query("lags == 1000")
    assert list(sums.series) == ["abs_return", "squared_return", "log_abs_return"]
    assert_allclose(sums.autocorrelation_sum, [35.687, 3.912, 27.466], rtol=0.15)


def test_a_crash_does_not_hide_the_breaks():
    returns = np.random.default_rng(2).normal(0, np.repeat([0.01, 0.02, 0.007], [600, 400, 500]))
    returns[100] = -0.9
    regimes = pd.DataFrame(persistence.find_regimes(days(returns)))
    assert_allclose(regimes.observations, [600, 400, 500], atol=15)
    assert_allclose(np.sqrt(regimes.variance[1:]), [0.02, 0.007], rtol=0.1)


def test_series_that_are_short_or_constant_are_passed_over():
    rv = np.random.default_rng(3).lognormal(size=400)
    frame = days(np.tile([0.01, -0.01], 200), rv=rv, implied=np.where(np.arange(400) < 249, rv, np.nan))
    assert {row["series"] for row in persistence.estimate_memory(frame)} == {"log_rv"}
    assert [(row["series"], row["lags"]) for row in persistence.sum_autocorrelations(frame)] == [
        ("log_rv", 100)
    ]
