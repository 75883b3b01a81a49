"""From files to forecasts: whatever happens after a date, no forecast from it or before it changes."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.simulated import daily_prices, sessions_of_bars, with_measures
from volmodels.registry import MODELS

PRICES = ["open", "high", "low", "close"]


def scaled(rows, first, last, factor):
    rows = rows.copy()
    rows.loc[first:last, rows.columns.intersection(PRICES)] *= factor
    return rows


def stale(rows, first, last):
    return rows.assign(close=rows.close.mask((rows.index >= first) & (rows.index <= last)).ffill())


def spliced(past, future, is_later):
    return pd.concat([past[~is_later], future[is_later]])


def ingest(home, files):
    home("ingest", *(home.file(f"{home.path.name}-in/{name}.csv", rows) for name, rows in files.items()))


def forecasts(home, table, last):
    """Without their outcomes, which do come later."""
    rows = home.sql(f"FROM {table} WHERE origin_date <= '{last}' ORDER BY ALL")
    return rows.drop(columns=["run_id", "actual", "log_return"], errors="ignore")


def assert_same(one, other):
    assert len(one)
    pd.testing.assert_frame_equal(one, other, rtol=1e-10, atol=0)


def markets(seed, days=345):
    """Bars; a file of prices, realized and implied variance; closes alone; and an implied index."""
    bars = sessions_of_bars(days, minutes=15, seed=seed)
    dates = bars.ts.dt.strftime("%Y-%m-%d").unique()
    daily = with_measures(daily_prices(days, seed), seed).assign(date=dates)
    return {
        "bars": bars,
        "daily": daily,
        "closes": daily_prices(days, seed + 10).assign(date=dates)[["date", "close"]],
        "vix": daily[["date"]].assign(close=daily.iv.round(2) + 1),
    }


def two_futures(day):
    """The last date that they share, and both. In the second, every later number is new and far higher."""
    usual, other = markets(0), markets(1)
    date = usual["daily"].date[day]
    other = {name: scaled(rows, None, None, 3.0) for name, rows in other.items()}
    other["daily"] = other["daily"].assign(rv=9 * other["daily"].rv, iv=3 * other["daily"].iv)
    dates = {name: rows.date if "date" in rows else rows.ts.dt.strftime("%F") for name, rows in usual.items()}
    return date, usual, {name: spliced(usual[name], other[name], dates[name] > date) for name in usual}


def compare_futures(new_home, settings, backtests):
    date, *futures = two_futures(320)
    homes = new_home("usual"), new_home("other")
    for home, files in zip(homes, futures, strict=True):
        home.configure(f'horizons = [1, 5]\n{settings}\n[symbol.BARS]\nimplied = "VIX"')
        ingest(home, files)
        home("daily", "--as-of", date)
        for flags in backtests:
            home("backtest", *flags.split())
    for table in ("forecasts", "backtest_forecasts", "risk_forecasts"):
        assert_same(*(forecasts(home, table, date) for home in homes))
    # A model that saw a single day too many would be caught, as each one's next forecasts do change.
    later = f"FROM backtest_forecasts WHERE origin_date > '{date}'"
    usual, other = (home.sql(f"{later} QUALIFY origin_date = min(origin_date) OVER ()") for home in homes)
    both = usual.merge(other, on=["backtest_id", "symbol", "model", "target", "horizon"])
    has_changed = ~np.isclose(both.variance_x, both.variance_y, rtol=1e-6, atol=0)
    assert set(both.model[has_changed]) == set(usual.model) != set()
    return date, homes


@pytest.mark.slow
def test_the_default_models(new_home):
    date, homes = compare_futures(new_home, "", [""])
    for home in homes:
        home("monthly")
    assert_same(*(forecasts(home, "risk_backtest_forecasts", date) for home in homes))


@pytest.mark.slow
def test_every_model(new_home):
    settings = f"models = {json.dumps(list(MODELS))}\nwindow = 300\n[backtest]\nmin_window = 300"
    date, (home, _) = compare_futures(new_home, settings, ["--horizons 1,5"])
    for table in ("forecasts", "backtest_forecasts"):
        assert set(forecasts(home, table, date).query("status == 'ok'").model) == set(MODELS)


@pytest.mark.slow
def test_every_kind_of_backtest(new_home):
    backtests = [
        "--window 260 --refit-every 3",
        "--window 260 --expanding",
        "--frequency weekly --window 40 --models ewma,historical",
        "--frequency 60min --window 600 --symbols BARS",
    ]
    date, homes = compare_futures(new_home, "", backtests)
    made = [forecasts(home, "nondaily_backtest_forecasts", date) for home in homes]
    assert set(made[0].frequency) == {"weekly", "60min"}
    assert_same(*made)


DAY = 100


def faults():
    """By symbol: two histories that agree up to `DAY`, and that screening reads differently in the end."""
    closes = daily_prices(160, seed=3)[["date", "close"]]
    crashing = closes.copy()
    crashing.loc[DAY + 1 :, "close"] *= np.exp(0.08 * (-1) ** np.arange(159 - DAY))
    implied = closes.assign(close=closes.close / 5)
    return {
        "spike": (scaled(closes, DAY, DAY, 1.7), scaled(closes, DAY, None, 1.7)),
        "block": (scaled(closes, DAY - 15, DAY + 5, 5.5), scaled(closes, DAY - 15, None, 5.5)),
        "split": (scaled(closes, DAY - 1, None, 0.5), scaled(crashing, DAY - 1, None, 0.5)),
        "unit": (scaled(closes, DAY - 2, DAY + 1, 100), scaled(closes, DAY - 2, None, 100)),
        "stale": (stale(closes, DAY - 1, DAY + 12), stale(closes, DAY - 1, DAY)),
        "vix": (scaled(implied, DAY, DAY, 2.5), scaled(implied, DAY, None, 2.5)),
    }


SCREENED = 'models = ["ewma", "historical"]\nhorizons = [20]\n[backtest]\nmin_window = 80\n'
SCREENED += "[model.historical]\nmin_window = 70\n[risk]\nenabled = false"


@pytest.mark.slow
def test_screening_lends_a_forecast_no_hindsight(new_home):
    date = faults()["spike"][0].date[DAY]
    homes = new_home("one"), new_home("other")
    for number, home in enumerate(homes):
        home.configure(SCREENED)
        ingest(home, {name: pair[number] for name, pair in faults().items()})
        home("daily", "--as-of", date)
        home("backtest")
    query = f"SELECT symbol, date, treatment FROM suspect_prices WHERE date <= '{date}'"
    disputed = pd.concat(home.sql(query) for home in homes).drop_duplicates(keep=False)
    assert set(disputed.symbol) == {name.upper() for name in faults()}

    # A warehouse that has never seen a later row says what was known.
    then = new_home("then")
    then.configure(SCREENED)
    ingest(then, {name: pair[0][: DAY + 1] for name, pair in faults().items()})
    then("daily")
    published = forecasts(then, "forecasts", date)
    for home in homes:
        assert_same(forecasts(home, "forecasts", date), published)
    backtested = [forecasts(home, "backtest_forecasts", date) for home in homes]
    assert_same(*backtested)
    both = published.merge(backtested[0], on=["symbol", "model", "target", "origin_date", "horizon"]).query(
        "model == 'ewma'"
    )
    assert both.symbol.nunique() == 5
    np.testing.assert_allclose(both.variance_x, both.variance_y, rtol=0.02)  # their fits have other dates

    ingest(then, {name: pair[0] for name, pair in faults().items()})
    then("daily")
    assert_same(forecasts(then, "forecasts", date), published)


@pytest.mark.slow
def test_a_false_wednesday_ends_its_week_as_it_did_at_the_time(new_home):
    closes = daily_prices(200)[["date", "close"]]
    wednesday = 154
    assert pd.Timestamp(closes.date[wednesday]).day_name() == "Wednesday"
    homes = new_home("back"), new_home("stays")
    for home, until in zip(homes, (wednesday, None), strict=True):
        ingest(home, {"abc": scaled(closes, wednesday, until, 1.7)})
        home("backtest", "--frequency", "weekly", "--window", "25", "--models", "ewma", "--horizons", "1")
    assert [home.value("SELECT count(*) FROM quarantine") for home in homes] == [1, 0]
    assert_same(*(forecasts(home, "nondaily_backtest_forecasts", closes.date[wednesday]) for home in homes))


@pytest.mark.slow
def test_a_session_s_last_bar_counts_until_the_next_session_shows_it_false(new_home):
    bars = sessions_of_bars(60, minutes=15)
    last = 50 * 26 - 1
    date = f"{bars.ts[last]:%F}"
    homes = new_home("back"), new_home("stays")
    for home, until in zip(homes, (last, None), strict=True):
        home.configure(
            'models = ["ewma"]\nhorizons = [1]\n[backtest]\nmin_window = 30\n[risk]\nenabled = false'
        )
        ingest(home, {"abc": scaled(bars, last, until, 1.08)})
        home("backtest")
    assert [home.value("SELECT count(*) FROM quarantine") for home in homes] == [1, 0]
    assert_same(*(forecasts(home, "backtest_forecasts", date) for home in homes))
    after = [
        home.value(f"SELECT max(variance) FROM backtest_forecasts WHERE origin_date > '{date}'")
        for home in homes
    ]
    assert after[0] < after[1] / 2
