"""What becomes due when a model is edited, and how the backtests of risk resume. The prices are simulated."""

import pandas as pd
import pytest

from tests.simulated import daily_prices

SETTINGS = """
models = ["garch"]
horizons = [1]
report.enabled = false
risk = {horizons = [1], methods = ["filtered"]}
portfolio.P = {weights = {A = 0.5, B = 0.5}, models = ["ewma"], as_symbol = false}
"""
BACKTESTS = ("backtest_forecasts", "risk_backtest_forecasts")


@pytest.fixture
def begin(new_home):
    def begin(name):
        home = new_home(name)
        home.configure(SETTINGS)
        home("ingest", *(home.file(f"{symbol}.csv", daily_prices(280, ord(symbol))) for symbol in "AB"))
        return home

    return begin


def interrupt(home, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr("flows.definitions.Freshness.plan", lambda *_: 1 / 0)
        home("monthly", expect=1)


def edit_garch(monkeypatch):
    """As a new process would find it: other forecasts, from other source."""
    from volmodels.models.garch import Garch

    def roll(*arguments, original=Garch.roll):
        rolled = original(*arguments)
        rolled.variance[:] *= 2
        return rolled

    monkeypatch.setattr(Garch, "roll", roll)
    for module in ("tasks.forecasting.plans", "volmodels.core.memo"):
        monkeypatch.setattr(f"{module}.source_digest", lambda *_: "edited")


def test_all_three_backtests_resume_to_what_an_undisturbed_run_gives(begin, monkeypatch):
    resumed, fresh = begin("resumed"), begin("fresh")
    interrupt(resumed, monkeypatch)
    said = resumed("monthly").err
    for stage, pieces in (
        ("backtest", "2 finished pieces"),
        ("risk-backtest", "2 finished pieces"),
        ("portfolio-backtest", "1 finished piece"),
    ):
        assert f"\n{stage}: resumed, with {pieces} " in said
    fresh("monthly")
    for table in (*BACKTESTS, "risk_scores", "risk_tails"):
        query = f"FROM {table} ORDER BY ALL"
        pd.testing.assert_frame_equal(resumed.sql(query), fresh.sql(query), check_exact=True)


def test_an_edited_model_uses_no_old_piece_and_no_old_row_and_is_estimated_again(begin, monkeypatch):
    stored, interrupted = begin("stored"), begin("interrupted")
    stored("monthly", "--as-of", "2016-01-20")
    before = stored.sql("FROM backtest_forecasts ORDER BY ALL")
    interrupt(interrupted, monkeypatch)
    edit_garch(monkeypatch)

    stored("daily")
    assert stored.value("SELECT count(DISTINCT fit_date) FROM model_fits") == 2  # both in January
    for home in (stored, interrupted):
        assert "resumed" not in home("monthly").err
        after = home.sql("FROM backtest_forecasts WHERE origin_date < '2016-01-20' ORDER BY ALL")
        assert (after.variance / before.variance).tolist() == [2] * len(before)
