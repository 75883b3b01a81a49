"""The mathematics that every model of the ARCH family must get right. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import volmodels as vm
from tests.volmodels.simulated import DISTS, FAMILY, market, returns
from volmodels.core.sample import Sample
from volmodels.engine.batch import run_windows
from volmodels.family.long_memory import LongMemoryFit
from volmodels.family.parameters import Values
from volmodels.family.table import build_table
from volmodels.registry import create_model

VARIANTS = [
    ("arch", {"q": 3}),
    ("garch", {"p": 2, "q": 2, "dist": "ged"}),
    ("garch", {"ar": 2, "in_mean": "volatility", "dist": "t"}),
    ("gjr", {"dist": "skewt"}),
    ("tgarch", {"dist": "skewt"}),
    ("aparch", {"dist": "t"}),
    ("egarch", {"dist": "t"}),
    ("egarch", {"p": 2, "q": 2}),
    ("ewma", {"decay": "estimate"}),
    ("stgarch", {"transition": "exponential"}),
    ("stgarch", {"dist": "skewt"}),
]
CASES = [(name, {}) for name in FAMILY] + VARIANTS
OTHER_ERRORS = [
    pytest.param(name, {"dist": dist}, marks=pytest.mark.slow)
    for name in FAMILY
    for dist in DISTS[1:]
    if (name, {"dist": dist}) not in CASES
]
OUTSIDE = [
    (name, {"regressors": ["implied"], "events": ["monday"]})
    for name in ("garch", "tgarch", "aparch", "egarch")
]
LONG_MEMORY = [
    pytest.param(name, settings, marks=pytest.mark.slow)
    for name, settings in [
        ("figarch", {"ar": 1, "in_mean": "variance", "truncation": 10}),
        *((name, OUTSIDE[0][1]) for name in ("figarch", "fiegarch", "lm_agg_aff")),
    ]
]
# Its intercepts depend on the data, so test_breaks.py recovers them and test_equations.py filters with them.
KNOWN_PARAMETERS = [case for case in CASES if case[0] != "break_garch"]
NOTHING_ESTIMATED = [("ewma", {}), ("riskmetrics2006", {})]
INTEGRATED = ["ewma", "igarch", "lin_figarch", "lm_mic_lin", "lm_agg_lin", "igarch2", "riskmetrics2006"]


def label(value):
    return ",".join(f"{key}={each}" for key, each in value.items()) if isinstance(value, dict) else None


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *CASES,
        *OUTSIDE,
        *LONG_MEMORY,
        *OTHER_ERRORS,
        ("egarch", {"fixed": {"omega": -0.3}}),
        ("aparch", {"fixed": {"omega": 1e-4}}),
    ],
    ids=label,
)
def test_gradient_and_hessian_equal_finite_differences(name, settings):
    fit = create_model(name, **settings).fit(market().cut(0, 400))
    model, space = fit._model, fit._space
    k, step = len(space.free), 1e-6
    point = space.guesses[:2][-1] + np.linspace(0.001, 0.003, k)
    points = point + step * np.vstack([np.zeros(k), np.eye(k), -np.eye(k)])
    table = model.table(fit._sample, 400).take(np.zeros(len(points), int))
    kernel, (rows, columns) = model.likelihood.objective.kernel, np.tril_indices(k)
    sums, _ = run_windows(
        kernel, table, points, table.length - 1, np.ones(len(points), int), 1 + k + len(rows), 0
    )
    differences = (sums[1 : k + 1] - sums[k + 1 :]) / (2 * step)
    assert np.isfinite(sums).all()
    assert_allclose(sums[0, 1 : k + 1], differences[:, 0], rtol=1e-6, atol=1e-5)
    hessian, curvature = differences[rows, 1 + columns], np.abs(np.diag(differences[:, 1:]))
    if model.approximation():  # which only guides the search
        assert (
            np.abs(sums[0, k + 1 :] - hessian) < 0.05 * np.sqrt(curvature[rows] * curvature[columns])
        ).all()
    else:
        assert_allclose(sums[0, k + 1 :], hessian, rtol=1e-5, atol=1e-3)


@pytest.mark.slow
def test_standard_errors_use_the_exact_hessian_where_the_search_does_not():
    fit = vm.fit("fiegarch", returns(1000), mean="zero")
    likelihood, table = fit._model.likelihood, fit._model.table(fit._sample, 1000)
    for name, row in zip(fit.params.index, likelihood.scores_and_hessian(table, fit._p)[1], strict=True):
        up, down = (
            likelihood.scores_and_hessian(table, Values(fit._p, **{name: fit._p[name] + step}))[0].sum(axis=0)
            for step in (1e-7, -1e-7)
        )
        assert_allclose(row, (up - down) / 2e-7, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"), [c for c in KNOWN_PARAMETERS if c not in NOTHING_ESTIMATED], ids=label
)
def test_parameters_are_recovered_from_simulated_data(name, settings):
    if name == "fiegarch":  # an estimated centre would shift the simulated shocks, and with them omega
        settings = {"centre": "distribution"}
    source = vm.fit(name, returns(), **settings)
    estimated = [each.name for each in source._space.free]
    # The path goes on from a few returns, so that even a long memory holds nothing that the fit cannot see.
    head, settings = returns()[:30], {**settings, "presample": returns().var()}
    truth = {**settings, "fixed": source.params[estimated].to_dict()}
    # Without an intercept a variance dies out, which a longer path would follow into underflow.
    path = vm.fit(name, head, **truth).simulate(2000 if name == "ewma" else 20_000, seed=7).returns[0]
    fit, at_truth = (vm.fit(name, np.append(head, path), **each) for each in (settings, truth))
    assert 0 <= 2 * (fit.loglik - at_truth.loglik) < stats.chi2.isf(1e-4, len(estimated))
    errors = (fit.params - source.params).abs() / fit.std_errors_by("opg")
    assert (errors[estimated] < 4).all(), errors


@pytest.mark.parametrize(("name", "settings"), CASES + OUTSIDE + LONG_MEMORY + OTHER_ERRORS, ids=label)
def test_the_forecast_is_the_mean_of_simulated_paths(name, settings):
    sample = market()
    after_a_storm = 2000 + np.abs(sample["returns"][2000:]).argmax() + 1
    fit = create_model(name, **settings).fit(sample.cut(0, after_a_storm))
    paths = fit.simulate(12, 40_000, seed=3)
    forecast = fit.forecast(12)
    noise = paths.variance.std(axis=0) / np.sqrt(40_000)
    assert (noise < 0.02 * forecast).all()
    assert (np.abs(paths.variance.mean(axis=0) - forecast) < 4 * noise + 1e-9 * forecast).all()
    if not {"ar", "in_mean"} & set(settings):
        squares = (paths.returns - fit.params.get("mu", 0)) ** 2
        assert (np.abs(squares.mean(axis=0) - forecast) < 4.5 * squares.std(axis=0) / np.sqrt(40_000)).all()


@pytest.mark.parametrize(("name", "settings"), [c for c in KNOWN_PARAMETERS if "ar" not in c[1]], ids=label)
def test_filtering_from_stored_state_equals_filtering_from_the_start(name, settings):
    sample, model = market().cut(0, 560), create_model(name, **settings)
    fit = model.fit(sample.cut(0, 500))
    p, state, stepped = Values(fit.params), fit._state, []
    for r in sample["returns"][500:]:
        state = model.step(p, state, r - p.get("mu", 0))
        stepped.append(model.variance(p, state))
    assert_allclose(model.forecast(p, sample, 500, 1)[1:, 0], stepped, rtol=1e-11)


@pytest.mark.parametrize(("name", "settings"), CASES + OUTSIDE[:2], ids=label)
def test_the_long_run_variance_is_where_the_forecast_ends(name, settings):
    fit = create_model(name, **settings).fit(market())
    if name in INTEGRATED:
        assert fit.persistence == pytest.approx(1)
        assert fit.long_run_variance == np.inf
    else:
        assert fit.long_run_variance == pytest.approx(fit.forecast(12_000)[-1], rel=1e-4)
    if not isinstance(fit, LongMemoryFit):
        assert 0.5 ** (1 / fit.half_life) == pytest.approx(fit.persistence, rel=1e-9)


def test_a_warm_search_changes_hills_when_another_outgrows_its_own():
    """Clustering is first brief and then slow, so the likelihood of a window passes through two peaks."""
    random, r, variance = np.random.default_rng(0), np.empty(1600), 1.0
    for t in range(1600):
        r[t] = np.sqrt(variance) * random.standard_t(5) * np.sqrt(0.6)
        alpha, beta = (0.3, 0.0) if t < 800 else (0.04, 0.95)
        variance = 1 - alpha - beta + alpha * r[t] ** 2 + beta * variance
    model, ends = create_model("garch"), np.arange(799, 1600)
    table = build_table(model, Sample({"returns": r}), ends - 799, ends)
    cold, warm = (model.likelihood.maximize(table, warm_start) for warm_start in (False, True))
    assert np.abs(np.diff(cold.params.beta)).max() > 0.3
    assert np.mean(warm.loglik > cold.loglik - 1e-6) > 0.99


@pytest.mark.parametrize("name", FAMILY)
@pytest.mark.parametrize("dist", ["normal", *(pytest.param(d, marks=pytest.mark.slow) for d in ("t", "ged"))])
def test_a_thinly_traded_stock_still_fits(name, dist):
    random, log_prices = np.random.default_rng(5), np.cumsum(returns(1500))
    trades = random.random(1500) < 0.65
    trades[600:625] = trades[900:915] = False
    thin = np.diff(log_prices[np.maximum.accumulate(np.arange(1500) * trades)])
    fit = vm.fit(name, thin, dist=dist)
    assert (thin == 0).mean() > 0.33
    assert fit.converged
    assert 0.25 < fit.forecast(22).mean() / thin.var() < 4
