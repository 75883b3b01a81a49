"""When the report is written, and what becomes of the files in its folder. All prices are simulated."""

import shutil

import pandas as pd

from tasks.report.symbol_data import ReportReader
from tests.report.pages import Page
from tests.simulated import daily_prices
from warehouse.files import reading

SETTINGS = 'models = ["ewma"]\nhorizons = [1]\n'
PRICES = daily_prices(150)


def test_the_warehouse_alone_makes_the_report(full_home, home):
    shutil.copy(full_home / "warehouse.duckdb", home.path)
    assert home("report").out == f"{home.path / 'report' / 'index.html'}\n"
    for symbol in (None, "ABC"):
        ours, theirs = Page(home.path, symbol), Page(full_home, symbol)
        assert (ours.tables, ours.charts) == (theirs.tables, theirs.charts)


def test_it_follows_the_runs_and_never_passes_old_figures_for_new(home, monkeypatch):
    def health():
        return Page(home.path).rows("Symbols")["ABC"][-1]

    home.configure(SETTINGS)
    home("run", home.file("abc.csv", PRICES[:-1]))
    assert health() == "Good"
    home("ingest", home.file("abc.csv", PRICES))
    home("report")
    assert health() == "Old forecast it has not seen the newest data"
    home.configure(SETTINGS + "[monitor]\nlive = true")
    home("daily")
    assert health().startswith("Late")
    assert Page(home.path).rows("Symbols")["ABC"][0].endswith("not today's")
    assert "This is not today's forecast" in Page(home.path, "ABC").text

    monkeypatch.setattr("flows.definitions.Measure.plan", lambda *given: 1 / 0)
    home("monthly", expect=1)
    assert "The last run ended as failed" in Page(home.path).text


def test_lateness_goes_by_the_clock_when_the_runs_have_stopped(home):
    today = pd.Timestamp.now("UTC")
    prices = PRICES.assign(date=pd.date_range(end=today.date(), periods=len(PRICES)))
    home.configure(SETTINGS + "[monitor]\nlive = true")
    home("run", home.file("abc.csv", prices), "--calendar", "24/7")
    with reading(home.path) as db:
        assert ReportReader(db, today).due_dates == {}
        assert ReportReader(db, today + pd.Timedelta(days=5)).due_dates["ABC"] > today.date()


def test_other_files_are_left_alone(home):
    index, pages = home.path / "report" / "index.html", home.path / "report" / "symbols"
    home.configure(SETTINGS + "[report]\nenabled = false")
    home("run", home.file("abc.csv", PRICES))
    assert not index.parent.exists()

    pages.mkdir(parents=True)
    index.write_text("mine")
    assert "is not Volcast's" in home("report", expect=2).err
    home.configure(SETTINGS)
    assert "warning: the report is out of date" in home("daily").err
    assert index.read_text() == "mine"

    index.rename(pages / "notes.html")
    home("report")
    shutil.copy(pages / "ABC.html", pages / "GONE.html")
    home("report")
    assert sorted(page.name for page in pages.iterdir()) == ["ABC.html", "notes.html"]


def test_another_folder_and_mistakes(home, tmp_path):
    assert "there is no warehouse" in home("report", expect=2).err
    assert not list(home.path.iterdir())
    home("ingest", home.file("abc.csv", PRICES))
    assert "needs a folder" in home("report", home.file("a.txt", ""), expect=2).err
    home("report", tmp_path / "site" / "report")
    assert Page(tmp_path / "site").rows("Symbols")["ABC"][-1].startswith("No forecast")


def test_the_backtest_fills_the_days_between_live_forecasts(home):
    prices = daily_prices(320)
    days = pd.to_datetime(prices.date)
    home.configure(SETTINGS + "[risk]\nenabled = false")
    home("ingest", home.file("abc.csv", prices))
    home("monthly")
    home("daily", "--from", prices.date[260], "--to", prices.date[262])
    traces = Page(home.path, "ABC").traces("History")
    assert list(traces["Forecast"].index) == list(days[[260, 261, 262, 319]])
    tested = traces["Forecast in the backtest"].index
    assert list(tested[tested > days[260]]) == list(days[263:319])
