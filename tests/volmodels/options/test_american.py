"""The tree, cash dividends and the quadratic approximation."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

from tests.volmodels.options.quantlib import SPOT, TODAY, grid, option, options, process
from volmodels.options import (
    american_implied_volatility,
    barone_adesi_whaley,
    binomial,
    black_approximation,
    black_scholes,
    escrowed_spot,
    roll_geske_whaley,
)

WIDE = grid(
    strike=[40, 70, 90, 100, 110, 130, 160, 250],
    years=np.array([1, 30, 182, 365, 1095, 3650]) / 365,
    rate=[0, 0.001, 0.03, 0.1],
    volatility=[0.1, 0.25, 0.6, 1.5],
    dividend_yield=[0, 0.001, 0.04],
    kind=["call", "put"],
)
NEGATIVE = grid(
    strike=[60, 90, 100, 110, 160],
    years=[0.2, 2],
    rate=[-0.03, -0.005, 0, 0.02],
    volatility=[0.05, 0.3],
    dividend_yield=[-0.02, 0, 0.02],
    kind=["call", "put"],
)


def test_poons_one_step_tree():
    assert binomial(20, 21, 0.25, 0.12, steps=1, moves=(1.1, 0.9)) == pytest.approx(0.633, abs=5e-4)


def test_a_european_tree_is_the_binomial_sum():
    steps, up = 51, math.exp(0.3 * math.sqrt(2 / 51))
    chance, ups = (math.exp(0.03 * 2 / steps) - 1 / up) / (up - 1 / up), np.arange(steps + 1)
    expected = stats.binom.pmf(ups, steps, chance) @ np.maximum(110 - 100 * up ** (2 * ups - steps), 0)
    ours = binomial(100, 110, 2, 0.05, 0.3, 0.02, "put", steps=steps)
    assert ours == pytest.approx(math.exp(-0.1) * expected, rel=1e-12)


def test_the_tree_converges():
    assert binomial(SPOT, **NEGATIVE) == pytest.approx(black_scholes(SPOT, **NEGATIVE), abs=0.01)
    contracts = grid(
        strike=[80, 100, 125],
        years=[0.2, 2],
        rate=[0.06],
        volatility=[0.3],
        dividend_yield=[0, 0.08],
        kind=["call", "put"],
    )
    theirs = [made.NPV() for made in options(ql.QdFpAmericanEngine, contracts, american=True)]
    assert binomial(SPOT, **contracts, american=True, steps=2000) == pytest.approx(theirs, abs=0.003)


@pytest.mark.parametrize("volatility", [0, 1e-4, 0.002])
def test_a_tree_whose_drift_outruns_its_moves(volatility):
    expected = black_scholes(100, [100, 110.5], 1, 0.1, volatility)
    assert binomial(100, [100, 110.5], 1, 0.1, volatility) == pytest.approx(expected, abs=1e-4)


def test_the_approximation_is_quantlibs():
    theirs = [made.NPV() for made in options(ql.BaroneAdesiWhaleyApproximationEngine, WIDE, american=True)]
    assert np.abs(barone_adesi_whaley(SPOT, **WIDE) - theirs).max() < 1e-4
    # The tolerance that both stop at is all that separates them from the exact critical spot.
    assert (np.abs(barone_adesi_whaley(SPOT, **WIDE, tolerance=1e-13) - theirs) < 1e-6 * WIDE["strike"]).all()


def test_early_exercise_at_negative_rates():
    tree, european = binomial(SPOT, **NEGATIVE, american=True), black_scholes(SPOT, **NEGATIVE)
    ours = barone_adesi_whaley(SPOT, **NEGATIVE)
    assert (tree - european).max() > 3
    # The approximation is some cents off at two years, at positive rates too.
    assert (np.abs(ours - tree) < 0.07 + 0.25 * (tree - european)).all()


def test_without_volatility_exercise_waits_for_the_best_day():
    times = np.linspace(0, 30, 100_001)
    best = (100 * np.exp(-0.03 * times) - 100 * np.exp(-0.1 * times)).max()
    assert barone_adesi_whaley(100, 100, 30, 0.1, 0, 0.03) == pytest.approx(best)
    assert barone_adesi_whaley(100, [90, 110], 0, 0.1, 0.2, kind="put").tolist() == [0, 10]


@pytest.mark.parametrize("contracts", [WIDE, NEGATIVE])
def test_american_prices_give_their_volatility_back(contracts):
    price, terms = barone_adesi_whaley(SPOT, **contracts), dict(contracts)
    volatility = terms.pop("volatility")
    found, reason = american_implied_volatility(price, SPOT, **terms, return_reason=True)
    assert set(reason) == {"", "indeterminate"}
    assert np.nanmax(np.abs(found / volatility - 1)) < 0.01
    is_sensitive = price - barone_adesi_whaley(SPOT, **terms, volatility=0.99 * volatility) > 3e-4
    assert found[is_sensitive] == pytest.approx(volatility[is_sensitive], rel=1e-9)


def test_american_prices_without_a_volatility():
    # The second is above the European lower bound, and the fourth above the European upper one.
    prices = [math.nan, 29, 30, 125, 131]
    found, reasons = american_implied_volatility(prices, 100, 130, 1, 0.1, kind="put", return_reason=True)
    assert reasons.tolist() == [
        "invalid_input",
        "below_lower_bound",
        "indeterminate",
        "",
        "above_upper_bound",
    ]
    assert barone_adesi_whaley(100, 130, 1, 0.1, found[3], kind="put") == pytest.approx(125)


def test_escrowed_dividends_are_quantlibs():
    days, amounts = [73, 219, 500], [2.0, 3.0, 4.0]
    schedule = ql.DividendVector([TODAY + day for day in days], amounts)
    engine = ql.AnalyticDividendEuropeanEngine(process(0.05, 0.3), schedule)
    spot = escrowed_spot(SPOT, 1, 0.05, np.column_stack([np.divide(days, 365), amounts]))
    assert black_scholes(spot, 95, 1, 0.05, 0.3) == pytest.approx(
        option(engine, 95, 1, "call").NPV(), abs=1e-10
    )


@pytest.mark.parametrize("ex_date", [0.001, 0.3, 0.9, 0.99999, 1])
@pytest.mark.parametrize(("strike", "amount"), [(80, 4), (100, 0.5), (100, 6), (130, 10), (5, 6)])
def test_roll_geske_whaley_is_the_expected_better_of_exercising_and_holding(ex_date, strike, amount):
    rate, volatility = 0.05, 0.3
    share, deviation = 100 - amount * math.exp(-rate * ex_date), volatility * math.sqrt(ex_date)
    shocks = np.linspace(-9, 9, 100_001)
    after = share * np.exp(rate * ex_date + deviation * shocks - deviation**2 / 2)
    better = np.maximum(after + amount - strike, black_scholes(after, strike, 1 - ex_date, rate, volatility))
    expected = math.exp(-rate * ex_date) * integrate.trapezoid(better * stats.norm.pdf(shocks), shocks)
    terms = (100, strike, 1, rate, volatility)
    ours = roll_geske_whaley(*terms, [(ex_date, amount)])
    assert ours == pytest.approx(expected, abs=1e-7)
    assert binomial(*terms, american=True, dividends=[(ex_date, amount)]) == pytest.approx(ours, abs=0.01)


def test_blacks_approximation_takes_the_dearest_date():
    dividends, strikes = [(0.45, 3), (0.2, 1), (0.6, 9), (-0.1, 9)], np.array([40, 100, 130])
    first, second = math.exp(-0.01), 3 * math.exp(-0.0225)
    dates = [(100, 0.2), (100 - first, 0.45), (100 - first - second, 0.5)]
    calls = np.array([black_scholes(spot, strikes, years, 0.05, 0.3) for spot, years in dates])
    assert calls.argmax(axis=0).tolist() == [0, 1, 1]
    assert black_approximation(100, strikes, 0.5, 0.05, 0.3, dividends) == pytest.approx(calls.max(axis=0))


@pytest.mark.parametrize("formula", [black_approximation, roll_geske_whaley])
def test_calls_without_a_dividend_before_expiry_are_european(formula):
    years = [0, 0.4, math.nan]
    expected = pytest.approx(black_scholes(100, 90, years, 0.05, 0.3), nan_ok=True)
    assert formula(100, 90, years, 0.05, 0.3, []) == expected
    assert formula(100, 90, [*years, 1], 0.05, 0.3, [(0.5, 4)])[:3] == expected


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        (binomial, {"steps": 0}, "steps must be a whole number"),
        (binomial, {"moves": (1.1, 0.9)}, "either a volatility or the moves"),
        (binomial, {"volatility": None, "moves": (0.9, 1.1)}, "up > down"),
        (binomial, {"volatility": None, "moves": (1.01, 0.9), "steps": 1}, "arbitrage"),
        (binomial, {"dividends": [(0.5, 200)]}, "worth more than the spot"),
        (black_approximation, {"dividends": [(0.5, -1)]}, "pairs of years and an amount"),
        (black_approximation, {"dividends": 2}, "pairs of years and an amount"),
        (roll_geske_whaley, {"dividends": [(0.2, 1), (0.7, 1)]}, "one dividend"),
        (barone_adesi_whaley, {"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_input_is_named(formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        formula(100, 100, 1, 0.05, **{"volatility": 0.2} | keywords)
