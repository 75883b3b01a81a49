import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import volmodels as vm
from tests.volmodels.simulated import market, returns
from volmodels.core.windows import Windows
from volmodels.registry import create_model

R = returns(600)
DATES = pd.bdate_range("2010", periods=600)


def spoilt(value):
    return pd.Series(np.where(np.arange(600) == 3, value, R), DATES)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (R[:25], "too few observations: garch needs at least 40, got 25"),
        ([], "too few observations"),
        (np.zeros(600), "returns is constant"),
        (spoilt(np.nan), "1 NaN or infinite values, the first at 2010-01-06"),
        (spoilt(np.inf).to_numpy(), "the first at position 3"),
        (100 * np.exp(np.cumsum(R)), "look like prices"),
        (np.cumsum(R) - np.cumsum(R).mean(), "look like prices"),
        (1 + R, "look like prices"),
        (R.reshape(300, 2), "must be one series"),
        (["a"] * 600, "must hold numbers"),
        (pd.Series(R, DATES[::-1]), "oldest to newest"),
        (None, "no data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("call", [vm.fit, vm.rolling])
def test_bad_data_get_an_error_that_names_the_cause(call, data, cause):
    with pytest.raises(ValueError, match=cause):
        call("garch", data)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("garh", {}, "did you mean 'garch'"),
        ("garch", {"o": 1}, "no setting 'o'"),
        ("garch", {"name": "x"}, "no setting 'name'"),
        ("igarch", {"p": 2}, "no setting 'p'"),
        ("garch", {"dist": "student"}, "dist must be one of"),
        ("garch", {"dist": ["t"]}, "dist must be one of"),
        ("garch", {"mean": "ar"}, "mean must be one of"),
        ("garch", {"in_mean": True}, "in_mean must be one of"),
        ("garch", {"q": 0}, "q must be a whole number"),
        ("garch", {"p": 1.5}, "p must be a whole number"),
        ("garch", {"ar": True}, "ar must be a whole number"),
        ("garch", {"trim": 1}, "trim must be a finite number above 0 and below 0.25"),
        ("garch", {"presample": -1}, "presample must be a finite number above 0"),
        ("garch", {"regressors": [1]}, "regressors must be a list of column names"),
        ("garch", {"regressors": ["returns"]}, "distinct columns"),
        ("garch", {"fixed": [0.9]}, "fixed must map"),
        ("garch", {"fixed": {"beta": "high"}}, "fixed beta must be a finite number"),
        ("garch", {"fixed": {"nu": 5}}, "cannot fix 'nu'"),
        ("garch", {"fixed": {"omega": -1}}, "fixed omega must lie between 0"),
        ("garch", {"fixed": {"beta": 1.1}}, "breaks its constraints"),
        ("garch", {"fixed": {"alpha": 0.3, "beta": 0.8}}, "breaks its constraints"),
        ("igarch", {"fixed": {"beta": 0.9}}, "cannot fix 'beta'"),
        ("ewma", {"decay": 1.2}, "decay"),
        ("ewma", {"decay": "fit"}, 'unless it is "estimate"'),
        ("ewma", {"decay": 0.9, "fixed": {"decay": 0.97}}, "but fixed holds it"),
        ("stgarch", {"transition": "linear"}, "transition must be one of"),
        ("break_garch", {"min_spacing": 2}, "min_spacing must be"),
        ("break_garch", {"fixed": {"omega": 1}}, "each regime has its own"),
        ("har", {"target": "close_to_close"}, "one of 'realized', 'implied'"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_when_the_model_is_made(name, settings, cause):
    with pytest.raises(ValueError, match=cause):
        create_model(name, **settings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"window": 601}, "window is 601, but there are only 600"),
        ({"window": 10}, "window is too short"),
        ({"window": 500.0}, "window must be a whole number"),
        ({"refit_every": 0}, "refit_every must be a whole number"),
        ({"horizons": []}, "horizons must be one or more"),
        ({"horizons": [5, 5]}, "different"),
        ({"horizons": [0, 1]}, "each horizon must be a whole number"),
        ({"regressors": ["implied"]}, "needs implied="),
        ({"regressors": ["rv"], "realized": -np.abs(R)}, "rv is a variance"),
        ({"events": {"day": np.sign(R)}}, "must not be negative"),
        ({"events": np.ones(5)}, "need one length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_of_rolling(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        vm.rolling("garch", R, **{"window": 500, **arguments})


def test_bad_arguments_of_a_forecast():
    fit = vm.fit("garch", R, events={"monday": market(600)["monday"]})
    for arguments, cause in [
        ((0,), "horizon must be a whole number"),
        ((2, {"monday": [1]}), "for each of 2 periods"),
        ((1, {"friday": [1]}), "without the event 'friday'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fit.forecast(*arguments)


def test_rolling_has_a_row_per_origin_and_the_mean_over_each_horizon():
    frame = vm.rolling("garch", pd.Series(R, DATES), window=500, refit_every=30, horizons=(5, 1))
    assert frame.index.equals(DATES[499:]) and list(frame.columns) == [5, 1]
    fit = vm.fit("garch", R[30:530])
    p, steps = fit.params, fit.forecast(5)
    assert_allclose(frame.iloc[30], [steps.mean(), steps[0]], rtol=1e-4)
    assert frame.iloc[31][1] == pytest.approx(
        p.omega + p.alpha * (R[530] - p.mu) ** 2 + p.beta * steps[0], rel=1e-4
    )


def test_windows_that_cannot_be_fitted_give_nan_and_one_warning():
    halted = np.concatenate([R[:200], np.zeros(104), R[200:400]])
    with pytest.warns(RuntimeWarning, match=r"\d+ of 405 windows could not be fitted") as caught:
        frame = vm.rolling("garch", halted, window=100)
    assert len(caught) == 1
    assert frame.loc[299:303].isna().all(axis=None)
    assert frame.loc[:199].notna().all(axis=None) and frame.loc[403:].notna().all(axis=None)


def test_a_fit_that_fails_warns_and_holds_no_numbers():
    no_variance = {"omega": 0, "alpha": 0, "beta": 0}
    with pytest.warns(RuntimeWarning, match="did not converge"):
        fit = vm.fit("garch", R, fixed=no_variance)
    assert not fit.converged and "did not converge" in fit.summary()
    assert np.isnan(
        [fit.loglik, fit.persistence, fit.long_run_variance, *fit.std_errors, *fit.forecast(2)]
    ).all()


def test_labelled_inputs_are_aligned_and_a_regressor_is_needed():
    volatility = pd.Series(np.sqrt(market(600)["implied"]), DATES)
    aligned = vm.fit("garch", pd.Series(R, DATES)[:550], implied=volatility[50:], regressors=["implied"])
    by_hand = vm.fit("garch", R[50:550], implied=volatility.to_numpy()[50:550], regressors=["implied"])
    assert aligned.params.equals(by_hand.params)
    assert create_model("garch", regressors=["implied"]).needs == ("returns", "implied")


def test_importing_loads_nothing_heavy():
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, volmodels; print(*sys.modules)"])
    assert b"volmodels.api" in loaded.split()
    assert not {b"prefect", b"great_expectations", b"arch", b"scipy.stats"} & set(loaded.split())


def test_compiled_code_is_never_sent_outside_the_sample():
    model, sample = create_model("garch"), market(600)
    with pytest.raises(ValueError, match="fitted must lie between 1 and 600"):
        model.forecast(model.estimate(sample).params, sample, 601, 1)
    with pytest.raises(ValueError, match="within the sample"):
        model.roll(sample, Windows.ending_at(np.array([599]), 500, 600), (1,), warm_start=False)


def test_auto_takes_dates_as_text_and_says_what_it_lacks():
    dates = pd.bdate_range("2019-01-02", periods=300, tz="America/New_York")
    frame = pd.DataFrame({name: market()[name][:300] for name in ("returns", "rv", "parkinson")}, dates)
    as_text = frame.returns.set_axis(dates.astype(str))
    assert vm.fit("auto", as_text).forecast(5) == pytest.approx(vm.fit("auto", frame.returns).forecast(5))
    with pytest.warns(RuntimeWarning, match="ends with rv at 2019-10-08"):
        vm.fit("auto", frame.returns, realized=frame.rv[:200])
    with pytest.raises(ValueError, match="needs returns, but got only parkinson"):
        vm.fit("auto", realized=frame[["parkinson"]])


def test_returns_in_the_frame_of_measures_do_not_replace_those_passed():
    days = pd.DataFrame({"Returns": R, "rv": market(600)["rv"]}, DATES)
    in_percent = 100 * days.Returns[:400]
    with pytest.warns(RuntimeWarning, match="different units"):
        fit = vm.fit("garch", in_percent, realized=days)
    assert fit.nobs == 400
    assert_allclose(fit.forecast(5), vm.fit("garch", in_percent).forecast(5))
