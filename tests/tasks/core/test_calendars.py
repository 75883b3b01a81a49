import numpy as np
import pandas as pd
import pytest

from tasks.core.calendars import canonical_name, days_per_year, presumed_calendar, sessions, time_zone


def local_hours(calendar, date):
    calendar = canonical_name(calendar)
    row = sessions(calendar, pd.Series([pd.Timestamp(date)])).loc[date].dropna().sort_values()
    return [f"{edge.tz_convert(time_zone(calendar)):%a %H:%M}" for edge in row]


@pytest.mark.parametrize(
    ("spelling", "canonical", "days"),
    [
        ("nyse", "XNYS", 252),
        ("fx", "FX", 261),
        ("24/7", "24/7", 365),
        ("18:00-17:00@america/new_york", "18:00-17:00 America/New_York", 261),
        ("9:30-16:15 NYSE", "09:30-16:15 XNYS", 252),
        ("00:00-00:00 utc mon-sun", "00:00-24:00 UTC Mon-Sun", 365),
        ("09:00-11:30, 13:00-15:00 Asia/Shanghai", "09:00-11:30,13:00-15:00 Asia/Shanghai", 261),
    ],
)
def test_names_and_days_per_year(spelling, canonical, days):
    assert canonical_name(spelling) == canonical_name(canonical) == canonical
    assert days_per_year(canonical) == days


@pytest.mark.parametrize(
    ("calendar", "date", "expected"),
    [
        ("18:00-17:00 America/New_York", "2024-03-11", ["Sun 18:00", "Mon 17:00"]),
        ("18:00-17:00 XNYS", "2024-11-29", ["Thu 18:00", "Fri 13:00"]),
        (
            "21:00-02:30,09:00-15:00 Asia/Shanghai",
            "2024-06-05",
            ["Tue 21:00", "Wed 02:30", "Wed 09:00", "Wed 15:00"],
        ),
        ("10:00-15:00 Asia/Riyadh Sun-Thu", "2024-06-02", ["Sun 10:00", "Sun 15:00"]),
        ("02:30-01:30 America/New_York Mon-Sun", "2024-03-11", ["Sun 03:00", "Mon 01:30"]),
        ("02:30-01:30 America/New_York Mon-Sun", "2024-11-03", ["Sat 02:30", "Sun 01:30"]),
        ("XHKG", "2024-06-05", ["Wed 09:30", "Wed 12:00", "Wed 13:00", "Wed 16:00"]),
    ],
)
def test_bells_follow_the_wall_clock(calendar, date, expected):
    assert local_hours(calendar, date) == expected


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("XNYZ", "try .*XNYS"),
        ("18:00-17:00", "write them like"),
        ("25:00-17:00 UTC", "write them like"),
        ("09:00-13:00,12:00-15:00 UTC", "overlap"),
        ("09:00-17:00 Mars/Olympus", "neither a time zone"),
        ("09:00-17:00 XNYS Sun-Thu", "its own trading days"),
    ],
)
def test_a_wrong_calendar_says_why(spelling, message):
    with pytest.raises(ValueError, match=message):
        canonical_name(spelling)


def test_daily_rows_show_their_calendar_unless_they_are_filled_in():
    days = pd.date_range("2021-01-01", "2021-12-31")
    closes = pd.Series(np.random.default_rng(0).normal(size=len(days)).cumsum(), days)

    def presumed(rows):
        return presumed_calendar(rows.index.to_series(), rows)

    weekdays = closes[days.day_of_week < 5]
    assert (presumed(closes), presumed(weekdays[1:][::-1]), presumed(weekdays[:50])) == ("24/7", "FX", None)
    for exchange in ("XNYS", "XAMS", "XTKS"):  # Amsterdam had 258 sessions that year
        traded = closes[days.isin(sessions(exchange, days.to_series()).index)]
        assert presumed(traded) is None
        assert presumed(traded.reindex(days).ffill()) is None
