"""Black-Scholes and its inverse, against QuantLib and arithmetic of 400 digits."""

import math
from decimal import Decimal, localcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from tests.volmodels.options.quantlib import SPOT, grid, options
from volmodels.options import black_scholes, greeks, implied_volatility

WIDE = grid(
    strike=[20, 70, 95, 100, 105, 140, 500],
    years=np.array([1, 30, 365, 3650, 10950]) / 365,
    rate=[-0.02, 0, 0.1],
    volatility=[0.01, 0.2, 0.8, 3],
    dividend_yield=[-0.01, 0, 0.06],
    kind=["call", "put"],
)


@cache
def root_two_pi():
    """By the arithmetic-geometric mean."""
    a, b, t = Decimal(1), Decimal("0.5").sqrt(), Decimal("0.25")
    for n in range(10):
        a, b, t = (a + b) / 2, (a * b).sqrt(), t - 2**n * ((a - b) / 2) ** 2
    return ((a + b) ** 2 / (2 * t)).sqrt()


def exact_call(strike, deviation):
    """On a forward of 1."""

    def below(z):
        term, total, k = z, z, 1
        while abs(term) > abs(total) * Decimal("1e-400"):
            k += 2
            term *= z * z / k
            total += term
        return Decimal("0.5") + total * (-z * z / 2).exp() / root_two_pi()

    with localcontext(prec=400):
        strike, deviation = Decimal(strike), Decimal(deviation)
        d1 = -strike.ln() / deviation + deviation / 2
        return float(below(d1) - strike * below(d1 - deviation))


def test_prices_and_greeks_are_quantlibs():
    theirs = options(ql.AnalyticEuropeanEngine, WIDE)
    assert np.abs(black_scholes(SPOT, **WIDE) - [option.NPV() for option in theirs]).max() < 1e-10
    for name, ours in greeks(SPOT, **WIDE)._asdict().items():
        assert ours == pytest.approx([getattr(option, name)() for option in theirs], rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("deviation", [1e-9, 1e-4, 0.03, 0.124, 0.126, 0.7, 2.5, 6])
def test_the_tails_keep_their_digits(deviation):
    deviations_out = np.array([0, 0.01, 0.5, 1, 2, 5, 15, 30])
    strikes = np.exp(deviations_out * deviation)
    exact = np.array([exact_call(strike, deviation) for strike in strikes])
    error = np.abs(black_scholes(1, strikes, 1, 0, deviation) / exact - 1)
    assert (error < 2e-14 * (1 + deviations_out**2)).all()
    assert np.abs(implied_volatility(exact, 1, strikes, 1, 0) / deviation - 1).max() < 3e-14


def test_a_volatility_is_right_or_refused():
    random, count = np.random.default_rng(0), 200_000
    strike = SPOT * np.exp(random.normal(size=count) * 10 ** random.uniform(-6, 1, count))
    years, volatility = 10 ** random.uniform(-7, 2, count), 10 ** random.uniform(-3, 1.3, count)
    rate, dividend_yield = random.uniform(-0.05, 0.2, (2, count))
    kind = random.choice(["call", "put"], count)
    price = black_scholes(SPOT, strike, years, rate, volatility, dividend_yield, kind)
    found, reason = implied_volatility(
        price, SPOT, strike, years, rate, dividend_yield, kind, return_reason=True
    )
    assert set(reason) == {"", "indeterminate"}
    assert (np.isnan(found) == (reason != "")).all()
    assert np.nanmax(np.abs(found / volatility - 1)) < 2e-5

    share, cash = SPOT * np.exp(-dividend_yield * years), strike * np.exp(-rate * years)
    sensitivity = volatility * greeks(SPOT, strike, years, rate, volatility, dividend_yield, kind).vega
    assert not np.isnan(found[sensitivity > 1e-10 * np.maximum(share, cash)]).any()
    is_out = ((share < cash) == (kind == "call")) & (price > 1e-280) & (volatility**2 * years < 16)
    assert np.abs(found / volatility - 1)[is_out].max() < 3e-14


@pytest.mark.parametrize(
    ("quote", "reason"),
    [
        ((9.99, 110, 100, 1, 0), "below_lower_bound"),
        ((-0.01, 90, 100, 1, 0), "below_lower_bound"),
        ((110.01, 110, 100, 1, 0), "above_upper_bound"),
        ((99, 90, 100, 1, 0.05, 0, "put"), "above_upper_bound"),
        ((0, 90, 100, 1, 0), "indeterminate"),
        ((10, 110, 100, 1, 0), "indeterminate"),
        ((10 + 1e-13, 110, 100, 1, 0), "indeterminate"),
        ((110, 110, 100, 1, 0), "indeterminate"),
        ((5, 100, 100, 0, 0), "expired"),
        ((5, 100, 100, -1, 0), "expired"),
        ((math.nan, 100, 100, 1, 0), "invalid_input"),
        ((5, 100, 100, math.nan, 0), "invalid_input"),
        ((5, 100, 0, 1, 0), "invalid_input"),
        ((5, -100, -100, 1, 0), "invalid_input"),
        ((5, 100, 100, 1, math.inf), "invalid_input"),
    ],
)
def test_a_price_without_a_volatility_has_a_reason(quote, reason):
    volatility, given = implied_volatility(*quote, return_reason=True)
    assert math.isnan(volatility)
    assert given == reason


def test_the_limits():
    assert black_scholes(100, [90, 100, 110], 0, 0.05, 0.2).tolist() == [10, 0, 0]
    assert black_scholes(100, 100, 1, 0.05, 0) == pytest.approx(100 - 100 * math.exp(-0.05))
    assert black_scholes(100, 0, 1, 0.05, 0.2, 0.02) == pytest.approx(100 * math.exp(-0.02))
    assert black_scholes(0, 100, 1, 0.05, 0.2, kind="put") == pytest.approx(100 * math.exp(-0.05))
    assert black_scholes(100, 100, 1, 0, 1e3) == pytest.approx(100)
    for years, volatility in ((0, 0.2), (1, 0)):
        at_limit = greeks(100, [90, 110], years, 0.05, volatility, 0.02)
        near_it = greeks(100, [90, 110], years + 1e-12, 0.05, volatility + 1e-12, 0.02)
        assert np.array(at_limit) == pytest.approx(np.array(near_it), abs=1e-8)


@pytest.mark.parametrize("position", range(6))
def test_nan_gives_nan(position):
    arguments = [100, 90, 0, 0.05, 0, 0.01]
    arguments[position] = math.nan
    assert np.isnan([black_scholes(*arguments), *greeks(*arguments)]).all()


def test_results_come_back_in_kind():
    assert type(black_scholes(100, 100, 1, 0, 0.2)) is float
    assert black_scholes(100, [[90], [100]], [1, 2, 3], 0, 0.2).shape == (2, 3)
    assert implied_volatility([], 100, [], 1, 0, kind=[]).shape == (0,)
    chain = pd.DataFrame(
        {"strike": [90, None, 110], "kind": ["Put", "C", "call"]}, list("abc")
    ).convert_dtypes()
    prices = black_scholes(100, chain.strike, 1, 0, 0.2, kind=chain.kind)
    found, reasons = implied_volatility(prices, 100, chain.strike, 1, 0, kind=chain.kind, return_reason=True)
    assert prices["a"] == black_scholes(100, 90, 1, 0, 0.2, kind="put")
    assert found.dropna().to_dict() == pytest.approx({"a": 0.2, "c": 0.2})
    assert reasons.to_dict() == {"a": "", "b": "invalid_input", "c": ""}
    surface = pd.DataFrame(0.2, ["near", "far"], [90, 110])
    assert greeks(100, surface.columns, [[1], [2]], 0, surface).vega.index.equals(surface.index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volatility": -0.2}, "volatility must be finite and not negative, got -0.2"),
        ({"rate": math.inf}, "rate must be finite"),
        ({"kind": ["call", "straddle"]}, "got 'straddle'"),
        ({"kind": None}, "kind must be"),
        ({"spot": "high"}, "spot must be numbers"),
        ({"years": pd.Series(pd.to_timedelta([30], "D"))}, "years must be numbers"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, r"spot \(2,\), strike \(3,\)"),
        ({"spot": pd.Series([1, 2]), "strike": pd.Series([1, 2], [1, 0])}, "different labels"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        black_scholes(**{"spot": 100, "strike": 100, "years": 1, "rate": 0, "volatility": 0.2} | change)
