import numpy as np
import pytest
from arch import univariate
from numpy.testing import assert_allclose
from scipy import integrate

from volmodels.family.distributions import DISTRIBUTIONS
from volmodels.family.parameters import Values

PEERS = {
    "normal": univariate.Normal,
    "t": univariate.StudentsT,
    "skewt": univariate.SkewStudent,
    "ged": univariate.GeneralizedError,
}

pytestmark = pytest.mark.parametrize(
    ("name", "p"),
    [
        ("normal", Values()),
        ("t", Values(nu=3.5)),
        ("t", Values(nu=300.0)),
        ("skewt", Values(nu=5.0, skew=-0.4)),
        ("skewt", Values(nu=9.0, skew=0.25)),
        ("ged", Values(nu=1.1)),
        ("ged", Values(nu=3.0)),
    ],
    ids=str,
)


def test_density_and_quantiles_equal_those_of_arch(name, p):
    ours, peer, shape = DISTRIBUTIONS[name], PEERS[name](), np.array(list(p.values()))
    e, levels = np.linspace(-9, 9, 37), np.array([1e-4, 0.01, 0.3, 0.5, 0.6, 0.975])
    theirs = peer.loglikelihood(shape, e, np.full(len(e), 2.5), individual=True)
    assert_allclose(ours.log_density(p, e, 2.5), theirs, rtol=1e-10)
    assert_allclose(ours.quantile(p, levels), peer.ppf(levels, shape), atol=1e-8)


def test_moments_and_quadrature_equal_adaptive_integration(name, p):
    errors = DISTRIBUTIONS[name]

    def moment(power, lower, upper):
        return integrate.quad(
            lambda z: abs(z) ** power * np.exp(errors.log_density(p, z, 1.0)), lower, upper
        )[0]

    def absolute(power):
        return moment(power, -np.inf, 0) + moment(power, 0, np.inf)

    assert [absolute(0), absolute(2)] == pytest.approx([1, 1])
    assert errors.mean_size(p) == pytest.approx(absolute(1))
    assert errors.downside_variance(p) == pytest.approx(moment(2, -np.inf, 0))
    assert errors.expect(p, lambda z: np.abs(z) ** 1.3) == pytest.approx(absolute(1.3), rel=3e-4)
