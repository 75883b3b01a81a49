"""Losses against hand arithmetic, and tests against statsmodels, scipy and arch. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy import stats
from statsmodels.stats.sandwich_covariance import weights_bartlett, weights_uniform
from statsmodels.tools import eval_measures
from statsmodels.tsa.stattools import diebold_mariano_test

from tests.volmodels.simulated_forecasts import overlapping_forecasts, rejection_rates
from volmodels import evaluation as ev

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

KERNELS = {"hansen_hodrick": weights_uniform, "newey_west": weights_bartlett}


def forecasts(origins=600, horizon=5, rivals=2, seed=0):
    return overlapping_forecasts(np.random.default_rng(seed), origins, horizon, rivals, squared_returns=False)


def two_losses(origins=600, horizon=5):
    actual, _, rivals = forecasts(origins, horizon)
    return [ev.loss(actual, rival) for rival in rivals]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (ev.qlike, (0.5 + np.log(2) - 1 + 4 - np.log(4) - 1) / 3),
        (ev.me, -2 / 3),
        (ev.mse, 10 / 3),
        (ev.rmse, np.sqrt(10 / 3)),
        (ev.mae, 4 / 3),
        (ev.mape, 1.75 / 3),
        (ev.hmse, 9.25 / 3),
        (ev.mlae, np.log(3) / 2),
        (ev.linex, (np.exp(-1) + np.exp(3) - 4) / 3),
        (ev.theil_u, 9 / 5),
        (ev.proportion_explained, 1 - 10 / (14 / 3)),
        (ev.mre, 0.25 / 3),
        (ev.mrae, 1.75 / 3),
        (ev.mrse, 1.5625 / 3),
    ],
)
def test_each_loss_by_hand_on_arrays_and_on_labels(measure, expected):
    assert measure([1, 2, 4], [2, 2, 1]) == pytest.approx(expected)
    actual, forecast = pd.Series([1, 2, 4, np.nan], [1, 2, 3, 4]), pd.Series([9, 2, 2, 1, 9], [0, 1, 2, 3, 4])
    assert measure(actual, forecast) == pytest.approx(expected)


def test_losses_agree_with_statsmodels():
    actual, forecast, _ = forecasts()
    peers = {ev.mse: "mse", ev.rmse: "rmse", ev.mae: "meanabs", ev.me: "bias"}
    for ours, theirs in peers.items():
        assert ours(actual, forecast) == pytest.approx(getattr(eval_measures, theirs)(forecast, actual))


def test_the_settings_of_losses():
    assert ev.linex([2], [1], a=2) == pytest.approx(np.exp(2) - 3)
    assert ev.linex([1], [2], a=-2) == pytest.approx(np.exp(2) - 3)
    assert ev.theil_u([1, 2, 4], [2, 2, 1], [0, 0, 0]) == pytest.approx(10 / 21)
    assert ev.theil_u([1, 2, 4], [2, 2, 2], horizon=2) == pytest.approx(4 / 9)
    assert ev.theil_u(pd.Series([1, 2, 4]), pd.Series([1], [2])) == pytest.approx(9 / 4)
    assert ev.mae(pd.Series([1, None], dtype="Float64"), [3, 9]) == 2
    assert ev.substitution_rate([True, False, False, False]) == 0.25
    assert ev.loss(pd.Series([1, 2], ["a", "b"]), [2, 4], "mae").to_dict() == {"a": 1, "b": 2}


def test_an_outcome_of_zero_counts_in_qlike_and_not_in_relative_errors():
    actual = np.array([0.0, 1.0, 4.0])
    assert ev.qlike(actual, [3, 1, 4]) - ev.qlike(actual, [1, 1, 4]) == pytest.approx(np.log(3) / 3)
    assert ev.qlike(1e-4 * actual, [1e-4] * 3) == pytest.approx(ev.qlike(actual, [1] * 3))
    assert ev.mape(actual, [1, 2, 4]) == ev.mrae(actual, [1, 2, 4]) == 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ev.mse([1, 2], [1]), "need one length"),
        (lambda: ev.mse([], []), "no origin"),
        (lambda: ev.mse(pd.Series([1], [0]), pd.Series([1], [1])), "no origin"),
        (lambda: ev.mse(pd.Series([1, 2], [0, 0]), pd.Series([1, 2])), "labels are repeated"),
        (lambda: ev.mse(["a"], [1]), "must hold numbers"),
        (lambda: ev.mse(pd.Series(pd.to_datetime(["2020"])), [1]), "not dates"),
        (lambda: ev.model_confidence_set(np.ones((2, 9))), "transpose it"),
        (lambda: ev.mse([1, 2], [1, np.inf]), "forecast is infinite at position 1"),
        (lambda: ev.mse(np.ones((2, 2)), [1, 2]), "one series"),
        (lambda: ev.theil_u(pd.Series([1, 2], pd.to_datetime(["2021", "2020"])), [1, 2]), "sort it by date"),
        (lambda: ev.qlike([1], [0]), "positive forecasts"),
        (lambda: ev.qlike([-1], [1]), "compares variances"),
        (lambda: ev.loss([1], [1], "rmse"), "choose from qlike"),
        (lambda: ev.substitution_rate([2]), "true or false"),
        (lambda: ev.diebold_mariano([1, 2], [1, 2], [1, 2]), "two series of losses"),
        (lambda: ev.diebold_mariano([1, 2], [1, 2], 0), "horizon must be"),
        (lambda: ev.diebold_mariano([1, 2], [1, 2], lags=1), "lags go with"),
        (lambda: ev.sign_test([1, 2], [1, 2], method="x"), "choose from"),
        (lambda: ev.mincer_zarnowitz([1, 2], [1, 2], method="x"), "choose from"),
        (lambda: ev.model_confidence_set(np.ones((9, 2)), size=90), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("horizon", [1, 5, 22])
def test_diebold_mariano_agrees_with_statsmodels(horizon):
    actual, _, (first, second) = forecasts(horizon=horizon)
    losses = (first - actual) ** 2, (second - actual) ** 2
    theirs = diebold_mariano_test(actual, first, second, horizon=horizon, harvey_adj=True)
    ours = ev.diebold_mariano(*losses, horizon, method="newey_west")
    assert ours == pytest.approx((theirs.statistic, theirs.pvalue), rel=1e-9)

    errors = {"maxlags": horizon - 1, "kernel": weights_uniform}
    original = sm.OLS(losses[0] - losses[1], np.ones(600)).fit(cov_type="HAC", cov_kwds=errors).tvalues[0]
    ours = ev.diebold_mariano(*losses, horizon, method="hansen_hodrick")
    assert ours.statistic == pytest.approx(original * theirs.harvey_adj_factor, rel=1e-9)


def test_the_cosine_test_is_a_t_test_on_the_slowest_waves():
    first, second = two_losses(600, 22)
    waves = np.cos(np.pi * np.outer(np.arange(1, 10), np.arange(600) + 0.5) / 600) @ (first - second)
    statistic = (first - second).sum() / np.sqrt(2 * np.mean(waves**2))
    assert ev.diebold_mariano(first, second, 22) == pytest.approx(
        (statistic, 2 * stats.t.sf(abs(statistic), 9))
    )


@pytest.mark.parametrize(("origins", "horizon"), [(30, 1), (600, 1), (603, 5), (603, 22)])
def test_sign_and_wilcoxon_agree_with_scipy_on_each_subsample(origins, horizon):
    first, second = two_losses(origins, horizon)
    second = 1.3 * second
    subsamples = [(first - second)[start::horizon] for start in range(horizon)]
    signs = min(stats.binomtest(int((part > 0).sum()), len(part)).pvalue for part in subsamples)
    ranks = min(stats.wilcoxon(part).pvalue for part in subsamples)
    for test, least in ((ev.sign_test, signs), (ev.wilcoxon_test, ranks)):
        assert horizon * least < 1
        assert test(first, second, horizon).p_value == pytest.approx(horizon * least, rel=1e-9, abs=0)


@pytest.mark.parametrize("origins", [12, 300])
def test_wilcoxon_with_ties_and_zeros_agrees_with_scipy(origins):
    differences = np.random.default_rng(1).integers(-3, 5, origins)
    ours = ev.wilcoxon_test(differences, np.zeros(origins))
    assert ours.p_value == pytest.approx(stats.wilcoxon(differences).pvalue)


@pytest.mark.parametrize("method", KERNELS)
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_regressions_agree_with_statsmodels(method, unit):
    actual, forecast, rivals = forecasts(horizon=22)
    errors = {"cov_type": "HAC", "cov_kwds": {"maxlags": 21, "kernel": KERNELS[method]}}
    scaled, others = (unit * actual, unit * forecast), list(unit * rivals)
    for ours, regressors, null in (
        (ev.mincer_zarnowitz(*scaled, 22, method=method), [forecast], "const = 0, x1 = 1"),
        (ev.encompassing(*scaled, others, 22, method=method), [forecast, *rivals], "x2 = 0, x3 = 0"),
    ):
        theirs = sm.OLS(actual, sm.add_constant(np.transpose(regressors))).fit(**errors)
        units = [unit] + [1] * len(regressors)
        np.testing.assert_allclose(ours.params / units, theirs.params, rtol=1e-8)
        np.testing.assert_allclose(ours.std_errors / units, theirs.bse, rtol=1e-8)
        assert ours.r_squared == pytest.approx(theirs.rsquared)
        assert ours.p_value == pytest.approx(theirs.wald_test(null, scalar=True).pvalue)


def test_the_confidence_set_agrees_with_arch():
    losses = pd.DataFrame(np.random.default_rng(2).standard_normal((3000, 5)), columns=list("abcde"))
    losses += [0, 0.02, 0.04, 0.08, 0.3]
    theirs = MCS(losses, 0.1, reps=4000, block_size=5, bootstrap="circular", seed=0)
    theirs.compute()
    ours = ev.model_confidence_set(losses, block_length=5, resamples=4000)
    assert ours.included == theirs.included
    assert 1 < len(ours.included) < 5
    np.testing.assert_allclose(ours.p_values[theirs.pvalues.index], theirs.pvalues.Pvalue, atol=0.03)
    assert ours.p_values.equals(ev.model_confidence_set(losses, block_length=5, resamples=4000).p_values)


def test_the_tests_find_what_is_wrong():
    actual, good, [noisy, _] = forecasts(5000, 5)
    losses = {"good": ev.loss(actual, good), "noisy": ev.loss(actual, noisy)}
    for statistic, p_value in (
        ev.diebold_mariano(*losses.values(), 5),
        ev.sign_test(*losses.values(), 5, method="cosine"),
        ev.wilcoxon_test(*losses.values(), 5, method="cosine"),
    ):
        assert statistic < 0
        assert p_value < 0.001
    assert ev.model_confidence_set(losses, 5).included == ["good"]
    too_flat = np.sqrt(good) * np.mean(actual / np.sqrt(good))  # right on average
    for biased in (1.15 * good, too_flat):
        assert ev.mincer_zarnowitz(actual, biased, 5).p_value < 0.001
    assert ev.encompassing(actual, noisy, good, 5).p_value < 0.001
    assert ev.encompassing(actual, good, noisy, 5).p_value > 0.05


def test_series_are_put_in_the_order_of_their_dates():
    days = pd.bdate_range("2020", periods=600)
    for labels in (days, days.date, days.to_period("D")):
        actual, forecast = (pd.Series(values, labels) for values in forecasts()[:2])
        shuffled = actual.sample(frac=1, random_state=0)
        assert ev.diebold_mariano(shuffled, forecast, 5) == ev.diebold_mariano(actual, forecast, 5)
        newest_first = ev.mincer_zarnowitz(actual[::-1], forecast[::-1], 5)
        assert newest_first.p_value == ev.mincer_zarnowitz(actual, forecast, 5).p_value


def test_identical_models_tie_and_too_few_origins_decide_nothing():
    actual, forecast, _ = forecasts()
    loss, again = ev.loss(actual, forecast), ev.loss(actual, forecast * (1 + 1e-15))
    for test in (ev.diebold_mariano, ev.sign_test, ev.wilcoxon_test):
        assert test(loss, again, 5) == (0, 1)
    assert ev.encompassing(actual, forecast, 2 * forecast, 5).p_value == 1
    assert ev.model_confidence_set({"a": loss, "b": again, "c": loss + 0.1}, 5).included == ["a", "b"]
    assert ev.model_confidence_set({"a": loss}).p_values.tolist() == [1]
    assert ev.mincer_zarnowitz(actual, np.full(600, 0.1)).params.isna().all()
    for method in ("cosine", "newey_west"):
        assert ev.mincer_zarnowitz(actual, actual * (1 + 1e-15), method=method).p_value == 1

    assert np.isnan(ev.diebold_mariano(loss, 2 * loss, 252).p_value)
    assert np.isnan(ev.mincer_zarnowitz(actual, forecast, 252).p_value)
    undecided = ev.model_confidence_set({"a": loss, "b": loss + 1}, 252)
    assert undecided.included == ["a", "b"]
    assert undecided.p_values.isna().all()


@pytest.mark.parametrize(
    ("origins", "horizon"),
    [(500, 22), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(500, 1), (500, 5), (4000, 252)])],
)
def test_a_true_null_is_rejected_as_often_as_it_should_be(origins, horizon):
    rates = rejection_rates(np.random.default_rng(0), origins, horizon, 300)
    assert rates.xs("cosine", level=1).between(0.015, 0.095).all(), rates
    assert rates["model_confidence_set"].max() < 0.16
    if horizon > 1:
        assert rates.xs("subsamples", level=1).max() < 0.09
        assert rates["mincer_zarnowitz", "newey_west"] > 0.12  # which is why it is not the default
