"""A move that is taken for a split on its ratio alone shows beside all that rests on it. All simulated."""

import pandas as pd
import pytest

from tests.report.pages import Page
from tests.simulated import daily_prices
from tests.tasks.data.test_screening import scaled

pytestmark = pytest.mark.slow

PRICES = daily_prices(330)
CLOSES = PRICES[["date", "close"]]
FALLEN = scaled(CLOSES, 320, 329, 0.1)
SETTINGS = 'models = ["ewma"]\nhorizons = [1]\n'
VIEWS = ("latest_forecasts", "latest_risk")


def statuses(home, table, owner="symbol"):
    return dict(home.sql(f"SELECT {owner}, string_agg(DISTINCT status) FROM {table} GROUP BY 1").to_numpy())


def test_it_shows_in_every_table_and_the_report_until_it_is_confirmed(home):
    home.configure(SETTINGS + '[portfolio.MIX]\nweights = {ABC = 0.5, FULL = 0.5}\nmodels = ["ewma"]')
    with_volume = scaled(daily_prices(330, seed=1), 320, 329, 0.1)
    home("ingest", home.file("abc.csv", FALLEN[:322]), home.file("full.csv", with_volume[:322]))
    printed = home("daily", "--from", PRICES.date[319]).out
    doubted = {"ABC": "unconfirmed_split", "FULL": "ok", "MIX": "unconfirmed_split"}
    assert [statuses(home, view) for view in VIEWS] == [doubted, doubted]
    assert statuses(home, "latest_portfolio_risk", "portfolio") == {"MIX": "unconfirmed_split"}
    for table in ("forecasts", "risk_forecasts", "portfolio_forecasts", "portfolio_risk"):
        assert home.value(f"SELECT min(origin_date) FROM {table} WHERE status <> 'ok'") == pd.Timestamp(
            PRICES.date[320]
        )

    name = home.value("SELECT suspect_id FROM suspect_prices WHERE symbol = 'ABC'")
    note = f"ABC's fall of 90% on {PRICES.date[320]} is taken for a split on its ratio alone"
    risk = home("risk").out
    for table in (printed, risk):
        assert {line.split()[0] for line in table.splitlines() if "%?" in line} == {"ABC", "MIX"}
    texts = [printed, risk, home("status", expect=1).out, home("risk", "--format", "csv").out]
    texts += [home("eso", "ABC").out, home("price", "ABC", "--models", "gjr", "--days", "21").err]
    for text in (*texts, *(Page(home.path, symbol).text for symbol in (None, "ABC", "MIX"))):
        assert note in " ".join(text.split())
        assert name in text
    assert "unconfirmed split" in Page(home.path).rows("Symbols")["ABC"][0]
    assert "split on its ratio" not in Page(home.path, "FULL").text

    numbers = "SELECT symbol, origin_date, variance FROM forecasts ORDER BY ALL"
    before = home.sql(numbers)
    home("reject", name)
    pd.testing.assert_frame_equal(home.sql(numbers), before)
    for table in ("forecasts", "risk_forecasts", "portfolio_forecasts", "portfolio_risk"):
        assert home.value(f"SELECT count(*) FROM {table} WHERE status <> 'ok' OR note IS NOT NULL") == 0


def test_a_further_fall_makes_it_a_crash_but_not_as_of_the_day_itself(new_home):
    cut, whole = new_home("cut"), new_home("whole")
    crashed = scaled(FALLEN, 321, 329, 0.75)
    for home, rows in ((cut, crashed[:321]), (whole, crashed[:322])):
        home.configure(SETTINGS + "[report]\nenabled = false")
        home("ingest", home.file("abc.csv", rows))
        home("daily", "--as-of", PRICES.date[320])
    query = "SELECT origin_date, variance, status, note FROM forecasts"
    assert cut.sql(query).status.tolist() == ["unconfirmed_split"]
    pd.testing.assert_frame_equal(whole.sql(query), cut.sql(query))

    whole("daily")
    [row] = whole.sql("FROM latest_forecasts").itertuples()
    assert (row.status, row.volatility > 5) == ("ok", True)


def test_a_split_from_before_the_estimation_window_is_no_doubt(home):
    home.configure(SETTINGS + "window = 150\n[report]\nenabled = false")
    files = {"old": scaled(CLOSES, 100, 329, 0.1), "recent": scaled(CLOSES, 200, 329, 0.1)}
    home("run", *(home.file(f"{name}.csv", rows) for name, rows in files.items()))
    assert statuses(home, "latest_forecasts") == {"OLD": "ok", "RECENT": "unconfirmed_split"}
    assert "1 symbol (RECENT) rest on an unconfirmed split" in home("status", expect=1).err


@pytest.mark.parametrize("model", ["ewma", "auto"])
def test_a_split_before_the_window_is_a_doubt_about_whatever_reaches_further_back(home, model):
    """Historical simulation looks back 500 days, and `auto` learns from more than its window."""
    prices = daily_prices(450)[["date", "close"]]
    prices.loc[100:, "close"] *= 0.1
    home.configure(f'models = ["{model}"]\nwindow = 250\nreport.enabled = false')
    home("run", home.file("abc.csv", prices))
    assert set(home.sql("FROM latest_risk").status) == {"unconfirmed_split"}
    assert set(home.sql("FROM latest_forecasts").status) == {"unconfirmed_split" if model == "auto" else "ok"}
