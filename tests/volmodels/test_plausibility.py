import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from volmodels.core.model import plausible_range
from volmodels.core.windows import trailing_means


@pytest.mark.parametrize("days", [1, 2, 5, 19, 56, 57, 100])
def test_trailing_means_and_maxima_are_those_of_pandas(days):
    values = np.random.default_rng(0).random(57)
    rolling = pd.Series(values).rolling(days, min_periods=1)
    assert_allclose(trailing_means(values, days), rolling.mean(), rtol=1e-12)
    assert_allclose(plausible_range(values, days, np.arange(57))[1], 2 * rolling.max())


def test_an_outlier_leaves_no_rounding_behind():
    assert_allclose(trailing_means(np.array([1e30, *[1e-4] * 9]), 3)[3:], 1e-4, rtol=1e-15)
