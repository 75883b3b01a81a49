import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from volmodels import measures
from volmodels.measures.outliers import is_outlier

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


def diffusion(days, n, seed=0):
    """Simulated returns and their variances: volatility is stochastic, and high at the open and close."""
    rng, time = np.random.default_rng(seed), (np.arange(n) + 0.5) / n
    persistence = 0.98 ** (1 / n)
    level = lfilter([0.3 * np.sqrt(1 - persistence**2)], [1, -persistence], rng.standard_normal(days * n))
    pattern = 0.889 + 0.75 * np.exp(-10 * time) + 0.25 * np.exp(-10 * (1 - time))
    variances = VARIANCE / n * (pattern * np.exp(level).reshape(days, n)) ** 2
    return np.sqrt(variances) * rng.standard_normal((days, n)), variances


def with_noise(returns, size):
    return returns + np.diff(np.random.default_rng(1).normal(0, size, np.add(returns.shape, (0, 1))))


@pytest.fixture(scope="module")
def jump_diffusion():
    """Returns with one jump a day, and the targets by name."""
    returns, variances = diffusion(1000, 4680)
    rng = np.random.default_rng(2)
    jumps = rng.normal(-0.003, 0.004, len(returns))
    returns[np.arange(len(returns)), rng.integers(0, 4680, len(returns))] += jumps
    smooth, up, down = variances.sum(axis=1), np.maximum(jumps, 0) ** 2, np.minimum(jumps, 0) ** 2
    return returns, {
        "total": smooth + up + down,
        "smooth": smooth,
        "up": smooth / 2 + up,
        "down": smooth / 2 + down,
        "signed": up - down,
        "quarticity": 4680 * (variances**2).sum(axis=1),
    }


@pytest.mark.parametrize(
    ("measure", "target", "tolerance"),
    [
        (measures.realized_variance, "total", 0.005),
        (lambda r: measures.subsampled_variance(r, 60), "total", 0.015),
        (measures.realized_kernel, "total", 0.015),
        (measures.two_scale_variance, "total", 0.015),
        (measures.bipower_variation, "smooth", 0.02),
        (measures.medrv, "smooth", 0.005),
        (measures.minrv, "smooth", 0.005),
        (lambda r: measures.semivariances(r)[0], "up", 0.005),
        (lambda r: measures.semivariances(r)[1], "down", 0.005),
        (measures.signed_jump, "signed", 0.02),
        (measures.tripower_quarticity, "quarticity", 0.06),
    ],
)
def test_each_measure_recovers_its_target_in_a_jump_diffusion(jump_diffusion, measure, target, tolerance):
    returns, targets = jump_diffusion
    assert measure(returns).mean() == pytest.approx(targets[target].mean(), rel=tolerance)
    assert np.corrcoef(measure(returns), targets[target])[0, 1] > 0.95


@pytest.mark.parametrize("measure", [measures.realized_quarticity, measures.tripower_quarticity])
def test_quarticities_recover_theirs_without_jumps(measure):
    returns, variances = diffusion(1000, 2000)
    assert (measure(returns) / (2000 * (variances**2).sum(axis=1))).mean() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("measure", [measures.realized_kernel, measures.two_scale_variance])
def test_noise_that_triples_realized_variance_leaves_the_robust_measures_alone(jump_diffusion, measure):
    returns, targets = jump_diffusion
    noisy = with_noise(returns, 2e-4)
    assert measures.realized_variance(noisy).mean() > 3 * targets["total"].mean()
    assert measure(noisy).mean() == pytest.approx(targets["total"].mean(), rel=0.015)


def test_on_a_five_minute_grid_noise_adds_only_its_known_share():
    returns, variances = diffusion(10_000, 78)
    noisy, target = with_noise(returns, 2e-4), variances.sum(axis=1).mean() + 2 * 78 * 2e-4**2
    assert measures.realized_variance(noisy).mean() == pytest.approx(target, rel=0.005)
    # These miss a little of the busiest return, the first, which has one neighbour only.
    for robust in (measures.bipower_variation, measures.medrv, measures.minrv):
        assert robust(noisy).mean() == pytest.approx(target, rel=0.03)
    assert (measures.jump_statistic(noisy) > norm.ppf(0.95)).mean() < 0.085


def test_the_signature_shows_the_noise_of_each_spacing(brownian_days):
    every = np.array([1, 5, 50])
    expected = VARIANCE + 2 * 2e-4**2 * (2000 + every - 1) / every
    assert measures.signature(with_noise(brownian_days, 2e-4), every) == pytest.approx(expected, rel=0.01)


def test_the_formulas_written_out():
    r = np.random.default_rng(3).normal(size=23)
    path, size = np.append(0, r.cumsum()), np.abs(r)
    grids = [np.diff(path[sorted({0, *range(start, 24, 5), 23})]) for start in range(5)]
    slow, share = np.mean([g @ g for g in grids]), np.mean([len(g) for g in grids]) / 23
    assert measures.subsampled_variance(r, 5) == pytest.approx(slow)
    assert measures.two_scale_variance(r, 5) == pytest.approx((slow - share * (r @ r)) / (1 - share))
    weights = {0: 1, 1: 23 / 32, 2: 1 / 4, 3: 1 / 32}  # Parzen's at quarters
    kernel = sum(weights.get(abs(i - j), 0) * r[i] * r[j] for i in range(23) for j in range(23))
    assert measures.realized_kernel(r, 3) == pytest.approx(kernel)
    medians = [np.median(size[j : j + 3]) ** 2 for j in range(21)]
    assert measures.medrv(r) == pytest.approx(1.41936 * 23 * np.mean(medians), rel=1e-5)
    powers = [size[j : j + 3].prod() ** (4 / 3) for j in range(21)]
    assert measures.tripower_quarticity(r) == pytest.approx(23**2 * np.mean(powers) / 0.830861**3, rel=1e-5)


@pytest.mark.parametrize("bandwidth", [None, 0, 1, 7, 500])
def test_the_kernel_is_positive_on_pure_noise_where_two_scales_are_not(bandwidth):
    noise = with_noise(np.zeros((500, 50)), 1.0)
    assert (measures.realized_kernel(noise, bandwidth) > 0).all()
    assert (measures.two_scale_variance(noise) < 0).any()


@pytest.mark.parametrize(
    "measure",
    [
        measures.medrv,
        measures.minrv,
        measures.signed_jump,
        measures.realized_quarticity,
        measures.tripower_quarticity,
        measures.realized_kernel,
        measures.two_scale_variance,
        measures.jump_statistic,
    ],
)
def test_a_missing_return_spoils_its_own_day_only(measure):
    days = diffusion(3, 40)[0]
    days[1, 7] = np.nan
    assert measure(days) == pytest.approx([measure(days[0]), np.nan, measure(days[2])], nan_ok=True)


def test_too_few_returns_give_no_number_and_bad_settings_are_named():
    assert np.isnan([measures.medrv([1, 2]), measures.minrv([1]), measures.two_scale_variance([1])]).all()
    with pytest.raises(ValueError, match="every must be a whole number, at least 1, got 0"):
        measures.subsampled_variance([1, 2], 0)
    with pytest.raises(ValueError, match="level must lie between"):
        measures.lee_mykland([1, 2], level=5)


@pytest.mark.parametrize("n", [78, 390])
def test_the_ratio_test_has_about_its_nominal_size_and_finds_jumps(n):
    flat, varying = np.random.default_rng(0).standard_normal((10_000, n)), diffusion(10_000, n)[0]
    assert (measures.jump_statistic(flat) > norm.ppf(0.95)).mean() == pytest.approx(0.05, abs=0.008)
    assert (measures.jump_statistic(flat) > norm.ppf(0.99)).mean() == pytest.approx(0.01, abs=0.005)
    assert 0.05 < (measures.jump_statistic(varying) > norm.ppf(0.95)).mean() < 0.085
    flat[:, 30] += 1.5 * np.sqrt(n)
    assert (measures.jump_statistic(flat) > norm.ppf(0.999)).mean() > 0.98


def test_lee_mykland_times_jumps_and_is_not_fooled_by_a_busy_open():
    returns, variances = diffusion(10_000, 78)
    false_alarms = measures.lee_mykland(returns, 0.01).is_jump
    assert false_alarms.any(axis=1).mean() == pytest.approx(0.013, abs=0.005)
    assert false_alarms[:, :4].sum() < 0.25 * false_alarms.sum()
    days = np.arange(10, 10_000, 10)
    returns[days, days % 78] -= 8 * np.sqrt(variances[days, days % 78])
    found = measures.lee_mykland(returns, 0.01)
    assert found.is_jump[days, days % 78].mean() > 0.97
    assert (found.statistic[days, days % 78] < 0).all()


def test_lee_mykland_on_one_day_is_the_statistic_of_the_paper():
    r = np.random.default_rng(0).standard_normal(300)
    found = measures.lee_mykland(r, 0.01, window=50)
    products = [abs(r[j] * r[j - 1]) for j in range(200 - 50 + 2, 200)]
    c, root = np.sqrt(2 / np.pi), np.sqrt(2 * np.log(300))
    centre = root / c - (np.log(np.pi) + np.log(np.log(300))) / (2 * c * root)
    assert found.statistic[200] / c == pytest.approx(r[200] / np.sqrt(np.mean(products)))
    assert found.threshold[200] / c == pytest.approx(centre + 4.6001 / (c * root), rel=1e-5)


def test_lee_mykland_looks_only_back_and_passes_over_early_closes():
    returns = diffusion(80, 78)[0]
    returns[50, 42:] = np.nan
    whole = measures.lee_mykland(returns).statistic
    assert np.isnan(whole[1:]).sum() == 36
    np.testing.assert_array_equal(measures.lee_mykland(returns[:60]).statistic, whole[:60])


def test_rogers_satchell_ignores_drift_and_yang_zhang_adds_the_night(brownian_days):
    nights = np.random.default_rng(4).normal(0, 0.005, (len(brownian_days), 1))
    steps = np.c_[nights, brownian_days + 0.01 / 2000]
    prices = np.exp(steps.cumsum().reshape(steps.shape))
    missed = np.exp(0.5826 * np.sqrt(VARIANCE / 2000))  # by a sampled path's extremes, on average
    ohlc = prices[:, 0], prices.max(axis=1) * missed, prices.min(axis=1) / missed, prices[:, -1]
    assert measures.parkinson(*ohlc[1:3]).mean() > 1.25 * VARIANCE
    assert measures.rogers_satchell(*ohlc).mean() == pytest.approx(VARIANCE, rel=0.03)
    variance = measures.yang_zhang(*ohlc, window=20)
    assert np.isnan(variance).nonzero()[0].tolist() == list(range(20))
    assert variance[20:].mean() == pytest.approx(VARIANCE + 0.005**2, rel=0.03)


def test_outliers_are_lone_prices_not_shifts_or_single_ticks():
    prices = np.round(50 + np.random.default_rng(0).normal(0, 0.004, 600).cumsum(), 2)
    prices[300:] -= 5
    prices[400:500] = prices[400]
    prices[450] += 0.01
    prices[[0, 100, 599]] *= [1.03, 0.98, 100]
    assert np.flatnonzero(is_outlier(prices)).tolist() == [0, 100, 599]
