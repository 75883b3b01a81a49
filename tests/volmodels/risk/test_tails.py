import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent, StudentsT
from scipy import integrate, optimize, stats

from volmodels import risk


def test_the_normal_has_its_closed_form():
    z = stats.norm.ppf([0.99, 0.975])
    found = risk.parametric([0.99, 0.975])
    assert found.value_at_risk == pytest.approx(z)
    assert found.expected_shortfall == pytest.approx(stats.norm.pdf(z) / [0.01, 0.025], rel=1e-7)


@pytest.mark.parametrize("level", [0.9, 0.99, 0.9999])
@pytest.mark.parametrize(
    ("dist", "peer", "shape"),
    [
        ("t", StudentsT(), {"nu": 2.6}),
        ("skewt", SkewStudent(), {"nu": 5.0, "skew": -0.3}),
        ("ged", GeneralizedError(), {"nu": 1.2}),
    ],
)
def test_other_distributions_equal_arch(dist, peer, shape, level):
    values = list(shape.values())
    low, high = peer.ppf(np.array([1 - level, level]), values)
    # The mean is zero, so the upper tail's part of it is minus that of the rest.
    expected = {
        "long": (-low, -peer.partial_moment(1, low, values) / (1 - level)),
        "short": (high, -peer.partial_moment(1, high, values) / (1 - level)),
    }
    for position, figures in expected.items():
        assert risk.parametric(level, dist, position=position, **shape) == pytest.approx(figures, rel=1e-4)


def test_a_sample_quantile_is_exceeded_as_often_as_its_level_says():
    samples = np.random.default_rng(0).random((2000, 250))
    found = np.array([risk.historical(sample, 0.99) for sample in samples])
    assert found[:, 0] == pytest.approx(np.quantile(samples, 0.99, axis=1, method="weibull"))
    assert 1 - found[:, 0].mean() == pytest.approx(0.01, rel=0.05)
    assert found[:, 1].mean() == pytest.approx(0.995, abs=0.002)


def test_a_sample_too_small_for_its_level_gives_no_figure():
    assert risk.historical(np.arange(99.0), 0.99) == (98, 98)
    assert np.isnan(risk.historical(np.arange(98.0), 0.99)).all()


@pytest.mark.parametrize("shape", [-0.4, -0.1, 0.0, 0.2, 0.6, 1.5])
@pytest.mark.parametrize("unit", [1e-3, 100])
def test_the_tail_fit_equals_scipy(shape, unit):
    losses = stats.genpareto.rvs(shape, size=2000, random_state=3)
    tail = risk.fit_tail(unit * losses)
    threshold = np.sort(losses)[-201]
    excesses = losses[losses > threshold] - threshold

    def closely(f, start, args, disp):
        return optimize.fmin(f, start, args, xtol=1e-10, ftol=1e-13, disp=disp, maxfun=5000, maxiter=5000)

    peer_shape, _, peer_scale = stats.genpareto.fit(excesses, floc=0, optimizer=closely)
    assert (tail.threshold, tail.excesses) == (unit * threshold, 200)
    assert (tail.shape, tail.scale / unit) == pytest.approx((peer_shape, peer_scale), rel=1e-6, abs=1e-6)

    peer = stats.genpareto(tail.shape, tail.threshold, tail.scale)
    value_at_risk, shortfall = tail.risk(0.99)
    assert value_at_risk == pytest.approx(peer.ppf(0.9))
    beyond = integrate.quad(peer.ppf, 0.9, 1)[0] / 0.1 if tail.shape < 1 else np.inf
    assert shortfall == pytest.approx(beyond, rel=1e-6)


@pytest.mark.parametrize(("shape", "bound"), [(1.0, 0.5), (-0.6, -0.1)])
def test_a_limited_shape_gets_the_best_scale_for_it(shape, bound):
    losses = stats.genpareto.rvs(shape, size=1000, random_state=0)
    tail = risk.fit_tail(losses, shape_bounds=(-0.1, 0.5))
    _, _, scale = stats.genpareto.fit(losses[losses > tail.threshold] - tail.threshold, fc=bound, floc=0)
    assert (tail.shape, tail.scale) == pytest.approx((bound, scale), rel=1e-3)


def test_no_small_tail_is_fitted_worse_than_by_scipy():
    rng = np.random.default_rng(1)
    for _ in range(20):
        losses = rng.standard_t(rng.choice([3, 30]), 150).round(rng.choice([1, 8]))
        tail = risk.fit_tail(losses)
        excesses = losses[losses > tail.threshold] - tail.threshold
        peer = stats.genpareto.fit(excesses, floc=0)
        if peer[0] > -1:  # below, the likelihood has no maximum
            own = stats.genpareto.nnlf((tail.shape, 0, tail.scale * (1 + 1e-12)), excesses)
            assert own <= stats.genpareto.nnlf(peer, excesses) + 1e-8


def test_stability_shows_where_the_tail_ends():
    rng = np.random.default_rng(2)
    pareto = stats.genpareto.rvs(0.3, size=20_000, random_state=rng)
    table = risk.threshold_stability(pareto)
    assert table.is_stable.all()
    assert table["shape"].to_numpy() == pytest.approx(0.3, abs=0.1)

    # Only the largest 5% are Pareto here.
    spliced = np.append(1 + pareto[:1000], rng.random(19_000))
    assert risk.threshold_stability(spliced).is_stable.to_dict() == {
        share: share <= 0.05 for share in table.index
    }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.parametric(0.01), "level is a confidence"),
        (lambda: risk.parametric(99), "level is a confidence"),
        (lambda: risk.parametric(0.99, "t"), "t takes nu"),
        (lambda: risk.parametric(0.99, "t", nu=2), "nu must be"),
        (lambda: risk.historical([1.0, np.nan]), "NaN"),
        (lambda: risk.fit_tail(np.arange(50.0)), "needs 10 losses"),
        (lambda: risk.fit_tail(np.arange(500.0), shape_bounds=(0.5, 0)), "shape_bounds"),
        (lambda: risk.backtest([0.0, -3.0], 2.0, expected_shortfall=1.5), "swapped"),
        (lambda: risk.threshold_stability(np.arange(500.0), []), "must not be empty"),
        (lambda: risk.threshold_stability(np.zeros(500)), "needs 10 losses"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
