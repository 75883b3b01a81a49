"""Heston's model against QuantLib, its own differential equations, Poon and simulated variance."""

import itertools
import math
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from tests.volmodels.options.quantlib import SPOT, grid, heston_prices
from volmodels.options import Heston, black_scholes, calibrate_heston, implied_volatility

INDEX = Heston(v0=0.03, kappa=1.5, theta=0.05, sigma=0.7, rho=-0.7)
CONTRACTS = grid(strike=[30, 70, 95, 100, 105, 140, 300], years=np.array([1, 7, 91, 365, 1825, 5475]) / 365)
CHAIN = grid(strike=np.linspace(70, 130, 13), years=[0.1, 0.3, 1, 2])


@pytest.mark.parametrize("rho", [-0.999, -0.7, 0, 0.95])
@pytest.mark.parametrize("sigma", [1e-4, 0.3, 2.5])
def test_prices_are_quantlibs(sigma, rho):
    for v0, kappa, theta in itertools.product([0.005, 0.09], [0.01, 1.5, 10], [0.02, 0.2]):
        model = Heston(v0, kappa, theta, sigma, rho)
        theirs = heston_prices(model, CONTRACTS, 0.03, 0.01, "put")
        ours = model.price(SPOT, **CONTRACTS, rate=0.03, dividend_yield=0.01, kind="put")
        assert np.isfinite(ours).all()
        assert np.isfinite(theirs).mean() > 0.5
        assert np.nanmax(np.abs(ours - theirs)) < 1e-8, model


@pytest.mark.slow
@pytest.mark.parametrize("model", [INDEX, Heston(0.2, 0.1, 0.3, 1.0, 0.9), Heston(0.3, 0, 0, 0.2, 0.3)])
def test_no_branch_cut_is_crossed_in_fifteen_years(model):
    """The Riccati equations, solved step by step, take no logarithm."""
    u = np.arange(0, 150, 0.1)

    def slopes(_, state):
        loading, pull = state[: len(u)], model.kappa - model.rho * model.sigma * (0.5 + 1j * u)
        change = 0.5 * model.sigma**2 * loading**2 - pull * loading - 0.5 * (u**2 + 0.25)
        return np.r_[change, model.kappa * model.theta * loading]

    solved = integrate.solve_ivp(
        slopes, (0, 15), np.zeros(2 * len(u), complex), t_eval=[15], rtol=1e-9, atol=1e-11
    )
    loading, constant = solved.y.reshape(2, -1)
    waves = np.exp(constant + model.v0 * loading + 1j * u * math.log(100 / 120)).real / (u**2 + 0.25)
    expected = 100 - math.sqrt(100 * 120) / math.pi * integrate.trapezoid(waves, u)
    assert model.price(100, 120, 15, 0) == pytest.approx(expected, abs=1e-7)


def test_poons_implied_volatility():
    price = Heston(v0=0.15**2, kappa=0.01, theta=0.2, sigma=0.6, rho=0).price(100, 100, 1, 0)
    assert 0.1049 <= implied_volatility(price, 100, 100, 1, 0) < 0.1050


@pytest.mark.parametrize(("sigma", "kappa"), [(0, 2), (1e-12, 2), (0, 0), (1e-12, 0)])
def test_without_volatility_of_variance_it_is_black_scholes(sigma, kappa):
    model = Heston(0.02, kappa, 0.09, sigma, -0.5)
    volatility = np.sqrt(model.mean_variance(CONTRACTS["years"]))
    expected = black_scholes(SPOT, **CONTRACTS, rate=0.03, volatility=volatility)
    assert model.price(SPOT, **CONTRACTS, rate=0.03) == pytest.approx(expected, abs=1e-9)


def test_perfect_correlation_caps_the_share():
    """At rho = -1 the log return is at most (v0 + kappa theta years) / sigma."""
    model, cap = Heston(0.04, 1, 0.04, 0.5, -1), 100 * math.exp(0.08 / 0.5)
    under, over = model.price(100, [0.97 * cap, 1.001 * cap], 1, 0)
    assert under > 1e-3
    assert over == 0


def test_the_edges():
    prices = INDEX.price(100, pd.Series([90, 0, math.nan, 1000], list("abcd")), [0, 1, 1, 0.01], 0)
    assert prices.to_dict() == pytest.approx({"a": 10, "b": 100, "c": math.nan, "d": 0}, abs=0, nan_ok=True)
    assert Heston(0, 1, 0, 0.5, 0).price(100, [90, 100], 1, 0).tolist() == [10, 0]
    assert implied_volatility(INDEX.price(100, 100, 1e-8, 0), 100, 100, 1e-8, 0) == pytest.approx(0.03**0.5)


def test_the_forecast_is_the_mean_of_simulated_variance_under_either_measure():
    random, premium, step = np.random.default_rng(0), -0.9, 1 / 252
    for extra, model in ((0, INDEX), (premium, INDEX.risk_neutral(premium))):
        variance, means = np.full(40_000, INDEX.v0), []
        for _ in range(126):
            level = np.maximum(variance, 0)
            variance += (INDEX.kappa * (INDEX.theta - level) - extra * level) * step
            variance += INDEX.sigma * np.sqrt(level * step) * random.standard_normal(len(level))
            means.append(variance.mean() * step)
        assert model.forecast(126) == pytest.approx(means, rel=0.03)
        assert model.forecast(126).sum() == pytest.approx(0.5 * model.mean_variance(0.5))


def test_the_mean_variance_is_the_price_of_a_log_contract():
    strikes = 100 * np.exp(np.linspace(-9, 3, 12_001))
    prices = INDEX.price(100, strikes, 0.5, 0, kind=np.where(strikes < 100, "put", "call"))
    swap = 2 / 0.5 * integrate.trapezoid(prices / strikes, np.log(strikes))
    assert INDEX.mean_variance(0.5) == pytest.approx(swap, rel=1e-4)


def test_the_premium_is_found_from_a_forecast():
    priced = INDEX.risk_neutral(-1.2)
    assert priced.implied_premium(INDEX.mean_variance(0.25), 0.25) == pytest.approx(-1.2)
    assert astuple(priced.real_world(-1.2)) == pytest.approx(astuple(INDEX))


@pytest.mark.parametrize(
    "model",
    [INDEX, Heston(0.01, 6, 0.04, 2, -0.9), Heston(0.6, 0.3, 0.2, 0.4, 0.5), Heston(0.008, 1, 0.01, 0.1, 0)],
)
def test_calibration_recovers_the_parameters(model):
    prices = model.price(SPOT, **CHAIN, rate=0.03, dividend_yield=0.01)
    prices[:2] = math.nan, 1.0
    fit = calibrate_heston(prices, SPOT, **CHAIN, rate=0.03, dividend_yield=0.01)
    assert astuple(fit.model) == pytest.approx(astuple(model), rel=1e-4, abs=1e-6)
    assert (fit.converged, fit.on_boundary) == (True, ())
    assert np.isnan(fit.errors[:2]).all()
    assert fit.nobs == np.isfinite(fit.errors).sum()


def test_weights_and_fixed_parameters():
    prices = INDEX.price(SPOT, **CHAIN, rate=0)
    is_wrong = CHAIN["strike"] == 100
    fit = calibrate_heston(prices + is_wrong, SPOT, **CHAIN, rate=0, weights=np.where(is_wrong, 1e-12, 1))
    assert astuple(fit.model) == pytest.approx(astuple(INDEX), rel=1e-4)
    held = calibrate_heston(prices, SPOT, **CHAIN, rate=0, fixed={"kappa": 3}, start=INDEX)
    assert held.model.kappa == 3
    modelled = implied_volatility(held.model.price(SPOT, **CHAIN, rate=0), SPOT, **CHAIN, rate=0)
    errors = modelled - implied_volatility(prices, SPOT, **CHAIN, rate=0)
    is_quotable = prices - np.maximum(SPOT - CHAIN["strike"], 0) > 0.01
    assert held.errors[is_quotable] == pytest.approx(errors[is_quotable], abs=1e-6)
    assert held.rmse == pytest.approx(np.sqrt(np.mean(held.errors**2)))


@pytest.mark.published
def test_a_real_chain_gives_the_skew_and_the_vix(data):
    quotes = pd.read_parquet(data / "options" / "spx_chains_2019_04_to_07.parquet")
    quotes = quotes[
        (quotes.quote_date.astype(str) == "2019-06-27") & (quotes.root == "SPX") & (quotes.bid > 0)
    ]
    years = (pd.to_datetime(quotes.expiration) - pd.Timestamp("2019-06-27")).dt.days / 365
    moneyness = np.log(quotes.strike / quotes.underlying_last)
    is_used = ((quotes.type == "call") == (moneyness > 0)) & (moneyness.abs() < 0.4 * years**0.5)
    middle = ((quotes.bid + quotes.ask) / 2).where(is_used)
    fit = calibrate_heston(middle, quotes.underlying_last, quotes.strike, years, 0.022, 0.019, quotes.type)
    assert (fit.converged, fit.on_boundary) == (True, ())
    assert fit.nobs > 1000
    assert fit.rmse < 0.01
    assert -0.9 < fit.model.rho < -0.5
    close = pd.read_csv(data / "daily" / "vix_ohlc_1990_2026.csv", index_col="date").close["2019-06-27"]
    assert 100 * fit.model.mean_variance(30 / 365) ** 0.5 == pytest.approx(close, abs=1)


def test_one_expiry_is_warned_of():
    strikes = np.linspace(80, 120, 9)
    with pytest.warns(RuntimeWarning, match="one expiry"):
        calibrate_heston(INDEX.price(SPOT, strikes, 0.5, 0), SPOT, strikes, 0.5, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Heston(-0.1, 1, 0.04, 0.5, 0), "v0 must not be negative"),
        (lambda: Heston(0.1, math.nan, 0.04, 0.5, 0), "kappa must be a finite number"),
        (lambda: Heston(0.1, 1, 0.04, 0.5, -1.1), "rho must be between"),
        (lambda: INDEX.risk_neutral(-2), "no mean reversion"),
        (lambda: INDEX.implied_premium(1, 0.1), "no premium gives"),
        (lambda: INDEX.forecast(0), "horizon must be"),
        (lambda: calibrate_heston([5, 6, 200], 100, 100, [1, 2, 3], 0), "5 parameters need .* got 2"),
        (lambda: calibrate_heston([], 100, [], 1, 0), "got 0"),
        (lambda: calibrate_heston(5, 100, 100, 1, 0, fixed={"xi": 1}), "got xi"),
        (lambda: calibrate_heston(5, 100, 100, 1, 0, weights=-1), "weights must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
