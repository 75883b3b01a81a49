"""Estimation by forecast error, and on intraday returns. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

import volmodels as vm
from tests.volmodels.simulated import returns
from volmodels.core.sample import Sample
from volmodels.registry import create_model

R, HORIZON = 100 * returns(1200), 10
BY_ERROR = {"criterion": "forecast_error", "fit_horizon": HORIZON}


def realized(r):
    return np.sqrt(pd.Series(r**2).rolling(HORIZON).mean().to_numpy()[HORIZON:])


def garch_error(params, r=R):
    omega, alpha, beta = params
    first = omega + (alpha + beta) * np.mean(r**2)
    tomorrow = signal.lfilter([1], [1, -beta], omega + alpha * r**2, zi=[beta * first])[0][:-HORIZON]
    level, share = omega / (1 - alpha - beta), np.mean((alpha + beta) ** np.arange(HORIZON))
    return np.mean((np.sqrt(level + share * (tomorrow - level)) - realized(r)) ** 2)


def test_garch_reaches_the_least_error_that_a_plain_search_finds():
    fit = vm.fit("garch", R, mean="zero", **BY_ERROR)
    plain = optimize.minimize(garch_error, [0.05, 0.1, 0.8], method="Nelder-Mead", tol=1e-11)
    assert_allclose(fit.params, plain.x, rtol=1e-3)
    assert garch_error(fit.params) < garch_error(vm.fit("garch", R, mean="zero").params)
    assert fit.loglik == pytest.approx(vm.fit("garch", R, mean="zero", fixed=fit.params).loglik)


@pytest.mark.parametrize(
    "name",
    [
        "figarch",
        "lm_agg_lin",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("lin_figarch", "lm_mic_lin", "lm_mic_aff", "lm_agg_aff", "igarch2")
        ),
    ],
)
def test_no_nearby_parameters_forecast_better(name):
    model = create_model(name, mean="zero", presample=1.0)

    def error(params):
        steps = model.forecast(params, Sample({"returns": R}), 1, HORIZON)[:-HORIZON]
        return np.mean((np.sqrt(steps.mean(axis=1)) - realized(R)) ** 2)

    fit = vm.fit(name, R, mean="zero", presample=1.0, **BY_ERROR)
    least = error(fit.params)
    assert least < error(vm.fit(name, R, mean="zero", presample=1.0).params)
    for each in set(fit.params.index) - set(fit.on_boundary):
        assert min(error({**fit.params, each: fit.params[each] * f}) for f in (0.98, 1.02)) > least


@pytest.mark.slow
def test_its_standard_errors_are_the_spread_of_the_estimates():
    source = vm.fit("garch", R, mean="zero", fixed={"omega": 0.05, "alpha": 0.08, "beta": 0.87})
    fits = [vm.fit("garch", r, mean="zero", **BY_ERROR) for r in source.simulate(6000, 40, seed=1).returns]
    spread, stated = np.std([f.params for f in fits], axis=0), np.median([f.std_errors for f in fits], axis=0)
    assert_allclose(stated, spread, rtol=0.35)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("egarch", BY_ERROR, "linear in past squares"),
        ("garch", {"fit_horizon": 5}, "no effect without"),
        ("garch", {"activity": "weekly"}, "time stamps"),
        ("garch", {"activity": "daily"}, "must be one of 'weekly'"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, settings, cause):
    with pytest.raises(ValueError, match=cause):
        vm.fit(name, R, **settings)


@pytest.fixture(scope="module")
def hourly():
    """Returns with a busy afternoon and a quiet Monday, their pattern, and the same returns without it."""
    stamps = pd.date_range("2020-01-06", periods=168 * 100, freq="h")
    stamps = stamps[stamps.day_of_week < 5]
    pattern = np.exp(1.2 * np.sin((stamps.hour - 9) / 24 * 2 * np.pi)) * np.where(stamps.day_of_week, 1, 0.6)
    pattern, plain = pd.Series(pattern / np.mean(pattern), stamps), returns(len(stamps)) - 3e-4
    return plain * np.sqrt(pattern), pattern, plain


def test_the_weekly_pattern_is_found_and_taken_out(hourly):
    r, pattern, plain = hourly
    fit, truth = vm.fit("garch", r, activity="weekly"), vm.fit("garch", plain)
    assert np.abs(np.log(fit.pattern.to_numpy() / pattern[:120])).mean() < 0.15
    assert_allclose(fit.params[["alpha", "beta"]], truth.params[["alpha", "beta"]], atol=0.02)
    assert fit.loglik > vm.fit("garch", r).loglik + 500
    squares = (r - fit.params.mu * np.sqrt(np.tile(fit.pattern, 100))) ** 2
    h = fit.conditional_variance
    assert fit.loglik == pytest.approx(-0.5 * np.sum(np.log(2 * np.pi * h) + squares / h))


def test_forecasts_carry_the_pattern_over_the_weekend_and_never_look_ahead(hourly):
    r = hourly[0][:2510]  # to Friday, 13:00
    fit = vm.fit("lm_mic_lin", r, activity="weekly")
    assert_allclose(fit.forecast(30) / fit.adjusted.forecast(30), np.roll(fit.pattern, 10)[:30])
    rolled = vm.rolling(
        "lm_mic_lin", hourly[0][:2700], activity="weekly", window=2510, refit_every=100, horizons=(1, 30)
    )
    assert rolled.notna().all(axis=None)
    assert_allclose(rolled.iloc[0], [fit.forecast(1)[0], fit.forecast(30).mean()])
    assert fit._model.one_step(fit.params.to_dict(), fit._sample, len(r)) == pytest.approx(
        fit.conditional_variance.to_numpy()
    )
