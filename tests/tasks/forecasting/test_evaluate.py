"""The views of a backtest beside `vm.evaluation`, on simulated forecasts."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from tasks.core.validation import Findings
from tasks.forecasting.evaluate import ComparedForecasts, Evaluate
from tests.volmodels.simulated_forecasts import overlapping_forecasts
from volmodels import evaluation as ev
from warehouse import backtests as scores
from warehouse.database import Database
from warehouse.migrate import migrate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LOSSES = ["me", "mse", "rmse", "mae", "mape", "hmse", "mlae", "proportion_explained"]
HORIZON = 5


@pytest.fixture
def db():
    with duckdb.connect() as connection:
        migrate(database := Database(connection))
        yield database


def simulated(seed=0, origins=400):
    """Outcomes, one of them zero, and the forecasts of three models."""
    actual, good, rivals = overlapping_forecasts(np.random.default_rng(seed), origins, HORIZON)
    days = pd.bdate_range("2020-01-01", periods=origins, name="origin_date")
    actual[origins // 2] = 0
    forecasts = pd.DataFrame({"bad": 2 * rivals[0], "fair": rivals[1], "good": good}, days)
    return 1e-4 * pd.Series(actual, days), 1e-4 * forecasts


def store(db, actual, forecasts, symbol="A", fallbacks=(), frequency="daily", **more):
    rows = forecasts.rename_axis(columns="model").stack().dropna().rename("variance").reset_index()
    times = rows.origin_date
    rows = rows.assign(
        backtest_id="id", symbol=symbol, target="realized", horizon=HORIZON, frequency=frequency,
        actual=actual[times].to_numpy(), fit_date=times, origin_ts=times.dt.tz_localize("UTC"), **more,
        status=["fallback" if key in fallbacks else "ok" for key in zip(rows.model, times, strict=True)],
    )  # fmt: skip
    db.append("backtest_forecasts" if frequency == "daily" else "nondaily_backtest_forecasts", rows)
    db.append(
        "backtests", rows[:1].assign(settings="{}", through_date=times, is_latest=True, volcast_version="")
    )
    db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ($symbol, 252)", symbol=symbol)
    scores.score_backtest(db, "id", symbol)
    assert scores.untested(db) == [("id", symbol)]
    tests = Evaluate.compute_one(
        ComparedForecasts(symbol, "id", scores.compared_forecasts(db, "id", symbol)), Findings()
    )
    scores.store_tests(db, "id", symbol, tests)
    assert scores.untested(db) == []


@pytest.mark.parametrize("frequency", ["daily", "60min"])
def test_sql_and_python_agree_with_and_without_fallbacks(db, frequency):
    actual, forecasts = simulated()
    if frequency != "daily":
        hours = pd.date_range("2020-01-01", periods=len(actual), freq="h", name="origin_date")
        actual, forecasts = actual.set_axis(hours), forecasts.set_axis(hours)
    forecasts.iloc[:30, 1] = np.nan
    fallen = actual.index[100:140]
    store(db, actual, forecasts, fallbacks={("bad", day) for day in fallen}, frequency=frequency)
    actual, shared = actual[30:], forecasts[30:]

    for with_fallbacks, used in ((True, shared), (False, shared.drop(fallen))):
        losses = used.apply(lambda forecast: ev.loss(actual, forecast))
        best = ev.model_confidence_set(losses, HORIZON)
        assert "bad" not in best.included

        def rows(view, count, with_fallbacks=with_fallbacks, used=used):
            found = db.frame(f"FROM {view} WHERE with_fallbacks = {with_fallbacks}")
            assert found.origins.tolist() == [len(used)] * count
            return found.itertuples()

        for row in rows("backtest_losses", 6):
            variances = actual, used[row.model].reindex(actual.index)
            annual = [(252 * values) ** (1 if row.scale == "variance" else 0.5) for values in variances]
            scaled = variances if row.scale == "variance" else annual
            expected = {name: getattr(ev, name)(*scaled) for name in LOSSES} | {
                "qlike": ev.qlike(*variances),
                "theil_u": ev.theil_u(*scaled, horizon=HORIZON),
                "linex": ev.linex(*annual),
                "substitution_rate": 40 / 370 * (with_fallbacks and row.model == "bad"),
            }
            assert {name: getattr(row, name) for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)
        for row in rows("model_confidence_set", 3):
            assert (row.in_mcs, row.p_value) == (row.model in best.included, best.p_values[row.model])
            assert row.qlike == pytest.approx(losses[row.model].mean())
            assert row.rank == losses.mean().rank()[row.model]
        for row in rows("mincer_zarnowitz", 3):
            fit = ev.mincer_zarnowitz(actual, used[row.model], HORIZON)
            assert (row.alpha, row.beta, row.r_squared, row.p_value) == pytest.approx((*fit.params, *fit[2:]))
            for method in ("hansen_hodrick", "newey_west"):
                _, errors, _, wald = ev.mincer_zarnowitz(actual, used[row.model], HORIZON, method=method)
                assert getattr(row, f"wald_p_value_{method}") == pytest.approx(wald)
                assert [getattr(row, f"{name}_se_{method}") for name in errors.index] == pytest.approx(errors)
        for row in rows("encompassing", 6):
            fit = ev.encompassing(actual, used[row.model], used[row.rival], HORIZON)
            assert row.p_value == pytest.approx(fit.p_value)
        for row in rows("diebold_mariano", 6):
            pair = losses[row.model], losses[row.rival], HORIZON
            assert (row.statistic, row.p_value) == pytest.approx(ev.diebold_mariano(*pair))
            assert row.qlike_difference == pytest.approx((pair[0] - pair[1]).mean())
            assert row.win_rate == pytest.approx((pair[0] < pair[1]).mean())
            for name, test in (("sign", ev.sign_test), ("wilcoxon", ev.wilcoxon_test)):
                stored = getattr(row, f"{name}_p_value"), getattr(row, f"{name}_cosine_p_value")
                assert stored == pytest.approx((test(*pair)[1], test(*pair, method="cosine")[1]))

    shown = "SELECT model, round(qlike, 9), rank, in_mcs, origins FROM {} ORDER BY model"
    assert db.table(shown.format("leaderboard")).to_pylist() == (
        db.table(shown.format("model_confidence_set WHERE with_fallbacks")).to_pylist()
    )


def test_errors_across_symbols(db):
    data = {symbol: simulated(seed, 20) for seed, symbol in enumerate("ABC")}
    day = data["A"][0].index[3]
    for symbol, (actual, forecasts) in data.items():
        store(db, actual, forecasts, symbol, fallbacks={("bad", day)} if symbol == "A" else ())
    actual = np.sqrt([outcomes[day] for outcomes, _ in data.values()])
    forecast = np.sqrt([forecasts.bad[day] for _, forecasts in data.values()])
    rows = db.frame(
        """SELECT mre, mrae, mrse, substitution_rate FROM cross_sectional_errors
           WHERE is_latest AND model = 'bad' AND origin_date = $day ORDER BY with_fallbacks DESC""",
        day=day,
    )
    for first, rate in enumerate((1 / 3, 0)):
        expected = [error(actual[first:], forecast[first:]) for error in (ev.mre, ev.mrae, ev.mrse)]
        assert rows.iloc[first].tolist() == pytest.approx([*expected, rate])


def test_interval_coverage(db):
    actual, forecasts = simulated()
    ends = dict(zip(["lower_95", "lower_80", "upper_80", "upper_95"], [0.3, 0.5, 1.5, 2.0], strict=True))
    good = forecasts.good.to_numpy()
    store(db, actual, forecasts[["good"]], **{name: end * good for name, end in ends.items()})
    store(db, actual, forecasts, "B")
    [row] = db.frame("FROM interval_coverage WHERE is_latest AND with_fallbacks").itertuples()
    ratio = actual / good
    assert (row.coverage_80, row.above_80, row.coverage_95, row.above_95) == pytest.approx(
        np.mean([ratio.between(0.5, 1.5), ratio > 1.5, ratio.between(0.3, 2), ratio > 2], axis=1)
    )


def test_awkward_backtests(db):
    actual, forecasts = simulated()
    store(db, actual, forecasts[["good"]], "alone")
    store(db, actual, forecasts.assign(twin=forecasts.good), "twins")
    store(db, actual, forecasts[:1], "short")
    store(db, 0 * actual, forecasts, "halted")
    store(db, actual, forecasts, "unfit", fallbacks={("bad", day) for day in actual.index})
    apart = forecasts.assign(bad=forecasts.bad[:300], fair=forecasts.fair[300:])
    store(db, actual, apart, "apart")

    board = db.frame("FROM leaderboard ORDER BY model").set_index(["symbol", "model"])
    assert board.in_mcs["alone"].tolist() == [True]
    assert board.loc[("twins", "twin")].equals(board.loc[("twins", "good")])
    assert board.in_mcs["twins", "twin"]
    assert board.in_mcs["short"].all()
    assert db.scalar("SELECT count(p_value) FROM model_confidence_set WHERE symbol = 'short'") == 0
    assert board.qlike["halted"].isna().all()
    assert board.origins["apart"].to_dict() == {"fair": 100, "good": 100}
    clean = db.frame("FROM model_confidence_set WHERE symbol = 'unfit' AND NOT with_fallbacks ORDER BY model")
    assert dict(zip(clean.model, clean.origins, strict=True)) == {"fair": 400, "good": 400}
    numbers = db.table("FROM backtest_losses").to_pandas().select_dtypes("number")
    assert not np.isinf(numbers).any(axis=None)
