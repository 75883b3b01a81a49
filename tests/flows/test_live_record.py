"""Late and revised data: what a forecast says of them, and which version of it is scored. All simulated."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.report.pages import Page
from tests.simulated import daily_prices, with_measures
from tests.simulated_chains import chain
from tests.tasks.data.test_screening import scaled

pytestmark = pytest.mark.slow

MARKET = with_measures(daily_prices(330))
PRICES, VIX = MARKET[["date", "close"]], MARKET[["date", "iv"]]


def forecast_from(home, table, day, columns="variance, status, note"):
    query = f"""SELECT {columns} FROM {table} WHERE symbol = 'ABC' AND target = 'close_to_close'
                AND horizon = 1 AND origin_date = '{PRICES.date[day]}'"""
    [row] = home.sql(query).itertuples()
    return row


def test_a_late_implied_series_shows_and_the_forecast_first_issued_is_scored(home):
    home.configure('models = ["auto"]\nhorizons = [1]\n[symbol.ABC]\nimplied = "VIX"')
    printed = home("run", home.file("abc.csv", PRICES[:301]), home.file("vix.csv", VIX[:300])).out
    issued, note = (
        forecast_from(home, "forecasts", 300),
        f"implied volatility is missing after {VIX.date[299]}",
    )
    assert (issued.status, issued.note) == ("late_input", note)
    assert home.sql("SELECT DISTINCT status, note FROM latest_risk").to_numpy().tolist() == [
        ["late_input", note]
    ]
    assert home.value("SELECT DISTINCT status FROM latest_forecasts WHERE target = 'implied'") == "ok"
    assert f"{np.sqrt(252 * issued.variance):.1%}?" in printed
    for shown in (printed, home("risk").out, home("status").out, Page(home.path, "ABC").text):
        assert note in shown

    home("run", home.file("abc.csv", PRICES[:302]), home.file("vix.csv", VIX[:302]))
    restated = forecast_from(home, "forecasts", 300)
    assert restated.status == "ok"
    assert restated.variance != pytest.approx(issued.variance, rel=1e-4)
    scored = forecast_from(home, "scored_forecasts", 300, "variance, status")
    assert (scored.variance, scored.status) == (issued.variance, "late_input")
    both = forecast_from(home, "scored_restated_forecasts", 300, "variance, issued_variance")
    assert (both.variance, both.issued_variance) == (restated.variance, issued.variance)


def test_scores_and_drift_are_those_of_the_forecasts_first_issued_whatever_is_revised(home):
    home.configure('models = ["ewma"]\nhorizons = [1]\n[risk]\nenabled = false\n[report]\nenabled = false')
    home("ingest", home.file("abc.csv", PRICES))
    home("backtest")
    home("daily", "--from", PRICES.date[300])
    issued = home.sql("FROM forecasts ORDER BY origin_date").variance[:-1]
    queries = ["SELECT qlike FROM live_scores WHERE with_fallbacks", "SELECT live_qlike FROM live_drift"]
    before = [home.value(query) for query in queries]

    # Two revisions before the first origin change every forecast, and no outcome.
    for factor in (1.05, 1.1):
        home("run", home.file("abc.csv", scaled(PRICES, 297, 297, factor)))
    assert (home.sql("FROM forecasts ORDER BY origin_date").variance[:-1] > 1.5 * issued).all()
    scored = home.sql("FROM scored_forecasts ORDER BY origin_date")
    assert scored.variance.tolist() == issued.tolist()
    ratios = np.log(PRICES.close).diff()[301:].to_numpy() ** 2 / issued
    assert before[0] == pytest.approx(np.mean(ratios - np.log(ratios) - 1))
    assert [home.value(query) for query in queries] == pytest.approx(before, rel=1e-12)


def test_a_forecast_from_a_price_that_proves_false_stays_on_the_record(home):
    home.configure('models = ["ewma"]\nhorizons = [1]\n[report]\nenabled = false')
    prices = scaled(PRICES, 300, 300, 1.6)
    home("run", home.file("abc.csv", prices[:301]))
    issued = forecast_from(home, "forecasts", 300, "variance")
    home("run", home.file("abc.csv", prices[:303]))
    assert home.value("SELECT treatment FROM suspect_prices") == "withheld"
    scored = forecast_from(home, "scored_forecasts", 300, "variance, actual")
    assert scored.variance == issued.variance
    assert scored.actual == pytest.approx(np.log(PRICES.close[301] / PRICES.close[299]) ** 2)


def test_the_premium_keeps_its_forecasts_when_a_chain_or_a_revision_comes(home):
    home.configure('models = ["ewma"]\nhorizons = [22]\n[symbol.ABC]\nimplied = "VIX"')
    home("ingest", home.file("abc.csv", PRICES), home.file("vix.csv", VIX))
    home("backtest")
    query = "FROM variance_risk_premium WHERE implied_source = 'ingested' AND model = 'ewma' ORDER BY date"
    before, day = home.sql(query), pd.Timestamp(PRICES.date[280])
    assert before.date.min() < day < before.date.max()

    home("ingest", home.file("quotes.csv", chain(day, days=(28, 35))))
    assert home.value("SELECT count(*) FROM implied_volatility WHERE symbol = 'ABC'") == 1
    pd.testing.assert_frame_equal(home.sql(query), before)

    home("ingest", home.file("vix.csv", scaled(VIX, 280, 280, 1.05, ["iv"])))
    after = home.sql(query)
    assert after.forecast_volatility.tolist() == before.forecast_volatility.tolist()
    assert after.is_current.tolist() == (after.date < day).tolist()


def test_risk_marks_a_symbol_that_ended_early_and_names_those_it_lacks(home):
    home.configure('models = ["ewma"]')
    frames = {"abc": PRICES, "gone": PRICES[:200], "holiday": PRICES[:-3], "young": PRICES[-30:], "vix": VIX}
    forecasts = home("run", *(home.file(f"{name}.csv", rows) for name, rows in frames.items())).out
    printed = home("risk").out
    for table in (forecasts, printed):
        assert {line.split()[0] for line in table.splitlines() if " (old)" in line} == {"GONE"}
    assert "No VaR for YOUNG: only 29 daily returns, and VaR needs 100." in printed
    assert "No VaR for VIX: VaR needs daily prices" in printed
    assert "only 29 daily returns" in home("risk", "--symbols", "young", expect=2).err
    assert "(old)" in home("risk", "--symbols", "gone").out

    for_programs = home("risk", "--format", "json")
    assert {row["symbol"] for row in json.loads(for_programs.out) if row["is_old"]} == {"GONE"}
    assert "No VaR for YOUNG" in for_programs.err
    assert Page(home.path).rows("Symbols")["GONE"][-1].startswith("Ends early")
