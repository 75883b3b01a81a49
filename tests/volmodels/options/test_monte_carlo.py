"""Taylor's (2000) pricing. All returns are simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import volmodels as vm
from tests.volmodels.simulated import market
from volmodels.core.sample import Sample
from volmodels.options import black_scholes, monte_carlo
from volmodels.options.paths import Draws, NormalShocks, ResampledShocks, simulate
from volmodels.options.risk_neutral import PRICING_MODELS, Process
from volmodels.options.variances import Variances

RETURNS = market()["returns"][:1500]
DAYS = 21 * np.array([1, 2, 3, 6, 12, 18, 24])
SHORT_MEMORY = {"omega": -9.56 * (1 - 0.982), "alpha": 0.094, "gamma": -0.056, "beta": 0.982}
TABLE_3 = {
    1989: (0.1211, 0.1238, 0.1267, 0.1291, 0.1340, 0.1384, 0.1404, 0.1414),
    1990: (0.1378, 0.1380, 0.1388, 0.1395, 0.1409, 0.1421, 0.1427, 0.1431),
    1991: (0.1213, 0.1240, 0.1271, 0.1296, 0.1339, 0.1383, 0.1403, 0.1413),
    1992: (0.1085, 0.1129, 0.1175, 0.1210, 0.1288, 0.1356, 0.1385, 0.1401),
    1993: (0.0945, 0.1008, 0.1069, 0.1119, 0.1226, 0.1321, 0.1363, 0.1382),
    1994: (0.1165, 0.1201, 0.1236, 0.1263, 0.1321, 0.1375, 0.1398, 0.1411),
    1995: (0.1118, 0.1158, 0.1200, 0.1234, 0.1304, 0.1367, 0.1391, 0.1405),
    1996: (0.1462, 0.1449, 0.1446, 0.1445, 0.1442, 0.1438, 0.1440, 0.1441),
    1997: (0.1883, 0.1791, 0.1730, 0.1683, 0.1599, 0.1526, 0.1500, 0.1486),
    1998: (0.1694, 0.1640, 0.1607, 0.1581, 0.1531, 0.1488, 0.1476, 0.1469),
}


@cache
def fitted(name):
    return vm.fit(name, RETURNS)


@pytest.mark.parametrize("year", TABLE_3)
def test_taylors_table_3(year):
    today, *expected = TABLE_3[year]
    forwards = 100 * np.exp(0.03 * DAYS / 252)
    found = monte_carlo(
        "egarch", 100, forwards, DAYS, 0.05, 0.02, params=SHORT_MEMORY, next_day_volatility=today
    )
    assert list(found.volatility) == pytest.approx(expected, abs=0.001)
    assert found.volatility_std_error.max() < 0.0003  # his largest


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in PRICING_MODELS),
        ("fiegarch", {"truncation": 30, "centre": 0.7, "fixed": {"d": 0.4, "psi": 0.3}}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)  # each compiles a likelihood of its own
            for case in [
                ("garch", {"p": 2, "q": 2, "mean": "zero", "presample": 2e-4}),
                ("garch", {"p": 0, "q": 3, "criterion": "forecast_error"}),
                ("gjr", {"q": 2, "dist": "skewt", "ar": 1, "trim": 0.001}),
                ("egarch", {"p": 2, "q": 3, "in_mean": "volatility", "average": "geometric"}),
                ("fiegarch", {"dist": "t", "centre": "distribution", "monotone": True, "burn_in": 100}),
            ]
        ),
    ],
)
def test_a_path_has_the_variances_that_the_fitted_filter_finds_in_it(name, settings):
    fit, z = vm.fit(name, RETURNS, **settings), np.random.default_rng(0).uniform(-1.6, 1.6, (150, 1))
    process = Process.of_fit(fit)
    advance = Variances.of(process, len(z), process.centre, np.inf).walk(1)
    variances = np.vstack([advance(part) for part in np.split(z, [1, 60])])[:, 0]
    returns, model = list(RETURNS), process.model
    for variance, shock in zip(variances, z[:, 0], strict=True):
        mean = model.expected_return(process.p, returns[::-1][: model.ar], variance)
        returns.append(mean + np.sqrt(variance) * shock)
    filtered = model.one_step(fit.params, Sample({"returns": np.array(returns)}), len(RETURNS))
    assert variances == pytest.approx(filtered[len(RETURNS) :], rel=1e-8)


def test_long_memory_agrees_with_taylors_equations_in_plain_numpy():
    """His (34), (35) and (39), with all 1,000 lags, from the fit's own history."""
    fit, days, paths = fitted("fiegarch"), 100, 20_000
    p, j = fit.params, np.arange(2, 1001)
    a = p.d * np.cumprod(np.r_[1, (j - p.d - 1) / j])
    b = np.r_[p.d + p.phi, a[1:] - p.phi * a[:-1]]
    seen = fit.standardized_residuals[-2:]
    before, last = p.gamma * seen + p.alpha * (abs(seen) - fit.centre)
    past = np.log(fit.conditional_variance[-1000:]) - fit.location
    levels, total, random = np.empty((days, paths)), 0.0, np.random.default_rng(1)
    for t in range(days):
        levels[t] = b[t:] @ past[t:][::-1] + b[:t][::-1].copy() @ levels[:t] + last + p.psi * before
        h, z = np.exp(fit.location + levels[t]), random.standard_normal(paths)
        total += np.sqrt(h) * z - h / 2
        before, last = last, p.gamma * (z - 0.1) + p.alpha * (abs(z - 0.1) - np.sqrt(2 / np.pi))

    process, z = Process.of_fit(fit), np.random.default_rng(1).standard_normal((days, paths))[:, :5]
    ours = Variances.of(process, days, NormalShocks.mean_size, np.inf).walk(5)(z - 0.1)
    assert ours == pytest.approx(np.exp(fit.location + levels[:, :5]), rel=1e-4)
    strikes = np.array([0.9, 1.0, 1.1])
    payoffs = np.maximum(np.exp(total) - strikes[:, None], 0)
    found = monte_carlo(fit, 1, strikes, days, 0, risk_premium=0.1, paths=paths)
    assert (abs(found.price - payoffs.mean(axis=1)) < 3 * payoffs.std(axis=1) / np.sqrt(paths)).all()
    assert (found.std_error < 0.5 * payoffs.std(axis=1) / np.sqrt(paths)).all()


@pytest.mark.parametrize("shocks", ["normal", "resampled"])
@pytest.mark.parametrize("name", PRICING_MODELS)
def test_parity_and_the_martingale_property(name, shocks):
    strikes, days, kinds = np.meshgrid([90, 100, 110], [5, 126], ["call", "put"])
    found = monte_carlo(fitted(name), 100, strikes, days, 0.05, 0.02, kinds, shocks=shocks, paths=8000)
    assert found.forward.to_numpy() == pytest.approx(100 * np.exp(0.03 * days.ravel() / 252))
    assert (abs(found.simulated_forward - found.forward) < 3 * found.forward_std_error).all()
    calls, puts = (found[found.kind == kind].reset_index() for kind in ("call", "put"))
    parity = (calls.forward - calls.strike) * np.exp(-0.05 * calls.years)
    assert list(calls.price - puts.price) == pytest.approx(list(parity), abs=1e-10)


def test_calls_and_puts_agree_with_parity_when_each_is_simulated():
    process, how = Process.of_fit(fitted("gjr")), {"risk_premium": 0.03, "unit": 1, "paths": 4000, "seed": 0}
    [expiry] = simulate(process, NormalShocks(), np.array([63]), **how)
    for strike in (0.93, 1.0, 1.07):
        (call, _), (put, _) = expiry.value(strike, "call"), expiry.value(strike, "put")
        assert abs(call.value - put.value - (1 - strike)) < call.std_error


def test_resampled_returns_have_the_forward_as_their_exact_mean():
    shocks = ResampledShocks(np.r_[np.random.default_rng(0).standard_t(4, 2000), -15], 1.0)
    sigma = np.geomspace(1e-5, 1, 200)[:, None]
    growth = np.exp(sigma * shocks.ranked - shocks.convexity(sigma)).mean(axis=1)
    assert abs(growth - 1)[sigma[:, 0] < 0.1].max() < 1e-10
    assert abs(growth - 1).max() < 1e-7


def test_the_fours_are_taylors_and_resampling_keeps_the_skew():
    draws = Draws.of(np.random.default_rng(0), 200, 100)
    z, other, *opposites = np.split(draws.normal, 4, axis=1)
    assert ndtr(z) + ndtr(other) == pytest.approx(1 + np.sign(z) / 2)
    assert np.array_equal(opposites, [-z, -other])
    shocks = ResampledShocks(np.array([-3.0, 1, 1, 1]), 1.0)
    for part in np.split(shocks.take(draws), 4, axis=1):
        assert np.mean(part < 0) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("name", ["garch", "egarch"])
def test_a_constant_variance_gives_black_scholes(name):
    variance = 0.2**2 / 365
    params = {"omega": variance} if name == "garch" else {"omega": np.log(variance), "gamma": 0}
    terms = 100, np.array([90, 100, 115]), 73, 0.05, 0.02, "put"
    how = {"next_day_volatility": 0.2, "days_per_year": 365, "paths": 4000}
    found = monte_carlo(name, *terms, params={**params, "alpha": 0, "beta": 0}, **how)
    assert list(found.price) == pytest.approx(black_scholes(*terms[:2], 0.2, 0.05, 0.2, 0.02, "put"))
    assert list(found.volatility) == pytest.approx([0.2] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shocks"), [("egarch", "normal"), ("gjr", "resampled")])
def test_standard_errors_are_the_spread_over_seeds(name, shocks):
    runs = pd.concat(
        monte_carlo(fitted(name), 100, [94, 100, 105], 21, 0, shocks=shocks, paths=4000, seed=seed)
        for seed in range(60)
    ).groupby("strike")
    for figure, error in (("price", "std_error"), ("volatility", "volatility_std_error")):
        assert (runs[figure].std() / runs[error].mean()).between(0.75, 1.35).all()


@pytest.mark.parametrize("name", PRICING_MODELS)
def test_the_unit_of_returns_changes_no_price(name):
    terms, in_percent = (100, [95, 105], 30, 0.03), vm.fit(name, 100 * RETURNS)
    found = monte_carlo(in_percent, *terms, unit=0.01, shocks="resampled", paths=1000)
    expected = monte_carlo(fitted(name), *terms, shocks="resampled", paths=1000)
    assert list(found.price) == pytest.approx(list(expected.price), rel=1e-4)
    with pytest.raises(ValueError, match=r"unit=0\.01"):
        monte_carlo(in_percent, *terms)


def test_a_price_depends_on_the_seed_but_not_on_threads_or_other_contracts(monkeypatch):
    def price(days, seed=3):
        return monte_carlo(fitted("fiegarch"), 100, 97, days, 0.01, paths=5000, seed=seed).price.iloc[-1]

    expected = price(70)
    assert price([200, 5, 70]) == pytest.approx(expected, rel=1e-12)
    assert price(70, seed=4) != expected
    for cores in (1, 7):
        monkeypatch.setattr("volmodels.options.paths.spare_cores", lambda cores=cores: cores)
        assert price(70) == expected


def test_calendar_years_set_interest_and_annualise_the_same_variance():
    usual, longer = (monte_carlo(fitted("gjr"), 1, 1, 1, 0, years=y, paths=1000) for y in (None, 3 / 365))
    assert usual.volatility[0] ** 2 / 252 == pytest.approx(fitted("gjr").forecast(1)[0])
    assert longer.volatility[0] ** 2 * 3 / 365 == pytest.approx(fitted("gjr").forecast(1)[0])


def test_explosive_paths_and_remote_strikes_give_no_false_figure():
    params = {"omega": 1e-6, "alpha": 0.2, "beta": 0.85}
    with pytest.warns(RuntimeWarning, match="explosive.*first at 500 days"):
        found = monte_carlo(
            "garch", 100, [100, 100, 300], [5, 500, 5], 0, params=params, next_day_volatility=0.2
        )
    assert list(found.reason) == ["", "explosive", "too_few_paths"]
    assert list(found.price.isna()) == [False, True, False]
    assert list(found.volatility.isna()) == [False, True, True]
    assert found.std_error[2] > found.price[2] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"days": 0}, "days must not be zero"),
        ({"days": 0.25}, "whole trading days"),
        ({"strike": [1, np.nan]}, "strike must not be NaN"),
        ({"strike": []}, "no contract"),
        ({"spot": -1}, "spot must be"),
        ({"paths": 10}, "paths must be"),
        ({"shocks": "resampled"}, "pass a fit"),
        ({"next_day_volatility": None}, "needs params= and"),
        ({"next_day_volatility": 20}, "volatility must be"),
        ({"model": "har"}, "model must be one of"),
        ({"model": "garch"}, "params of garch must be omega, alpha, beta"),
        ({"model": "gjr"}, "omega must be from 0"),
        ({"model": "gjr", "params": SHORT_MEMORY | {"omega": 1e-6, "gamma": -0.2}}, "alpha . gamma"),
    ],
)
def test_wrong_input_is_named(changes, message):
    usual = {"model": "egarch", "spot": 1, "strike": 1, "days": 5, "rate": 0}
    with pytest.raises(ValueError, match=message):
        monte_carlo(**(usual | {"params": SHORT_MEMORY, "next_day_volatility": 0.2} | changes))


def test_a_fit_without_a_risk_neutral_law_is_refused():
    with pytest.raises(ValueError, match="need a fit of fiegarch, egarch, garch, gjr"):
        monte_carlo(vm.fit("mean", RETURNS), 1, 1, 5, 0)
    with pytest.raises(ValueError, match="regressors or events"):
        monte_carlo(vm.fit("garch", RETURNS, events={"monday": market()["monday"][:1500]}), 1, 1, 5, 0)
