"""Break dates, on simulated returns whose breaks are known."""

import numpy as np
import pandas as pd
import pytest

import volmodels as vm
from volmodels.stats.breaks import find_breaks


def simulate_garch(omegas, alpha, beta, random):
    r, variance = random.normal(size=len(omegas)), omegas[0] / (1 - alpha - beta)
    for t, omega in enumerate(omegas):
        r[t] *= np.sqrt(variance)
        variance = omega + alpha * r[t] ** 2 + beta * variance
    return r


def test_dates_and_parameters_are_recovered():
    omegas = np.repeat([0.2, 0.8, 0.3], 3000)
    r = pd.Series(
        simulate_garch(omegas, 0.1, 0.7, np.random.default_rng(1)), pd.bdate_range("1980", periods=9000)
    )
    fit = vm.fit("break_garch", r)
    assert r.index.get_indexer(fit.break_dates) == pytest.approx([3000, 6000], abs=60)
    truth = pd.Series({"mu": 0, "omega_1": 0.2, "omega_2": 0.8, "omega_3": 0.3, "alpha": 0.1, "beta": 0.7})
    assert ((fit.params - truth).abs() < 3 * fit.std_errors).all()
    assert fit.persistence < 0.87 < 0.95 < vm.fit("garch", r).persistence


@pytest.mark.parametrize(
    ("market", "correction", "least", "most"),
    [
        ("normal", "none", 0.02, 0.08),
        ("fat tails", "none", 0.3, 1),
        ("fat tails", "kurtosis", 0.01, 0.08),
        ("clustering", "kurtosis", 0.3, 1),
        ("clustering", "clustering", 0.01, 0.2),
    ],
)
def test_how_often_a_break_is_found_where_there_is_none(market, correction, least, most):
    random = np.random.default_rng(0)
    draw = {
        "normal": lambda: random.normal(size=1000),
        "fat tails": lambda: random.standard_t(5, 1000),
        "clustering": lambda: simulate_garch(np.ones(1000), 0.1, 0.8, random),
    }[market]
    assert least <= np.mean([bool(find_breaks(draw(), 63, 10, correction)) for _ in range(300)]) <= most


def test_spacing_and_number_are_respected():
    r = np.random.default_rng(0).normal(size=1200) * np.repeat(
        [1, 5, 1, 4, 1, 6], [30, 270, 300, 40, 260, 300]
    )
    assert find_breaks(r, 20, 10, "none") == pytest.approx([30, 300, 600, 640, 900], abs=10)
    assert np.diff([0, *find_breaks(r, 100, 10, "none"), 1200]).min() >= 100
    assert len(find_breaks(r, 20, 2, "none")) == 2
