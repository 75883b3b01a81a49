"""The lattice for employee options, against formulas, a tree, a simulation and published values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.special import ndtr

from volmodels.options import black_scholes
from volmodels.options.employee import employee_option
from volmodels.options.tree import binomial

#: Spot, strike, years, rate, volatility and dividend yield of Hull and White's (2004) sample option.
SAMPLE = (50, 50, 10, 0.075, 0.3, 0.025)


NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)


def gauss(low, high):
    return low + (high - low) * (NODES + 1) / 2, WEIGHTS * (high - low) / 2


def vested_value(x, years, rate, volatility, dividend_yield, leaving, multiple):
    """In strikes, at log prices `x` below the barrier: a rebate there, and knock-out calls that end early."""
    barrier, drift, variance = np.log(multiple), rate - dividend_yield - volatility**2 / 2, volatility**2

    def knock_out(t):
        def capped(start):
            mean, deviation = start + drift * t, volatility * np.sqrt(t)
            share, cash = (
                ndtr((barrier - mean) / deviation - tilt) - ndtr(-mean / deviation - tilt)
                for tilt in (deviation, 0)
            )
            return np.exp(mean + deviation**2 / 2) * share - cash

        mirrored = np.exp(2 * drift * (barrier - x) / variance) * capped(2 * barrier - x)
        return np.exp(-(rate + leaving) * t) * (capped(x) - mirrored)

    speed, distance = np.sqrt(drift**2 + 2 * (rate + leaving) * variance), barrier - x
    touch = sum(
        np.exp((drift - sign * speed) * distance / variance)
        * ndtr((sign * speed * years - distance) / (volatility * np.sqrt(years)))
        for sign in (1, -1)
    )
    roots, weights = gauss(0, np.sqrt(years))
    exits = leaving * (2 * roots * weights) @ knock_out(roots[:, None] ** 2)
    return (multiple - 1) * touch + exits + knock_out(years)


def by_integral(spot, strike, years, rate, volatility, dividend_yield, vesting, exit_rate, multiple):
    terms = (years - vesting, rate, volatility, dividend_yield, -np.log1p(-exit_rate), multiple)
    start, barrier = np.log(spot / strike), np.log(multiple)
    if vesting == 0:
        return strike * vested_value(np.array([start]), *terms)[0]
    mean = start + (rate - dividend_yield - volatility**2 / 2) * vesting
    deviation = volatility * np.sqrt(vesting)
    x, weights = gauss(min(mean - 8 * deviation, barrier), min(mean + 8 * deviation, barrier))
    density = np.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    d = (mean - barrier) / deviation
    at_once = np.exp(mean + deviation**2 / 2) * ndtr(d + deviation) - ndtr(d)
    return strike * np.exp(-rate * vesting) * (at_once + weights * density @ vested_value(x, *terms))


def test_it_equals_the_barrier_formulas_on_random_grants():
    rng = np.random.default_rng(0)
    for _ in range(200):
        years, multiple = rng.uniform(1, 15), rng.uniform(1.02, 4)
        vesting = rng.choice([0, rng.uniform(0.02, 0.95) * years])
        spot = rng.uniform(70, min(150, 100 * multiple))
        market = (spot, 100, years, rng.uniform(0, 0.1), rng.uniform(0.1, 1.2), rng.uniform(0, 0.06))
        terms = {"vesting": vesting, "exit_rate": rng.uniform(0, 0.3), "multiple": multiple}
        assert employee_option(*market, **terms).value == pytest.approx(
            by_integral(*market, **terms), abs=0.01
        )


def test_the_error_falls_evenly_with_the_steps():
    market, terms = (47, 50, 10, 0.05, 0.3, 0.02), {"vesting": 2.7, "exit_rate": 0.05, "multiple": 2.1}
    steps, exact = np.array([*range(200, 240), 500, 1000, 2000, 10_000]), by_integral(*market, **terms)
    scaled = steps * [employee_option(*market, **terms, steps=n).value - exact for n in steps]
    assert_allclose(scaled, scaled[-1], rtol=0.1)


@pytest.mark.parametrize("volatility", [0, 1e-4, 0.02, 0.3, 1.5])
@pytest.mark.parametrize("rate", [-0.01, 0.02, 0.3])
def test_held_to_expiry_it_is_black_scholes(volatility, rate):
    market = (np.array([20, 50, 90]), 50, 10, rate, volatility, 0.02)
    for terms in ({"vesting": 3}, {"vesting": 10, "exit_rate": 0.2, "multiple": 1.5}):
        found = employee_option(*market, **terms)
        assert_allclose(found.value, black_scholes(*market), atol=1e-3)
        assert_allclose(found.expected_term, 10)


def test_without_a_barrier_it_is_a_mixture_of_european_calls():
    def call(years):
        return black_scholes(50, 50, years, *SAMPLE[3:]) * 0.9 ** (years - 3)

    found = employee_option(*SAMPLE, vesting=3, exit_rate=0.1)
    assert found.value == pytest.approx(call(10) - np.log(0.9) * integrate.quad(call, 3, 10)[0], abs=1e-3)
    assert found.expected_term == pytest.approx(3 + (0.9**7 - 1) / np.log(0.9))


def test_the_best_multiple_comes_close_to_the_american_call_from_below():
    best = employee_option(*SAMPLE, multiple=np.linspace(2, 8, 25), steps=2000).value.max()
    american = binomial(*SAMPLE, steps=2000, american=True)
    assert black_scholes(*SAMPLE) + 0.4 < best < american < 1.003 * best
    # Far from expiry, the American call's boundary is level too.
    lasting = (50, 50, 60, 0.08, 0.2, 0.08)
    power = 0.5 + np.sqrt(0.25 + 2 * 0.08 / 0.2**2)
    found = employee_option(*lasting, multiple=power / (power - 1)).value
    assert found == pytest.approx(binomial(*lasting, steps=4000, american=True), rel=1e-3)


@pytest.mark.parametrize(
    ("exit_rate", "multiple", "value"), [(0.03, 1.2, 13.13), (0.05, 2, 15.80), (0.1, 3, 13.75)]
)
def test_hull_and_whites_values(exit_rate, multiple, value):
    """As a public replication quotes them. They are net of forfeitures."""
    found = employee_option(*SAMPLE, vesting=3, exit_rate=exit_rate, multiple=multiple)
    assert found.value * (1 - exit_rate) ** 3 == pytest.approx(value, rel=5e-3)


def test_it_equals_a_simulation():
    rng, paths, step = np.random.default_rng(1), 100_000, 0.05
    rate, volatility, drift, barrier = 0.075, 0.3, 0.075 - 0.025 - 0.3**2 / 2, np.log(1.8)
    x = rng.normal(3 * drift, volatility * np.sqrt(3), paths)
    end = np.minimum(3 + rng.exponential(-1 / np.log(0.88), paths), 10)
    end[x >= barrier] = 3
    for now in np.arange(3, 10, step):
        held = np.flatnonzero(end > now + 1e-9)
        span = np.minimum(end[held] - now, step)
        after = x[held] + rng.normal(drift * span, volatility * np.sqrt(span))
        # The chance that a Brownian bridge touches the barrier.
        has_hit = (
            np.log(rng.random(len(held)))
            < -2 * (barrier - x[held]) * (barrier - after) / volatility**2 / span
        )
        x[held] = np.where(has_hit, barrier, after)
        end[held[has_hit]] = now + span[has_hit] / 2
    paid = 50 * np.maximum(np.expm1(x), 0) * np.exp(-rate * end)
    found = employee_option(*SAMPLE, vesting=3, exit_rate=0.12, multiple=1.8)
    for expected, drawn in zip(found, (paid, end), strict=True):
        assert abs(expected - drawn.mean()) < 3 * drawn.std() / np.sqrt(paths)


def test_edges_and_labels():
    spots = pd.Series([120.0, 100.0, np.nan], list("abc"))
    found = employee_option(spots, 50, 10, 0.05, 0.3, multiple=2)
    assert found.value.to_dict() == pytest.approx({"a": 70, "b": 50, "c": np.nan}, nan_ok=True)
    assert found.expected_term["a"] == 0
    assert employee_option(60, 50, 0, 0.05, 0.3) == (10, 0)
    at_vesting = employee_option(*SAMPLE, vesting=3, multiple=1)
    assert at_vesting.value == pytest.approx(black_scholes(50, 50, 3, *SAMPLE[3:]), abs=1e-3)


@pytest.mark.parametrize(
    "wrong",
    [
        {"spot": 0},
        {"strike": -1},
        {"volatility": 30},
        {"vesting": 11},
        {"exit_rate": 5},
        {"multiple": 0.5},
        {"steps": 3},
    ],
)
def test_impossible_terms_are_refused_by_name(wrong):
    terms = {"spot": 50, "strike": 50, "years": 10, "rate": 0.05, "volatility": 0.3}
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))} must be"):
        employee_option(**terms | wrong)
