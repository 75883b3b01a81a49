"""The benchmarks of the literature, on their own data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import volmodels as vm


def fit_benchmark(data, model, returns, published):
    folder = data / "benchmarks"
    return vm.fit(model, pd.read_csv(folder / returns)["ret_pct"]), pd.read_csv(folder / published)


@pytest.mark.published
def test_garch_of_fiorentini_calzolari_and_panattoni(data):
    fit, published = fit_benchmark(data, "garch", "dem_gbp_returns.csv", "dem_gbp_garch11_published.csv")
    assert_allclose(fit.params, published["estimate"], rtol=1e-5)
    assert fit.loglik == pytest.approx(-1106.6079, abs=5e-5)
    for kind, column in {"hessian": "se_hessian", "opg": "se_opg", "robust": "se_qmle"}.items():
        assert_allclose(fit.std_errors_by(kind), published[column], rtol=1e-5)


@pytest.mark.published
def test_aparch_of_laurent(data):
    fit, published = fit_benchmark(data, "aparch", "nikkei_returns.csv", "nikkei_aparch11_published.csv")
    assert_allclose(fit.params, published["estimate"], atol=5e-5, rtol=0)
    assert fit.loglik == pytest.approx(-6549.4575, abs=5e-5)
    assert np.abs(fit.std_errors_by("hessian").to_numpy() / published["se_hessian"] - 1).max() < 0.01
