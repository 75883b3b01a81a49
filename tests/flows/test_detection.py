"""What is detected in a later or longer file never changes the past unannounced."""

import numpy as np
import pandas as pd
import pytest

from tests.flows.listener import listening
from tests.simulated import bars

CHEAP = "models = ['ewma']\nhorizons = [1, 5]\n"
RANDOM = np.random.default_rng(3)
DATES = pd.bdate_range("2023-01-02", periods=200)
#: Its weekends begin to trade after 60 days.
COIN = pd.DataFrame(
    {
        "date": DATES[:60].union(pd.date_range(DATES[60], periods=240)),
        "close": 100 * np.exp(RANDOM.normal(0, 0.01, 300).cumsum()),
    }
)
NOISE, RETURNS = np.exp(RANDOM.normal(0, 0.03, 200)), RANDOM.normal(0, 0.01, 200)
#: Each is small enough for decimals on its first 40 days, and later too large.
GROWING = {
    "unit of implied volatility": ("iv", np.geomspace(1.0, 30.0, 200) * NOISE),
    "unit of rv": ("rv", np.geomspace(0.001, 5.0, 200) * NOISE),
    "unit of returns": ("log_return", RETURNS * np.repeat([1, 100], [40, 160])),
}


def announced(home):
    """By the last run."""
    return home.sql(
        """SELECT example FROM quality_checks JOIN runs USING (run_id)
           WHERE stage = 'detection' AND NOT success AND run_number = (SELECT max(run_number) FROM runs)"""
    ).example.tolist()


def series(name, values):
    return pd.DataFrame({"date": DATES, name: values})


def test_a_calendar_from_a_longer_file_is_announced_everywhere_and_once(home, monkeypatch):
    with listening() as hook:
        monkeypatch.setenv("VOLCAST_WEBHOOK", hook.webhook)
        home.configure(CHEAP)
        home("ingest", home.file("coin.csv", COIN[:60]))
        home("daily", "--since", f"{DATES[55]:%F}")
        before = home.sql("FROM forecasts")
        assert not hook.posts

        log = home("ingest", home.file("coin.csv", COIN)).err
        [post] = hook.posts
        message = (
            "COIN: its calendar changed from none (252 days a year) to 24/7 (365 days a year), which "
            f"restates its data and up to {len(before)} stored forecasts; "
            "to fix the reading, ingest the file with --calendar"
        )
        assert message in log
        assert (post["status"], post["problems"]) == ("warning", [message])
        assert "read differently" in home("status").out

        home("daily")
        assert home.value("SELECT count(*) FROM superseded_forecasts") == len(before) > 0
        home("ingest", home.file("coin.csv", COIN))
        assert (announced(home), len(hook.posts)) == ([], 1)


def test_a_stored_calendar_and_zone_are_kept(home):
    home("ingest", home.file("coin.csv", COIN[:60]), "--calendar", "XLON", "--timezone", "Europe/London")
    home("ingest", home.file("coin.csv", COIN))
    kept = home.sql("SELECT calendar, timezone FROM symbols").iloc[0].tolist()
    assert (kept, announced(home)) == (["XLON", "Europe/London"], [])


@pytest.mark.parametrize("unit", GROWING)
def test_a_unit_from_a_longer_file_is_announced(home, unit):
    rows = series(*GROWING[unit])
    home("ingest", home.file("a.csv", rows[:40]))
    assert "with --unit" in home("ingest", home.file("a.csv", rows)).err
    assert announced(home) == [
        f"its {unit} changed from decimal to percent, which restates its data from 2023-01-02 on "
        "and up to 0 stored forecasts"
    ]


def test_another_unit_is_announced_only_when_it_restates_rows_that_were_read_otherwise(home):
    levels = np.arange(200) % 8 / 64 + 0.125
    home("ingest", home.file("a.csv", series("iv", levels)[:100]))
    for rows in (series("iv", 100 * levels)[90:150], series("iv", 101 * levels)[140:]):
        home("ingest", home.file("a.csv", rows))
        assert announced(home) == []
    home("ingest", home.file("a.csv", series("iv", 101 * levels)[80:]))
    assert "from decimal to percent, which restates its data from 2023-04-24" in announced(home)[0]


def test_the_forecasts_of_a_symbol_that_uses_the_series_are_counted(home):
    home.configure(CHEAP + "symbol.COIN.implied = 'A'\n")
    rows = series(*GROWING["unit of implied volatility"])
    home("ingest", home.file("a.csv", rows[:40]), home.file("coin.csv", COIN[:60]))
    home("daily")
    assert home.value("SELECT count(*) FROM forecasts WHERE symbol = 'COIN'") > 0
    home("ingest", home.file("a.csv", rows))
    assert f"up to {home.value('SELECT count(*) FROM forecasts')} stored" in announced(home)[0]


def test_simple_returns_in_place_of_log_ones_are_announced(home):
    home("ingest", home.file("a.csv", series("log_return", RETURNS)[:40]))
    log = home("ingest", home.file("a.csv", series("simple_return", RETURNS))).err
    assert "A: its kind of returns changed from log to simple" in log
    assert "with --returns" in log


def test_another_date_order_is_announced(home):
    dates = ["01/02/2023", "02/02/2023", "03/02/2023", "06/02/2023", "13/02/2023"]
    rows = pd.DataFrame({"date": dates, "close": [100, 101, 102, 101, 103]})
    home("ingest", home.file("a.csv", rows[:2]), "--date-order", "mdy")
    log = home("ingest", home.file("a.csv", rows)).err
    assert "A: its date order changed from mdy to dmy, which restates its data from 2023-02-01" in log
    assert "with --date-order" in log


def test_evening_stamps_that_turn_out_to_start_the_day_are_announced(home):
    rows = pd.DataFrame({"date": DATES - pd.Timedelta(hours=7), "close": NOISE})
    home("ingest", home.file("eurusd.csv", rows[1:5]), "--calendar", "FX")
    log = home("ingest", home.file("eurusd.csv", rows)).err
    assert "EURUSD: its time stamp changed from end to start" in log


def test_another_bar_stamp_zone_or_length_is_announced(new_home):
    ended = bars("2023-01-03").drop(columns="bar_seconds")
    started = ended.assign(ts=ended.ts - pd.Timedelta(minutes=5))
    naive = started.assign(ts=started.ts.dt.tz_convert("America/New_York").dt.tz_localize(None))
    for name, first, options, change in (
        ("stamp", started, ("--stamp", "end"), "time stamp changed from end to start"),
        (
            "zone",
            naive,
            ("--timezone", "America/Chicago", "--stamp", "start"),
            "time zone changed from America/Chicago to that",
        ),
        ("length", started[::3], (), "bar length changed from 15-minute to 5-minute"),
    ):
        home = new_home(name)
        home("ingest", home.file("a.csv", first), "--calendar", "XNYS", *options)
        assert f"A: its {change}" in home("ingest", home.file("a.csv", started)).err
        assert len(announced(home)) == 1


def test_many_symbols_make_few_warnings(home):
    rows = pd.concat(COIN.assign(symbol=f"C{number:02}") for number in range(12))
    home("ingest", home.file("coins.csv", rows[rows.date < DATES[60]]))
    log = home("ingest", home.file("coins.csv", rows)).err
    assert (log.count("detection: C"), len(announced(home))) == (10, 12)
    assert "the same for 2 symbols" in log


def test_a_past_date_under_a_calendar_that_later_rows_reveal_is_announced_until_it_is_stated(home):
    home.configure(CHEAP)
    home("ingest", file := home.file("coin.csv", COIN))
    for flag in ("--as-of", "--since"):
        log = home("daily", flag, f"{DATES[59]:%F}").err
        assert "COIN: its calendar, 24/7 (365 days a year), was detected from rows after 2023-03-24" in log
        assert "give none (252 days a year)" in announced(home)[0]
    home("daily", "--as-of", f"{COIN.date[290]:%F}")
    assert announced(home) == []

    home("ingest", file, "--calendar", "24/7")
    home("daily", "--as-of", f"{DATES[59]:%F}")
    assert announced(home) == []


@pytest.mark.parametrize("unit", GROWING)
def test_a_past_date_under_a_unit_that_later_rows_reveal_is_announced(home, unit):
    home("ingest", home.file("a.csv", series(*GROWING[unit])))
    home("daily", "--as-of", f"{DATES[39]:%F}", "--stages", "detection")
    assert f"its {unit}, percent, was detected from rows after 2023-02-24" in announced(home)[0]
    home("daily", "--as-of", f"{DATES[190]:%F}", "--stages", "detection")
    assert announced(home) == []
