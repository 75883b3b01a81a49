"""`auto` and `mean`. The data are simulated unless a test takes `data` or `real_data`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import volmodels as vm
from tests.market_data import arch_returns, arch_vix
from tests.volmodels.simulated import market
from volmodels.combined import buckets, intervals, priors
from volmodels.combined.buckets import BUCKET_ENDS
from volmodels.combined.features import average
from volmodels.combined.learning import learn_weights, regress
from volmodels.combined.model import Auto
from volmodels.core.inputs import build_sample
from volmodels.core.sample import Sample
from volmodels.core.windows import EXPANDING, Windows


def days(n=3000, seed=1):
    columns = {name: market(n, seed)[name] for name in ("returns", "rv", "parkinson", "implied")}
    return pd.DataFrame(columns, pd.bdate_range("2001-01-02", periods=n))


def outcome(observed, horizon):
    return observed.rolling(horizon).mean().shift(-horizon)


def qlike(observed, forecasts):
    return np.array(
        [vm.evaluation.qlike(outcome(observed, h)[forecasts.index], forecasts[h]) for h in forecasts]
    )


def test_the_average_is_that_of_pandas_across_gaps():
    values = np.random.default_rng(0).random(200)
    values[[0, 50, 51, 120]] = np.nan
    assert_allclose(average(values, 5), pd.Series(values).ewm(com=5).mean(), rtol=1e-12)


def test_the_recursive_regression_ends_at_the_gamma_regression_of_statsmodels():
    random = np.random.default_rng(0)
    terms = np.column_stack([np.ones(6000), random.normal(size=(6000, 2))])
    ratios = np.exp(terms @ [0.3, 0.5, -0.2]) * random.gamma(2, 0.5, 6000)
    learnt = regress(terms, ratios[:, None], np.array([1]), np.zeros((1, 3)), np.ones(3))
    peer = sm.GLM(ratios, terms, sm.families.Gamma(sm.families.links.Log())).fit()
    assert_allclose(learnt[-50:, 0], peer.fittedvalues[-50:], rtol=0.01)


def test_weights_find_the_mixture_that_made_the_outcomes_and_ignore_a_member_without_forecasts():
    random = np.random.default_rng(0)
    forecasts = random.lognormal(0, 0.6, (20_000, 1, 4))
    outcomes = (forecasts @ [0.7, 0.3, 0, 0]) * random.gamma(4, 0.25, (20_000, 1))
    forecasts[..., 3] = np.nan
    weights = learn_weights(forecasts, outcomes, np.array([1]), np.ones(4), np.array([0.05]), 2500.0)[
        -5000:, 0, :3
    ]
    assert_allclose((weights / weights.sum(axis=1, keepdims=True)).mean(axis=0), [0.7, 0.3, 0], atol=0.07)


@pytest.mark.parametrize("target", ["realized", "implied"])
def test_the_outcomes_of_the_buckets_are_those_of_the_horizons(target):
    rv = days(700).rv
    expected = [rv.shift(-h) if target == "implied" else outcome(rv, h) for h in BUCKET_ENDS]
    assert_allclose(buckets.at_ends(buckets.outcomes(rv.to_numpy(), target), target).T, expected)


def test_the_path_is_positive_and_keeps_the_mean_of_each_stretch():
    means = np.random.default_rng(0).lognormal(0, 1, (50, len(BUCKET_ENDS)))
    path = buckets.by_step(means, "realized", 600)
    assert (path > 0).all()
    assert_allclose(
        np.add.reduceat(path[:, :504], [0, *BUCKET_ENDS[:-1]], axis=1) / np.diff([0, *BUCKET_ENDS]), means
    )
    assert_allclose(path[:, -1], means[:, -1])


def test_the_forecast_is_the_weighted_sum_of_the_members():
    returns, names = days(1108).returns, ["garch", "ewma"]  # the members' ninth estimation is at the last day
    fit = vm.fit("auto", returns, members=names)
    tomorrow = np.array([vm.fit(name, returns).forecast(1)[0] for name in names])
    assert fit.forecast(1)[0] == pytest.approx(fit.weights.loc[1, names] @ tomorrow)
    assert vm.fit("mean", returns, members=names).forecast(1)[0] == pytest.approx(tomorrow.mean())
    assert_allclose(fit.weights.sum(axis=1), 1)


def test_weights_leave_a_poor_member():
    weights = vm.fit("auto", days().returns, members=["historical", "gjr"]).weights
    assert weights.loc[1, "gjr"] > 0.8


def test_each_further_series_helps():
    random = np.random.default_rng(0)
    variance = pd.Series(np.exp(lfilter([0.2], [1, -0.97], random.normal(size=3000))))
    returns = variance**0.5 * random.normal(size=3000)
    ranges = {"realized": (variance * random.gamma(2.5, 0.4, 3000)).to_frame("parkinson")}
    implied = {"implied": 1.1 * variance**0.5}
    closes, ranged, informed = (
        qlike(variance, vm.rolling("auto", returns, refit_every=50, horizons=[1], **extra))
        for extra in ({}, ranges, ranges | implied)
    )
    assert ranged < 0.8 * closes and informed < 0.8 * ranged


@pytest.mark.parametrize("name", ["implied", "rv"])
def test_a_series_that_is_a_day_late_still_helps(name):
    random = np.random.default_rng(0)
    variance = pd.Series(1e-4 * np.exp(lfilter([0.2], [1, -0.97], random.normal(size=3000))))
    returns, is_late = variance**0.5 * random.normal(size=3000), variance.index % 10 == 0

    def loss(**given):
        made = vm.rolling("auto", returns, target="close_to_close", refit_every=50, horizons=[1], **given)
        return qlike(variance, made[made.index % 10 == 0])

    late = variance.mask(is_late)
    given = {"implied": late**0.5} if name == "implied" else {"realized": late}
    assert loss(**given) < 0.7 * loss()


def test_a_late_vix_changes_the_forecast_less_than_no_vix(real_data):
    if real_data:
        close, vix = (
            pd.read_csv(real_data / "daily" / name, index_col="date", parse_dates=True).close
            for name in ("spx_ohlc_1950_2025.csv", "vix_ohlc_1990_2026.csv")
        )
        returns = np.log(close).diff().loc["2005":"2020"]
    else:
        returns, vix = arch_returns("sp500")["2012":], arch_vix()
    on_time, late, without = (
        np.log(vm.rolling("auto", returns, implied=implied, refit_every=21, horizons=[1])[1])
        for implied in (vix, vix.drop(returns.index[::10], errors="ignore"), None)
    )
    days = on_time.index.intersection(returns.index[::10])
    assert (late - on_time)[days].abs().mean() < 0.7 * (without - on_time)[days].abs().mean()


def test_the_series_given_decide_the_target():
    frame = days(300)
    assert "realized" in repr(vm.fit("auto", frame.returns, realized=frame.rv))
    assert "close_to_close" in repr(vm.fit("auto", frame.returns, implied=frame.implied**0.5))
    assert "close_to_close" in repr(vm.fit("auto", frame.returns, realized=frame[["parkinson"]]))
    assert "target implied" in repr(vm.fit("auto", implied=frame.implied**0.5))


def test_the_unit_of_implied_volatility_does_not_matter():
    frame = days(400)
    plain, annual = (vm.fit("auto", frame.returns, implied=k * frame.implied**0.5) for k in (1, 1600))
    assert_allclose(annual.forecast(22), plain.forecast(22))


def test_series_may_start_late_pause_and_stop():
    frame = days(1200)
    frame.loc[(frame.index < "2002") | (frame.index.year == 2003) | (frame.index > "2005-03"), "rv"] = np.nan
    given = {"realized": frame.rv.dropna(), "target": "close_to_close"}
    made = vm.rolling("auto", frame.returns, window=100, refit_every=21, **given)
    closes = vm.rolling("auto", frame.returns, window=100, refit_every=21)
    assert_array_equal(made[:"2001"], closes[:"2001"])
    assert made.notna().all(axis=None)
    pause = slice("2003-01-08", "2003")  # from its sixth day, when rv has no say any more
    assert_allclose(made.loc[pause], closes.loc[pause], rtol=0.2)
    after_the_pause = np.log(made / closes).loc["2004", 1]
    assert after_the_pause.corr(np.log(frame.rv / closes[1])) > 0.3
    assert list(vm.fit("auto", frame.returns, **given).weights) == ["pooled_closes", "own_closes", "gjr"]


@pytest.mark.parametrize("length", [20, 60, 250])
def test_a_short_history_gives_the_right_level(length):
    random = np.random.default_rng(length)
    made = [vm.fit("auto", random.normal(size=length)).intervals((1, 22, 252)).variance for _ in range(40)]
    assert_allclose(np.mean(made, axis=0), 1, atol=0.25)


def test_one_huge_return_is_forgotten_even_if_a_member_explodes():
    returns = days(1500).returns
    broken = returns.mask(returns.index == returns.index[-300], -0.9)
    assert vm.fit("auto", broken).forecast(252).mean() < 4 * vm.fit("auto", returns).forecast(252).mean()


@pytest.mark.parametrize("zeros", [5, 60])
def test_prices_filled_in_backwards_do_not_change_the_level(zeros):
    returns = days(40).returns.to_numpy()
    filled, true = (vm.fit("auto", np.append(np.zeros(n), returns)).forecast(22) for n in (zeros, 0))
    assert_allclose(filled, true, rtol=0.15)


def test_a_long_halt_is_no_calm():
    returns = days(1000).returns.to_numpy()
    halted = np.concatenate([returns[:-10], np.zeros(300), returns[-10:]])
    made = vm.rolling("auto", halted, window=990, refit_every=21, horizons=[22])[22]
    assert_allclose(made.loc[1011:1289], made.loc[1011], rtol=0.2)
    assert made.iloc[-1] == pytest.approx(vm.fit("auto", returns).forecast(22).mean(), rel=0.3)


def test_an_rv_of_zero_on_the_last_day_leaves_the_forecast_of_the_day_before():
    rv = days(300).rv.to_numpy()
    unmeasured = np.append(rv, 0)
    after, before = (vm.fit("mean", realized=x, members=["own_rv"]).forecast(22) for x in (unmeasured, rv))
    assert_allclose(after, before)
    with pytest.warns(RuntimeWarning, match="no member has one"):
        vm.fit("auto", realized=unmeasured, members=["log_har"]).forecast(22)


def test_a_series_on_other_dates_is_not_dropped_in_silence():
    frame = days(100)
    with pytest.warns(RuntimeWarning, match="implied is left out"):
        vm.fit("auto", frame.returns, implied=frame.implied.shift(16, "h"))


def test_the_shortest_history_has_a_summary():
    assert "pooled_closes" in vm.fit("auto", days(20).returns).summary()


@pytest.mark.parametrize("target", ["close_to_close", "realized"])
def test_a_fit_on_the_past_alone_gives_the_rolled_forecast_around_zeros_and_gaps(target):
    frame = days(400)
    frame.iloc[:3, :3] = frame.iloc[150:200, :3] = frame.iloc[249, :3] = 0
    frame.iloc[267:310, 2:] = np.nan

    def given(rows):
        return {"realized": rows[["rv", "parkinson"]], "implied": rows.implied**0.5, "target": target}

    rolled = vm.rolling("auto", frame.returns, **given(frame), window=100, refit_every=10)
    for length in (160, 190, 210, 250, 270, 300):
        past = frame[:length]
        fit = vm.fit("auto", past.returns, **given(past))
        assert_allclose(fit.intervals().variance, rolled.loc[past.index[-1]], rtol=1e-9)


def test_a_weekly_pattern_is_learnt():
    dates = pd.date_range("2020-01-01", periods=900)
    rv = pd.Series(
        np.where(dates.day_of_week < 5, 1, 0.3) * np.random.default_rng(0).gamma(5, 0.2, 900), dates
    )
    made = vm.rolling("auto", realized=rv, window=600, refit_every=21, horizons=[1])[1]
    by_weekday = made.groupby(made.index.day_of_week).mean()
    assert by_weekday[[4, 5]].max() < 0.55 * by_weekday[[6, 0, 1, 2, 3]].min()


def covered(sample, target, observed, horizons):
    windows = Windows.ending_at(np.arange(249, len(sample), 21), EXPANDING, len(sample) - 1)
    rolled = Auto(target=target).roll(sample, windows, horizons, warm_start=False)
    ratios = np.column_stack([outcome(observed, h)[249:] for h in horizons]) / rolled.variance
    ends, known = rolled.interval_ratios[windows.window_of_origin], np.isfinite(ratios).sum(axis=0)
    return [
        ((ends[..., low] <= ratios) & (ratios <= ends[..., low + 1])).sum(axis=0) / known for low in (0, 2)
    ]


@pytest.mark.parametrize("target", ["close_to_close", "realized"])
def test_intervals_have_their_coverage(target):
    sample = market(8000, seed=3)
    observed = pd.Series(sample["rv"] if target == "realized" else sample["returns"] ** 2)
    at_80, at_95 = covered(
        Sample({name: sample[name] for name in ("returns", "rv")}), target, observed, [1, 3, 5]
    )
    assert_allclose(at_80, 0.8, atol=0.03)
    assert_allclose(at_95, 0.95, atol=0.02)


def test_wide_errors_at_two_months_widen_the_interval_for_a_year():
    # As wide as the pooled errors at 44 days.
    usual = np.random.default_rng(0).lognormal(-0.15, 0.54, (1500, len(BUCKET_ENDS)))
    usual[:, BUCKET_ENDS > 44] = np.nan  # no longer outcome is known
    year = list(BUCKET_ENDS).index(252)
    plain, wide = (
        intervals.spreads(usual**power, np.ones(1500, bool), "close_to_close", np.array([1499]))[0, year]
        for power in (1, 1.5)
    )
    assert_allclose(plain, priors.quantiles("squares")[year] ** (1 + intervals.ALLOWANCE), rtol=0.1)
    assert wide[0] < 0.8 * plain[0] and wide[1] > 1.2 * plain[1]


def test_intervals_are_nested_around_the_forecast():
    table = vm.fit("auto", days().returns).intervals((1, 7, 22, 1000))
    ordered = table[["lower_95", "lower_80", "variance", "upper_80", "upper_95"]]
    assert (ordered.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"members": ["gjrr"]}, "did you mean 'gjr'"),
        ({"members": ["mean"]}, "a combination itself"),
        ({"members": []}, "members must name a model"),
        ({"realized": -market()["rv"]}, "cannot be negative"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        vm.fit("auto", market()["returns"], **settings)


@pytest.mark.slow
@pytest.mark.published
def test_accuracy_and_coverage_on_the_indices(data):
    rows = pd.read_parquet(data / "realized" / "oxfordman_rv_21_indices_2000_2021.parquet")
    ratios, coverages = [], []
    for _, index in rows.set_index(pd.to_datetime(rows.date)).groupby("symbol"):
        returns, rv = index.ret_pct, index.rv_pct2
        auto, rival = (vm.rolling(m, returns, realized=rv, refit_every=21) for m in ("auto", "log_har"))
        assert auto.notna().all(axis=None)  # 12 March 2020 too
        ratios.append(qlike(rv, auto) / qlike(rv, rival))
        sample, observed = (
            build_sample(returns, rv).with_days(),
            {"realized": rv, "close_to_close": returns**2},
        )
        coverages.append([covered(sample, *each, [1, 5, 22, 252]) for each in observed.items()])
    assert np.exp(np.log(ratios).mean(axis=0)).max() <= 0.90
    assert np.max(ratios) <= 1.02
    assert np.abs(np.mean(coverages, axis=0) - [[0.8], [0.95]]).max() <= 0.03


@pytest.mark.slow
@pytest.mark.published
def test_closes_alone_beat_the_arch_models_on_the_dow(data):
    rows = pd.read_parquet(data / "daily" / "dow30_adjclose_1962_2015.parquet").sort_values("date")
    losses = []
    for _, stock in rows.set_index(pd.to_datetime(rows.date))["1995":].groupby("symbol"):
        returns = np.log(stock.adj_close).diff().dropna()
        made = [
            vm.rolling(m, returns, refit_every=21, horizons=(1, 22, 252))
            for m in ("auto", "gjr", "garch", "ewma")
        ]
        losses.append([qlike(returns**2, each) for each in made])
    auto, *rivals = np.mean(losses, axis=0)
    assert (auto < np.min(rivals, axis=0)).all()


@pytest.mark.published
def test_the_vix_helps_on_the_sp500(data):
    spx = pd.read_csv(data / "realized" / "oxfordman_spx_2000_2019.csv", index_col="date", parse_dates=True)[
        1:
    ]
    vix = pd.read_csv(data / "daily" / "vix_ohlc_1990_2026.csv", index_col="date", parse_dates=True).close
    returns = np.log(spx.close_price).diff().dropna()
    without, with_vix = (
        qlike(spx.rv5, vm.rolling("auto", returns, realized=spx.rv5[1:], implied=implied, refit_every=21))
        for implied in (None, vix)
    )
    assert (with_vix < without).all()


def test_a_short_window_only_brings_the_first_origin_forward():
    rv = market(1200)["rv"].copy()
    rv[1100:] = 0.02 * rv.mean() * np.random.default_rng(0).lognormal(0, 0.1, 100)  # a calm that won't last
    short, long = (vm.rolling("auto", realized=rv, window=n, horizons=(1, 252)) for n in (60, 1000))
    assert (long[252] > 2 * pd.Series(rv).rolling(60).max()[999:]).any()
    assert_array_equal(short.loc[999:], long)
