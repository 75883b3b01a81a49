"""What every model in the registry owes the pipeline. All data are simulated."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.volmodels.simulated import in_unit, market
from volmodels.combined.model import Auto
from volmodels.core.model import Model
from volmodels.core.sample import Sample
from volmodels.core.windows import Windows
from volmodels.observed.model import SeriesModel
from volmodels.registry import MODELS, create_model

HORIZONS = (1, 5, 22, 252)
VARIANTS = [
    ("garch", {"p": 2, "q": 2, "dist": "ged"}),
    ("garch", {"ar": 2, "in_mean": "variance", "trim": 0.01}),
    ("gjr", {"dist": "skewt", "regressors": ["implied"], "events": ["monday"]}),
    ("egarch", {"dist": "t", "regressors": ["rv"]}),
    ("ewma", {"decay": "estimate"}),
    ("stgarch", {"transition": "exponential"}),
    ("garch", {"burn_in": 50}),
    ("garch", {"criterion": "forecast_error", "fit_horizon": 5}),
    ("figarch", {"truncation": 100}),
    ("har", {"target": "implied"}),
    ("har", {"method": "wls", "regressors": ["implied"]}),
    ("log_har", {"measure": "parkinson"}),
    ("log_arfima", {"target": "implied", "p": 1, "q": 0}),
    ("moving_average", {"premium": True}),
    ("stes", {"target": "realized"}),
    ("auto", {"target": "realized"}),
    ("auto", {"target": "implied"}),
]
#: What would take too long at its default.
QUICKER = {"sv": {"draws": 100, "burn_in": 100}}
CASES = [(name, QUICKER.get(name, {})) for name in MODELS] + VARIANTS
WARM_STARTED = [
    (name, settings)
    for name, settings in CASES
    if MODELS[name].roll is not Model.roll and "criterion" not in settings
]


def label(case):
    return f"{case[0]}{case[1] or ''}"


def is_void(model, forecasts):
    """A model of an observed variance declines a forecast that would be absurd, and its caller steps in."""
    return np.isnan(forecasts) & isinstance(model, SeriesModel)


@pytest.fixture(params=CASES, ids=label)
def model(request):
    name, settings = request.param
    return create_model(name, **settings)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_the_unit_of_the_data_changes_nothing_but_the_unit(model, factor):
    sample = market().cut(0, 1500)
    plain, scaled = model.fit(sample), model.fit(in_unit(sample, factor))
    assert plain.converged and scaled.converged
    assert_allclose(scaled.forecast(30), plain.forecast(30) * factor**2, rtol=1e-6)
    assert_allclose(scaled.conditional_variance, plain.conditional_variance * factor**2, rtol=1e-6)
    # The likelihood is of a logarithm, of a return or a volatility, or of a variance.
    power = (plain.loglik - scaled.loglik) / (plain.nobs * np.log(factor))
    assert min(abs(power - whole) for whole in (0, 1, 2)) < 1e-9


def test_a_cold_roll_is_estimate_and_forecast_from_stored_parameters(model):
    sample = market().cut(0, 700)
    windows = Windows.ending_at(np.array([299, 420, 520, 541, 562, 690]), model.window_length(500), 699)
    rolled = model.roll(sample, windows, HORIZONS, warm_start=False)
    expected = []
    for start, end, last in zip(windows.start, windows.end, windows.last_origin, strict=True):
        stored = json.dumps(model.estimate(sample.cut(start, end + 1)).params, allow_nan=False)
        steps = model.forecast(json.loads(stored), sample.cut(start, last + 1), end - start + 1, 252)
        expected.append(model.at_horizons(steps, HORIZONS))
    assert rolled.converged.all()
    assert (is_void(model, rolled.variance) | (rolled.variance > 0)).all()
    assert np.isnan(rolled.variance).mean() < 0.1
    assert_allclose(rolled.variance, np.concatenate(expected), rtol=1e-10)


@pytest.mark.parametrize("model", WARM_STARTED, ids=label, indirect=True)
def test_warm_started_rolling_reaches_the_optimum_of_a_cold_fit(model):
    sample = market().cut(0, 2041)
    warm = model.roll(
        sample,
        Windows.ending_at(np.arange(1999, 2041), model.window_length(2000), 2040),
        (1, 22),
        warm_start=True,
    )
    for origin in (5, 16, 23, 38):
        cold = model.fit(sample.cut(0 if model.expands else origin, origin + 2000)).forecast(22)[None]
        assert_allclose(warm.variance[origin], model.at_horizons(cold, (1, 22))[0], rtol=1e-3)


@pytest.mark.parametrize("warm_start", [False, True])
def test_later_data_change_no_earlier_forecast(model, warm_start):
    sample, other = market().cut(0, 640), in_unit(market(seed=2), 3.0)
    changed = Sample(
        {name: np.append(values[:615], other[name][:25]) for name, values in sample.columns.items()}
    )
    windows = Windows.ending_at(np.arange(599, 640, 2), model.window_length(600), 639)
    before, after = (model.roll(data, windows, (1, 22), warm_start).variance for data in (sample, changed))
    shorter = model.roll(
        sample.cut(0, 615),
        Windows.ending_at(windows.end[:8], model.window_length(600), 614),
        (1, 22),
        warm_start,
    )
    assert_allclose(after[:16], before[:16], rtol=1e-12)
    assert_allclose(shorter.variance, before[:16], rtol=1e-12)
    assert not np.allclose(after[16:], before[16:], rtol=1e-3, atol=0)


def test_new_data_filtered_in_one_go_or_day_by_day_give_the_same(model):
    sample = market().cut(0, 830)
    fit = model.fit(sample.cut(0, 800))
    at_once = model.forecast(fit.params.to_dict(), sample, 800, 10)
    assert at_once.shape == (31, 10)
    assert_allclose(at_once[0], fit.forecast(10), rtol=1e-12)
    for days in (1, 2, 17):
        so_far = model.forecast(fit.params.to_dict(), sample.cut(0, 800 + days), 800, 10)
        assert_allclose(so_far[-1], at_once[days], rtol=1e-12)


@pytest.mark.parametrize("value", [0.0, 0.01, np.nan])
def test_a_window_without_variance_is_unconverged_and_spoils_no_other(model, value):
    columns = {
        name: np.append(np.full(300, value), values[:400]) for name, values in market().columns.items()
    }
    sample = Sample(columns)
    assert not model.estimate(sample.cut(0, 300)).converged
    windows = Windows(np.array([0, 350]), np.array([299, 698]), np.array([300, 699]))
    for warm_start in (False, True):
        rolled = model.roll(sample, windows, (1, 5), warm_start)
        assert_array_equal(rolled.converged, [False, True])
        assert_array_equal(np.isnan(rolled.variance).all(axis=1), [True, True, False, False])


def test_the_shortest_window_is_where_estimation_begins(model):
    assert not model.estimate(market().cut(0, model.min_observations - 1)).converged
    assert model.estimate(market().cut(0, model.min_observations)).converged


def test_a_huge_outlier_gives_a_failure_or_a_usable_forecast(model):
    sample = Sample({name: values[:500].copy() for name, values in market().columns.items()})
    sample["returns"][250], sample["rv"][250] = 1e4, 1e8
    estimate = model.estimate(sample)
    if estimate.converged:
        assert np.isfinite([estimate.loglik, *estimate.params.values()]).all()
        forecast = model.forecast(estimate.params, sample, 500, 1)[0, 0]
        assert is_void(model, forecast) or 0 < forecast < np.inf


def test_threads_get_what_one_caller_gets(model):
    def work(start):
        sample = market().cut(start, start + 420)
        return model.roll(sample, Windows.ending_at(np.array([399, 409]), 400, 419), (1, 5), True).variance

    starts = range(0, 800, 100)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(work, starts)), [work(start) for start in starts])


def test_a_fit_survives_pickling_and_describes_itself(model):
    fit = model.fit(market().cut(0, 1000))
    copy = pickle.loads(pickle.dumps(fit))
    assert_array_equal(copy.forecast(5), fit.forecast(5))
    assert list(fit.std_errors.index) == list(fit.params.index)
    shown = fit.weights.columns if isinstance(model, Auto) else fit.params.index
    assert all(word in copy.summary() for word in (model.name, f"{fit.loglik:.3f}", *shown))
