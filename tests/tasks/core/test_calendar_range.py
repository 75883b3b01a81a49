"""Before and after the dates for which exchange-calendars has an exchange's holidays. Prices are simulated.

Dates are counted from the library's own limits, which move with its releases.
"""

from datetime import UTC

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from tasks.analysis.pricing.market import Underlying
from tasks.core.calendars import days_per_year, sessions
from tasks.data.chains.conventions import ExpiryClock
from tasks.data.freshness import lateness
from tasks.data.measure.sessions import measure_sessions
from tasks.data.settings import MeasureSettings
from tests.simulated import bars, daily_prices
from tests.simulated_chains import chain
from tests.tasks.core.test_calendars import local_hours
from tests.tasks.data.test_daily_measures import combined
from tests.tasks.data.test_freshness import db, store  # noqa: F401

DAY = pd.Timedelta(days=1)
MONDAY_TO_FRIDAY, SUNDAY_TO_THURSDAY = "Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"


def limit(calendar, side):
    exchange = exchange_calendars.get_calendar(calendar.split()[-1])
    return exchange.bound_max() if side == "after" else exchange.bound_min()


def sunday(calendar, side):
    """One that begins a week some months beyond the range."""
    return limit(calendar, side) + pd.offsets.Week(10 if side == "after" else -30, weekday=6)


@pytest.mark.parametrize(
    ("calendar", "side", "weekdays", "hours"),
    [
        ("XSHG", "after", MONDAY_TO_FRIDAY, "09:30 11:30 13:00 15:00"),
        ("XBOM", "after", MONDAY_TO_FRIDAY, "09:15 15:30"),
        ("XSES", "after", MONDAY_TO_FRIDAY, "09:00 17:00"),
        ("XDFM", "after", MONDAY_TO_FRIDAY, "10:00 15:00"),
        ("XSAU", "after", SUNDAY_TO_THURSDAY, "10:00 15:00"),
        ("XSAU", "before", SUNDAY_TO_THURSDAY, "10:00 15:00"),
        ("XTKS", "before", MONDAY_TO_FRIDAY, "09:00 11:30 12:30 15:00"),
        ("XHKG", "before", MONDAY_TO_FRIDAY, "10:00 12:00 13:00 16:00"),
        ("XHKG", "after", MONDAY_TO_FRIDAY, "09:30 12:00 13:00 16:00"),  # its last known day is a half day
        ("XKRX", "before", f"{MONDAY_TO_FRIDAY} Sat", "09:30 11:30 13:30 15:30"),
        ("XKRX", "after", MONDAY_TO_FRIDAY, "09:00 15:30"),
        ("09:00-15:15 XSHG", "after", MONDAY_TO_FRIDAY, "09:00 15:15"),
        ("09:00-12:00,13:00-16:00 XSAU", "before", SUNDAY_TO_THURSDAY, "09:00 12:00 13:00 16:00"),
    ],
)
def test_the_weekdays_and_hours_at_the_edge_go_on(calendar, side, weekdays, hours):
    week = pd.date_range(sunday(calendar, side), periods=7)
    days = sessions(calendar, week.to_series()).loc[week[0] : week[-1]].index
    assert " ".join(days.strftime("%a")) == weekdays
    for day in days:
        assert local_hours(calendar, day) == [f"{day:%a} {clock}" for clock in hours.split()]


@pytest.mark.parametrize(("side", "step"), [("before", -1), ("after", 1)])
def test_known_sessions_stay_and_the_others_begin_on_the_next_day(side, step):
    edge = limit("XBOM", side)
    inside, outside = (
        sorted([edge + first * DAY, edge + last * DAY])
        for first, last in ((0, -300 * step), (step, 300 * step))
    )
    days = sessions("XBOM", pd.Series([*inside, *outside])).index.to_series()
    known = exchange_calendars.get_calendar("XBOM", *inside).sessions
    assert list(days[slice(*inside)]) == list(known)
    assert list(days[slice(*outside)]) == list(pd.bdate_range(*outside))


def test_days_a_year_count_only_years_with_known_holidays():
    assert [days_per_year(name) for name in ("XSAU", "XDFM", "AIXK")] == [248, 253, 245]


@pytest.mark.parametrize(
    ("calendar", "side"), [("XBOM", "after"), ("XBOM", "before"), ("09:15-15:30 XBOM", "after")]
)
def test_bars_are_measured(calendar, side):
    day = sunday(calendar, side) + DAY
    frame = bars(f"{day:%Y-%m-%d}", "09:15", "15:30", zone="Asia/Kolkata")
    returns = np.diff(np.log([frame.open[0], *frame.close]))
    assert measure_sessions(frame, calendar, MeasureSettings()).rv.to_dict() == {
        day: pytest.approx(returns @ returns)
    }


@pytest.mark.parametrize("side", ["before", "after"])
def test_daily_rows_are_treated_as_without_a_calendar(side):
    first = sunday("XSES", side) + DAY - (side == "before") * 700 * DAY
    rows = daily_prices(400, start=first)
    rows = rows.set_index(pd.to_datetime(rows.pop("date")))
    rows.iloc[50] = rows.iloc[49]  # a close that repeats, on a trading day
    holidays, lost = rows.index[100:103], rows.index[350:358]
    rows = rows.drop([*holidays, *lost])
    measured = combined(rows, calendar="XSES")
    assert measured.log_return[rows.index[50]] == 0
    assert measured.log_return.iloc[100] == pytest.approx(np.log(rows.close.iloc[100] / rows.close.iloc[99]))
    assert list(measured.index[measured.is_after_gap]) == [rows.index[347]]
    pd.testing.assert_frame_equal(measured, combined(rows))


def missing_days(db, calendar, last, today):  # noqa: F811
    store(db, calendar, [last])
    now = (today + pd.Timedelta(hours=20)).to_pydatetime().replace(tzinfo=UTC)
    return lateness(db, ["X"], 2, now).missing_days.item()


@pytest.mark.parametrize(
    ("calendar", "side"), [("XSHG", "after"), ("09:00-15:15 XSHG", "after"), ("XSAU", "before")]
)
def test_a_symbol_is_late_once_more_days_are_missing_than_pass_for_holidays(db, calendar, side):  # noqa: F811
    monday = sunday(calendar, side) + DAY
    assert [missing_days(db, calendar, monday, monday + days * DAY) for days in range(4)] == [0, 0, 0, 3]


def test_a_known_session_is_still_missed_at_once_and_later_days_add_to_it(db):  # noqa: F811
    edge = limit("XSES", "after")
    *_, before, last = exchange_calendars.get_calendar("XSES", edge - 30 * DAY, edge).sessions
    next_weekday = edge + pd.offsets.BDay()
    assert missing_days(db, "XSES", last, next_weekday) == 0
    assert missing_days(db, "XSES", before, next_weekday) == 2


def test_an_expiry_counts_the_exchanges_own_weekdays_and_hours():
    today = sunday("XSAU", "after")
    clock = ExpiryClock("XSAU", today, 12.0, today + 4 * DAY)
    term = clock.term("ABC", today + 4 * DAY, "pm")
    assert (clock.is_trading_day, term.working_days) == (True, 4)
    assert term.years == pytest.approx((4 + 3 / 24) / 365)


def test_an_option_that_lives_into_the_range_counts_its_days_before_it():
    day, expiry = pd.Timestamp("1996-07-01"), pd.Timestamp("1997-01-10")
    underlying = Underlying(
        "X", day, pd.Series(), "XTKS", 244, 100.0, "close", None, pd.DatetimeIndex([]), pd.DataFrame()
    )
    # 131 weekdays are left of 1996, less their share of holidays, and 1997 has had five sessions.
    assert underlying.trading_days_to(expiry) == round(131 * 244 / 261) + 5


def findings(home):
    query = "SELECT symbol, example FROM quality_checks WHERE stage = 'calendar' AND NOT success ORDER BY ALL"
    return home.sql(query).to_numpy().tolist()


@pytest.mark.slow
def test_a_run_measures_and_warns_once_of_just_the_symbols_beyond_the_range(home):
    home.configure('models = ["ewma"]\nhorizons = [1]\nrisk.enabled = false\nmonitor.live = false\n')
    old = pd.concat(
        bars(f"{day:%Y-%m-%d}", "10:00", "15:00", zone="Asia/Riyadh", seed=seed)
        for seed, day in enumerate(
            pd.bdate_range("2019-03-03", periods=30, freq="C", weekmask=SUNDAY_TO_THURSDAY)
        )
    )
    files = (
        home.file("old.csv", old.drop(columns="bar_seconds")),
        home.file("new.csv", daily_prices(60, start="2023-01-02")),
    )
    (line,) = [
        line for line in home("run", *files, "--calendar", "XSAU").err.splitlines() if "calendar:" in line
    ]
    assert "XSAU is known only from 2021-01-01" in line
    assert "1 symbol (OLD)" in line
    assert home.value("SELECT count(rv) FROM daily_measures WHERE symbol = 'OLD'") == 30
    assert [symbol for symbol, _ in findings(home)] == ["OLD"]
    assert "beyond the calendar's range" in home("status").out

    # With no new prices, it is the date that lateness goes by that lies beyond the range.
    assert home("daily", "--as-of", "2019-04-17").err.count("calendar:") == 1
    assert home.value("SELECT missing_days FROM freshness WHERE symbol = 'OLD'") == 4


@pytest.mark.slow
def test_a_chain_whose_expiry_lies_beyond_the_range_is_reported(home):
    day = pd.Timestamp("2024-03-04")
    expiry = sunday("XSHG", "after") + 3 * DAY
    quotes = chain(day, days=(25, (expiry - day).days))
    assert "1 symbol (ABC)" in home("ingest", home.file("chain.csv", quotes), "--calendar", "XSHG").err
    ((symbol, example),) = findings(home)
    assert (symbol, example[:10]) == ("ABC", f"{expiry:%Y-%m-%d}")
