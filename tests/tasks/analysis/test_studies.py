"""The arithmetic of the studies, against plain NumPy. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, special, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import volmodels as vm
from tasks.analysis.studies import long_run
from tasks.analysis.studies.implied import HORIZONS, ImpliedStudy
from tasks.analysis.studies.long_memory import HourlyPeriods, LongMemoryStudy, create_process, without_pattern
from tasks.analysis.studies.options import StudyOptions
from tasks.analysis.studies.study import StudySample
from tasks.forecasting.resampling import wednesday_returns
from tests.volmodels.simulated import market
from volmodels import evaluation
from volmodels.core.windows import Windows

R = market()["returns"]
YEAR = 365
ORIGINS = range(777, 777 + 65)
VOLATILITY = 0.25 * np.exp(signal.lfilter([0.04], [1, -0.97], np.random.default_rng(0).normal(size=962)))


def implied(part, volatility=VOLATILITY, **selected):
    days = pd.DataFrame({"implied": volatility**2 / YEAR, "returns": R[: len(volatility)]})
    rows = ImpliedStudy(StudyOptions(name="implied")).compute(StudySample("X", days, YEAR), part)
    return rows[(rows[list(selected)] == pd.Series(selected)).all(axis=1)] if selected else rows


def assert_errors(rows, forecast):
    """`forecast` gives an origin's annualised volatility, for all of the next 120 days or for each."""
    errors = np.array([(forecast(t) - VOLATILITY[t + 1 : t + 121])[HORIZONS - 1] for t in ORIGINS])
    expected = [errors.mean(axis=0), np.abs(errors).mean(axis=0), (errors**2).mean(axis=0)]
    assert_allclose(rows[["bias", "mafe", "msfe"]].T, expected, rtol=1e-6, atol=1e-9)
    assert set(rows.origins) == {len(ORIGINS)}


@pytest.mark.parametrize("days", [1, 60])
def test_moving_averages_of_implied_and_of_returns(days):
    def of_returns(t):
        return np.sqrt(YEAR * np.mean(R[t - days + 1 : t + 1] ** 2))

    excess = {t: VOLATILITY[t] - of_returns(t) for t in range(days - 1, ORIGINS.stop)}
    rows = implied("averages", average_days=days).set_index("model")
    assert_errors(
        rows.loc["implied_average"], lambda t: np.sqrt(np.mean(VOLATILITY[t - days + 1 : t + 1] ** 2))
    )
    assert_errors(rows.loc["return_average_plus_0.04"], lambda t: of_returns(t) + 0.04)
    assert_errors(
        rows.loc["return_average_plus_premium"],
        lambda t: of_returns(t) + np.mean([excess[s] for s in range(t - 778 + days, t + 1)]),
    )


def test_garch_forecasts_the_day_itself_from_the_last_estimate():
    def forecast(t, interval):
        start = (t - 777) // interval * interval
        omega, alpha, beta = vm.fit("garch", R[start : start + 778], mean="zero").params
        h = omega + (alpha + beta) * np.mean(R[start : start + 778] ** 2)
        for r in R[start : t + 1]:
            h = omega + alpha * r**2 + beta * h
        level = omega / (1 - alpha - beta)
        return np.sqrt(YEAR * (level + (alpha + beta) ** np.arange(120) * (h - level)))

    rows = implied("garch").set_index("refit_every")
    assert_errors(rows.loc[1], lambda t: forecast(t, 1))
    assert_errors(rows.loc[20], lambda t: forecast(t, 20))


def test_log_arfima_follows_the_papers_recursion():
    y, lags = np.log(VOLATILITY**2 / YEAR), np.arange(1, 101)
    fits = {s: vm.fit("log_arfima", implied=np.exp(y[s : s + 778] / 2)).params for s in (0, 60)}

    def forecast(t, detrended=False, corrected=True):
        start = (t - 777) // 60 * 60
        mu, d, theta, sigma = fits[start]
        weights = -special.binom(d, lags) * (-1.0) ** lags
        known = np.append(np.full(100, y[start : start + 778].mean()), y[start : t + 1])
        shock = signal.lfilter([1], [1, theta], known[100:] - mu - np.convolve(known[:-1], weights, "valid"))[
            -1
        ]
        past, response = list(known[-100:]), [0.0] * 99 + [1.0]
        for step in range(120):
            past.append(mu + theta * shock * (step == 0) + weights @ past[:-101:-1])
            response.append(theta * (step == 0) + weights @ response[:-101:-1])
        path = np.array(past[-120:])
        path -= detrended * (path[-1] - path[0]) * np.arange(1, 121) / 120
        return np.sqrt(YEAR * np.exp(path + corrected * sigma**2 * np.cumsum(np.square(response[99:-1])) / 2))

    rows = implied("log_arfima", refit_every=60).set_index("model")
    assert_errors(rows.loc["log_arfima"], forecast)
    assert_errors(rows.loc["log_arfima_geometric"], lambda t: forecast(t, corrected=False))
    assert_errors(rows.loc["detrended_log_arfima"], lambda t: forecast(t, detrended=True))
    assert_errors(rows.loc["detrended_log_arfima_geometric"], lambda t: forecast(t, True, corrected=False))


def test_a_window_that_cannot_be_fitted_is_counted():
    stale = np.append(np.full(778, 0.2), VOLATILITY[778:899])
    rows = implied("scaled_log_arfima", stale, horizon=1, model="scaled_log_arfima").set_index("refit_every")
    assert list(rows.fallbacks) == [1, 2, 2, 2, 2]
    assert rows.mafe[5] == pytest.approx(
        np.abs([0.2, np.sqrt(np.mean(stale[1:779] ** 2))] - stale[778:780]).mean()
    )


def test_long_run_forecasts_follow_the_papers_formulas():
    weeks = pd.date_range("2001-01-03", periods=523, freq="7D")
    subject = StudySample("X", pd.DataFrame({"returns": R[:523], "stretch": 1}, weeks), 252)
    rows = long_run.LongRunStudy(StudyOptions(name="long-run")).compute(subject, "all")
    assert rows.groupby("estimation_years").size().to_dict() == {2: 160, 5: 3}

    row, window = rows[rows.estimation_years == 5].iloc[2], R[2:263]
    assert (row.start_date, row.origin_date) == (weeks[1], weeks[262])
    assert_allclose([row.historical, row.outcome], [np.std(window, ddof=1), np.std(R[263:523], ddof=1)])

    fit = vm.fit("garch", window, ar=1)
    p, path = fit.params, []
    h = p.omega + p.alpha * fit.residuals[-1] ** 2 + p.beta * fit.conditional_variance[-1]
    for _ in range(260):
        path.append(h)
        h = p.omega + (p.alpha + p.beta) * h
    assert row.garch == pytest.approx(np.sqrt(np.mean(path)), rel=1e-3)

    fit = vm.fit("egarch", window, ar=1)
    p, z, path = fit.params, fit.standardized_residuals[-1], []
    level = (
        p.omega
        + p.gamma * z
        + p.alpha * (abs(z) - np.sqrt(2 / np.pi))
        + p.beta * np.log(fit.conditional_variance[-1])
    )
    for _ in range(260):
        path.append(np.exp(level))
        level = p.omega + p.beta * level
    assert row.egarch_geometric == pytest.approx(np.sqrt(np.mean(path)), rel=1e-3)
    assert row.egarch > row.egarch_geometric

    def printed_ewma(decay):
        return signal.lfilter([1 - decay], [1, -decay], squares, zi=[decay * squares.mean()])[0]

    squares = (window - window.mean()) ** 2
    fit_likelihood = min(
        map(printed_ewma, np.arange(0, 1, 0.01)), key=lambda h: np.sum(np.log(h) + squares / h)
    )
    assert row.last_week == pytest.approx(np.sqrt(fit_likelihood[-1]))


def test_a_weeks_holiday_is_no_gap_but_two_weeks_are():
    days = pd.bdate_range("2020-01-01", "2020-04-14")
    days = days.difference(pd.date_range("2020-01-23", "2020-01-31"))
    closes = (
        pd.Series(R[: len(days)], days).cumsum().drop(days[(days > "2020-02-26") & (days < "2020-03-13")])
    )
    daily = closes.diff().mask(closes.index == "2020-04-03")
    wednesdays = pd.date_range("2020-01-01", "2020-04-01", freq="7D")
    expected = closes.asof(wednesdays).diff().drop(wednesdays[[0, 9, 10, 11]])
    found = wednesday_returns(daily)
    assert list(found.index) == list(expected.index)
    assert_allclose(found, expected)
    assert found["2020-01-29"] == 0


def test_failed_and_doubled_forecasts_are_substituted_or_discarded():
    day, outcome = pd.Timestamp("2001-01-03"), [0.25, 0.1, 0.3, 0.2]
    rows = pd.DataFrame(
        {"historical": 0.2, "outcome": outcome},
        columns=["historical", "outcome", "last_week", *long_run.MODELS],
        dtype=float,
    )
    rows = rows.assign(garch=[0.4, 0.41, np.nan, 0.01], estimation_years=2, start_date=day, origin_date=day)
    found = (
        long_run.LongRunStudy(StudyOptions(name="long-run")).summarise(rows).set_index(["model", "failures"])
    )
    for failures, stand_in in (("substituted", 0.2), ("discarded", np.nan)):
        forecast = [0.4, stand_in, stand_in, 0.01]
        expected = [f(outcome, forecast) for f in (evaluation.mre, evaluation.mrae, evaluation.mrse)]
        row = found.loc["garch", failures]
        assert list(row[["mre", "mrae", "mrse", "substitution_rate", "symbols"]]) == pytest.approx(
            [*expected, 0.5, 4]
        )
    assert np.isnan(found.mre["igarch", "discarded"])
    assert found.mre["igarch", "substituted"] == found.mre["historical", "substituted"]


#: Eight hours a day, so that the build-up has 400, the moving window 600 and a day's outcomes end at 1,591.
HOURS, SQUARES = R[:1600], R[:1600] ** 2
DAYS = pd.bdate_range("2020-01-06", periods=200).repeat(8)
OUTCOMES = np.sqrt([SQUARES[t + 1 : t + 9].mean() for t in range(1592)])


def long_memory(part):
    study = LongMemoryStudy(StudyOptions(name="long-memory", refit_every=40))
    return study.compute(StudySample("X", pd.DataFrame({"returns": HOURS}, DAYS), 252), part).iloc[0]


def assert_forecast_errors(row, in_sample, moving, tolerance):
    """Both are volatilities by origin: from 400 on, and from 999 on."""
    gaps = (in_sample - OUTCOMES[400:], moving - OUTCOMES[999:], moving - in_sample[599:])
    expected = [np.sqrt(8 * 252 * np.mean(gap**2)) for gap in gaps]
    assert_allclose(
        list(row[["in_sample_error", "out_of_sample_error", "robustness"]]), expected, tolerance, 1e-12
    )


def t_loglik(variance, nu):
    return stats.t.logpdf(HOURS[400:], nu, scale=np.sqrt(variance * (nu - 2) / nu)).mean()


def test_constant_and_past_volatility():
    row = long_memory("constant")
    nu, _, scale = stats.t.fit(HOURS[400:], floc=0)
    assert row.loglik == pytest.approx(t_loglik(scale**2 * nu / (nu - 2), nu))
    means = [OUTCOMES[400:992].mean()] * 320 + [OUTCOMES[720:1312].mean()] * 273
    assert_forecast_errors(row, np.full(1192, OUTCOMES[400:].mean()), np.array(means), 1e-9)

    row, past = long_memory("past_week"), pd.Series(SQUARES).rolling(40).mean().to_numpy()
    assert row.loglik == pytest.approx(max(t_loglik(past[399:-1], nu) for nu in np.arange(2.5, 12, 0.02)))
    assert_forecast_errors(row, np.sqrt(past[400:-8]), np.sqrt(past[999:-8]), 1e-9)
    expected = acorr_ljungbox(SQUARES[400:] / past[399:-1], [6, 8, 40]).lb_stat
    assert_allclose(list(row[["ljung_box_6_hours", "ljung_box_day", "ljung_box_week"]]), expected)


def test_garch_by_likelihood_and_by_forecast_error():
    def tomorrow(x, start, stop):
        omega, alpha, beta = x[0] * 1e-5, x[1], x[2]
        first = omega + (alpha + beta) * SQUARES[start:stop].mean()
        return signal.lfilter([1], [1, -beta], omega + alpha * SQUARES[start:], zi=[beta * first])[0]

    def forecasts(x, start, stop):
        decay = (x[1] + x[2]) ** np.arange(8)
        return np.sqrt(
            tomorrow(x, start, stop) * decay.mean() + x[0] * 1e-5 * (decay.cumsum() - decay).mean()
        )

    def least(loss, *more):
        limits = [(1e-6, None), (0, 1), (0, 1), *[(2.5, 50)] * len(more)]
        return optimize.minimize(loss, [0.5, 0.1, 0.8, *more], method="Nelder-Mead", bounds=limits, tol=1e-9)

    def best(start, stop):
        outcomes = OUTCOMES[start + 400 : stop - 8]
        x = least(lambda x: np.sum((forecasts(x, start, stop)[400:][: len(outcomes)] - outcomes) ** 2)).x
        return forecasts(x, start, stop)

    row = long_memory("garch")
    assert row.loglik == pytest.approx(-least(lambda x: -t_loglik(tomorrow(x, 0, 1600)[399:-1], x[3]), 6).fun)
    moving = np.append(best(0, 1000)[999:1319], best(320, 1320)[999:-8])
    assert_forecast_errors(row, best(0, 1600)[400:-8], moving, 1e-3)


@pytest.mark.parametrize("name", ["constant", "past_day", "garch"])
def test_later_hours_change_no_earlier_forecast(name):
    spans, stamps = HourlyPeriods.of(DAYS, 252), DAYS + pd.to_timedelta(np.tile(np.arange(9, 17), 200), "h")
    windows = Windows.ending_at(np.arange(999, 1592, 160), 1000, 1591)
    changed = np.append(HOURS[:1205], 3 * HOURS[:1204:-1])
    before, after = (
        create_process(name, without_pattern(pd.Series(r, stamps), spans), spans).out_of_sample(windows)
        for r in (HOURS, changed)
    )
    assert_array_equal(before[:206], after[:206])
    assert not np.allclose(before[206:], after[206:])


def test_the_pattern_of_activity_is_taken_out():
    stamps = DAYS + pd.to_timedelta(np.tile(np.arange(9, 17), 200), "h")
    returns = np.random.default_rng(0).normal(size=1600) * np.tile([3, 2, 1, 1, 0.5, 1, 1, 2], 200)
    adjusted = without_pattern(pd.Series(returns, stamps), HourlyPeriods.of(DAYS, 252))
    assert_allclose(adjusted.reshape(-1, 8).std(axis=0), returns.std(), rtol=0.2)
