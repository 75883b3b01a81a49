import numpy as np
import pytest

from volmodels import measures

VARIANCE = 1e-4


@pytest.fixture(scope="module")
def brownian_days():
    """Simulated: 3,000 days of 2,000 returns each."""
    return np.random.default_rng(0).normal(0, np.sqrt(VARIANCE / 2000), (3000, 2000))


def test_by_hand():
    returns = [0.01, -0.02, 0.03]
    assert measures.realized_variance(returns) == pytest.approx(14e-4)
    assert measures.bipower_variation(returns) == pytest.approx(np.pi / 2 * 8e-4)
    assert measures.jump_variation([3.0, 1.0, np.nan], [1.0, 2.0, 1.0]) == pytest.approx(
        [2, 0, np.nan], nan_ok=True
    )


def test_realized_and_bipower_recover_the_variance(brownian_days):
    assert measures.realized_variance(brownian_days).mean() == pytest.approx(VARIANCE, rel=0.003)
    assert measures.bipower_variation(brownian_days).mean() == pytest.approx(VARIANCE, rel=0.003)


def test_a_jump_goes_into_the_jump_part(brownian_days):
    days = brownian_days.copy()
    days[:, 700] += 0.02
    jump = measures.jump_variation(measures.realized_variance(days), measures.bipower_variation(days))
    assert jump.mean() == pytest.approx(0.02**2, rel=0.04)


def test_range_measures_recover_the_variance_and_garman_klass_is_tighter(brownian_days):
    prices = np.exp(np.c_[np.zeros(len(brownian_days)), brownian_days.cumsum(axis=1)])
    high, low = prices.max(axis=1), prices.min(axis=1)
    parkinson = measures.parkinson(high, low)
    garman_klass = measures.garman_klass(prices[:, 0], high, low, prices[:, -1])
    # A sampled path misses its true extremes, which costs 3% to 5% here.
    assert parkinson.mean() == pytest.approx(0.97 * VARIANCE, rel=0.03)
    assert garman_klass.mean() == pytest.approx(0.96 * VARIANCE, rel=0.03)
    assert garman_klass.var() < 0.75 * parkinson.var()
