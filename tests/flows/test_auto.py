"""The headline forecast through the flows. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import volmodels as vm
from tests.simulated import daily_prices, with_measures

pytestmark = pytest.mark.slow

KEY, BOUNDS = ["model", "target", "origin_date", "horizon"], ["lower_80", "upper_80", "lower_95", "upper_95"]


def test_weights_and_intervals_are_stored_and_are_those_of_python_and_of_the_backtest(home):
    frame = with_measures(daily_prices(330))
    home.configure("models = ['auto', 'mean', 'ewma']\nhorizons = [1, 7]\n[symbol.ABC]\nimplied = 'VOL'\n")
    home(
        "ingest", home.file("abc.csv", frame.drop(columns="iv")), home.file("vol.csv", frame[["date", "iv"]])
    )
    home("daily", "--as-of", "2016-03-01")
    live = home.sql("FROM forecasts WHERE symbol = 'ABC'").set_index(KEY).sort_index()
    assert live.loc["ewma", BOUNDS].isna().all(axis=None)

    days = home.sql("FROM daily_measures WHERE symbol = 'ABC' AND date <= '2016-03-01' ORDER BY date")
    days = days.set_index("date")
    implied = frame.iv[: len(days)].set_axis(days.index)
    fit = vm.fit("auto", days.log_return, realized=days[["rv", "parkinson"]], implied=implied)
    assert_allclose(live.loc["auto", "realized"][["variance", *BOUNDS]], fit.intervals([1, 7]), rtol=1e-9)

    weights = home.sql("FROM auto_weights WHERE symbol = 'ABC' AND target = 'realized'")
    auto, mean = (
        weights[weights.model == name].pivot(index="horizon", columns="member", values="weight")
        for name in ("auto", "mean")
    )
    assert_allclose(auto, fit.weights[auto.columns], rtol=1e-9)
    assert_allclose(mean, np.full((10, 6), 1 / 6))

    home("backtest")
    tested = home.sql("FROM backtest_forecasts WHERE symbol = 'ABC'").set_index(KEY).loc[live.index]
    assert_allclose(tested[["variance", *BOUNDS]], live[["variance", *BOUNDS]], rtol=1e-9)


def test_a_day_is_the_same_with_its_memo_without_it_and_with_a_damaged_one(home, monkeypatch):
    home.configure("models = ['auto', 'mean']\nhorizons = [1, 7]\n")
    home("ingest", home.file("abc.csv", daily_prices(700)))
    home("daily", "--as-of", "2017-09-05")
    with monkeypatch.context() as patch:
        patch.setattr(
            "volmodels.combined.model.Auto.track_record", lambda *_: 1 / 0
        )  # it goes through all history
        home("daily")
    stored, memos = home.results(), list((home.path / ".volcast" / "memos").iterdir())
    assert len(memos) == 2  # of the forecasts and of their VaR
    whole = {memo: memo.read_bytes() for memo in memos}
    for damage in (lambda _: b"", lambda b: b[:5000], lambda b: b[:3000] + bytes(1000) + b[4000:]):
        for memo, content in whole.items():
            memo.write_bytes(damage(content))
        home("daily")
        assert home.results() == stored
        assert [len(memo.read_bytes()) for memo in whole] == list(map(len, whole.values()))
