"""The report of a home whose settings or feeds have changed. All prices are simulated."""

import io

import pandas as pd
import pytest

from tests.report.pages import Page
from tests.simulated import daily_prices, with_measures

pytestmark = pytest.mark.slow

PRICES = daily_prices(420)
BRIEF = "horizons = [1]\nrisk.horizons = [1]\nrisk.methods = ['evt']\n"


def test_the_value_at_risk_is_not_that_of_a_retired_model(home):
    home.configure(BRIEF + "models = ['ewma']")
    home("run", home.file("abc.csv", PRICES))
    home.configure(BRIEF + "models = ['gjr']")
    home("daily")
    losses = home.sql("FROM latest_risk WHERE level = 0.99").set_index("model").value_at_risk
    assert Page(home.path).rows("Symbols")["ABC"][4] == f"{losses.gjr:.2%}" != f"{losses.ewma:.2%}"


def test_new_figures_do_not_carry_the_record_of_other_settings(home):
    def shown():
        page, printed = Page(home.path, "ABC"), home("risk", "--format", "csv").out
        return {
            "printed verdicts": pd.read_csv(io.StringIO(printed)).zone.notna().any(),
            "verdicts": "Basel zone last 250" in page.text,
            "exceptions": "Value at risk" in page.charts,
            "coverage": "how often it held" in page.rows("Forecast"),
        }

    settings = BRIEF + "models = ['auto']\nmodel.auto.members = "
    home.configure(settings + "['ewma', 'gjr']")
    home("ingest", home.file("abc.csv", PRICES[:-1]))
    home("monthly")
    home("run", home.file("abc.csv", PRICES))
    assert all(shown().values()), shown()
    stored = home.sql("FROM risk_scores ORDER BY ALL")

    home.configure(settings + "['ewma', 'garch']")
    home("daily")
    assert not any(shown().values()), shown()
    pd.testing.assert_frame_equal(home.sql("FROM risk_scores ORDER BY ALL"), stored)
    home("monthly")
    assert all(shown().values()), shown()


def test_implied_volatility_does_not_hide_prices_that_have_stopped(home):
    last = PRICES.date.iloc[-1]
    home.configure(BRIEF + "models = ['ewma']")
    home("ingest", home.file("abc.csv", PRICES[:-30]))
    home("ingest", home.file("iv.csv", with_measures(PRICES)[["date", "iv"]]), "--symbol", "ABC")
    home("daily", "--as-of", last)
    assert Page(home.path).rows("Symbols")["ABC"][-1].startswith(f"Late {last} is missing")
    assert "late or stale" in Page(home.path).text
    status = pd.read_csv(io.StringIO(home("status", "--format", "csv", expect=1).out)).iloc[0]
    assert (status.last_date, status.is_late) == (PRICES.date.iloc[-31], True)

    home("monthly")  # asks for no date, so nothing is late
    assert Page(home.path).rows("Symbols")["ABC"][-1].startswith("Good")
    assert "late or stale" not in Page(home.path).text


def test_the_range_of_chance_is_that_of_the_longest_series(home):
    home("ingest", home.file("abc.csv", PRICES))
    home("ingest", home.file("iv.csv", with_measures(PRICES)[["date", "iv"]][-260:]), "--symbol", "ABC")
    home("report")
    page = Page(home.path, "ABC")
    band = page.traces("How long volatility lasts", part="y")["Range of chance (95%)"]
    assert list(band) == pytest.approx(2 * [-1.96 / 419**0.5])
    assert f"\N{PLUS-MINUS SIGN}{1.96 / 260**0.5:.3f}" in page.text
