"""Fractional weights against the published figures, and the fast filters against the plain sum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from volmodels.family.long_memory import FractionalFilter
from volmodels.family.parameters import Values
from volmodels.registry import create_model
from volmodels.stats.fractional import convolve, difference, divide, exponentials, invert

#: Hwang and Satchell (1998), Table A1-2: moving-average weights by lag, for d = 0.2, 0.4, 0.6 and 0.8.
MOVING_AVERAGE = {
    1: (0.2000, 0.4000, 0.6000, 0.8000),
    2: (0.1200, 0.2800, 0.4800, 0.7200),
    3: (0.0880, 0.2240, 0.4160, 0.6720),
    4: (0.0704, 0.1904, 0.3744, 0.6384),
    5: (0.0591, 0.1676, 0.3444, 0.6129),
    7: (0.0454, 0.1379, 0.3031, 0.5755),
    9: (0.0372, 0.1190, 0.2752, 0.5487),
    10: (0.0342, 0.1119, 0.2642, 0.5377),
    15: (0.0248, 0.0881, 0.2255, 0.4971),
    20: (0.0197, 0.0743, 0.2014, 0.4699),
    30: (0.0143, 0.0583, 0.1716, 0.4339),
    40: (0.0114, 0.0491, 0.1531, 0.4099),
    50: (0.0095, 0.0430, 0.1401, 0.3922),
    60: (0.0082, 0.0386, 0.1303, 0.3782),
    80: (0.0065, 0.0325, 0.1162, 0.3572),
    100: (0.0055, 0.0284, 0.1063, 0.3417),
    120: (0.0047, 0.0255, 0.0988, 0.3295),
    140: (0.0042, 0.0232, 0.0929, 0.3195),
    160: (0.0038, 0.0214, 0.0881, 0.3111),
    180: (0.0034, 0.0200, 0.0841, 0.3039),
    200: (0.0031, 0.0188, 0.0806, 0.2976),
    300: (0.0023, 0.0147, 0.0686, 0.2744),
    400: (0.0018, 0.0124, 0.0611, 0.2591),
    499: (0.0015, 0.0108, 0.0559, 0.2479),
}
#: Their Table A4-1: sums of autoregressive weights by truncation, for d = 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99.
SUMS = {
    50: (0.3678, 0.6078, 0.7623, 0.9204, 0.9784, 0.9969, 0.9998),
    100: (0.4098, 0.6583, 0.8067, 0.9437, 0.9867, 0.9983, 0.9999),
    300: (0.4711, 0.7256, 0.8609, 0.9674, 0.9938, 0.9994, 1.0000),
    500: (0.4974, 0.7522, 0.8806, 0.9748, 0.9957, 0.9996, 1.0000),
    800: (0.5204, 0.7744, 0.8963, 0.9801, 0.9969, 0.9997, 1.0000),
    1000: (0.5310, 0.7843, 0.9030, 0.9822, 0.9973, 0.9998, 1.0000),
    1500: (0.5496, 0.8011, 0.9141, 0.9854, 0.9980, 0.9999, 1.0000),
    2000: (0.5624, 0.8122, 0.9212, 0.9874, 0.9984, 0.9999, 1.0000),
    2500: (0.5721, 0.8204, 0.9263, 0.9887, 0.9986, 0.9999, 1.0000),
    3000: (0.5798, 0.8268, 0.9302, 0.9897, 0.9988, 0.9999, 1.0000),
    5000: (0.6007, 0.8436, 0.9402, 0.9920, 0.9991, 1.0000, 1.0000),
    7000: (0.6139, 0.8538, 0.9459, 0.9933, 0.9993, 1.0000, 1.0000),
    10000: (0.6275, 0.8639, 0.9514, 0.9944, 0.9995, 1.0000, 1.0000),
}


def test_moving_average_weights_of_hwang_and_satchell():
    weights = np.array([difference(-d, 499) for d in (0.2, 0.4, 0.6, 0.8)]).T
    assert_allclose(weights[list(MOVING_AVERAGE)], list(MOVING_AVERAGE.values()), atol=5.1e-5)


def test_sums_of_truncated_weights_of_hwang_and_satchell():
    sums = np.array([1 - difference(d, 10_000).cumsum() for d in (0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99)]).T
    assert_allclose(sums[list(SUMS)], list(SUMS.values()), atol=5.1e-5)


def test_what_the_cut_off_leaves_in_zumbach():
    assert difference(0.25, 1000).sum() == pytest.approx(0.145, abs=5e-4)
    assert 1 - FractionalFilter(0.25, 1000).total_weight == pytest.approx(0.145, abs=5e-4)


def test_the_filter_of_taylors_sixth_footnote():
    b = -convolve(np.array([1, -0.6]), difference(0.4, 1000))
    assert_allclose(b[1:7], [1, -0.12, -0.008, 0.0032, 0.0050, 0.0050], atol=5e-5)
    assert (np.diff(b[6:]) < 0).all()
    assert (b[100], b[1000]) == (pytest.approx(0.00017, abs=5e-6), pytest.approx(7e-6, abs=5e-7))
    assert b[1:].sum() == pytest.approx(0.983, abs=5e-4)
    assert create_model("fiegarch").persistence(Values(d=0.4, phi=0.6)) == pytest.approx(
        b[1:].sum(), abs=1e-7
    )


@pytest.mark.parametrize("lags", [10, 37, 100, 1000, 10_000])
def test_a_few_exponentials_give_every_weight(lags):
    terms = exponentials(lags)
    assert len(terms.decays) <= 25
    for d in (0.001, 0.1, 0.4, 0.7, 0.999):
        weights = terms.decays ** np.arange(lags - 1)[:, None] @ terms.amplitudes(d)
        assert_allclose(weights, -difference(d, lags)[2:], rtol=1e-7 if (d, lags) == (0.4, 1000) else 1.5e-6)


def test_the_fft_filters_equal_the_plain_sums():
    series, polynomial = np.random.default_rng(0).normal(size=700), difference(0.45, 300)
    assert_allclose(convolve(polynomial, series), np.convolve(polynomial, series)[:700], atol=1e-13)
    assert_allclose(divide(series, 2 * polynomial), signal.lfilter([1], 2 * polynomial, series), atol=1e-13)
    assert_allclose(invert(polynomial, 700), signal.lfilter([1], polynomial, np.eye(700)[0]), atol=1e-13)
