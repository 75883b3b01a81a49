from datetime import date, datetime

import duckdb
import exchange_calendars
import pandas as pd
import pytest

from tasks.data.freshness import lateness
from tasks.data.settings import MonitorSettings
from warehouse.database import Database
from warehouse.migrate import migrate


@pytest.fixture(scope="module")
def db():
    with duckdb.connect() as connection:
        db = Database(connection)
        migrate(db)
        yield db


def store(db, calendar, days, symbols=("X",)):
    db.execute("DELETE FROM symbols; DELETE FROM implied_volatility")
    db.append("symbols", pd.DataFrame({"symbol": symbols, "calendar": calendar, "days_per_year": 252}))
    rows = pd.MultiIndex.from_product([symbols, days], names=["symbol", "date"]).to_frame(index=False)
    db.append("implied_volatility", rows.assign(volatility=0.2, run_id=""))


def missing(db, now, as_of=None, grace_hours=2):
    return lateness(db, ["X"], grace_hours, datetime.fromisoformat(now + "Z"), as_of).missing_days.item()


@pytest.mark.parametrize(
    ("calendar", "last", "now", "days"),
    [
        ("XNYS", "2024-07-01", "2024-07-02 21:59", 0),  # closed at 20:00 UTC, and within the grace
        ("XNYS", "2024-07-01", "2024-07-02 22:00", 1),
        ("XNYS", "2024-07-02", "2024-07-03 19:00", 1),  # an early close
        ("XNYS", "2024-07-03", "2024-07-04 23:00", 0),
        ("XLON", "2024-07-03", "2024-07-04 18:00", 1),
        ("XNYS", "2024-07-03", "2024-07-08 23:00", 2),
        ("XTKS", "2024-07-01", "2024-07-02 08:30", 1),
        ("XNYS", "2024-07-05", "2024-07-07 23:00", 0),
        ("24/7", "2024-07-05", "2024-07-07 23:00", 1),
        ("FX", "2024-12-24", "2024-12-26 01:00", 0),
        ("FX", "2024-12-24", "2024-12-27 01:00", 1),
        (None, "2024-03-28", "2024-04-02 12:00", 0),  # Easter, for all we know
        (None, "2024-03-28", "2024-04-03 12:00", 3),
    ],
)
def test_a_day_is_missing_once_its_own_market_has_closed(db, calendar, last, now, days):
    store(db, calendar, [pd.Timestamp(last)])
    assert missing(db, now) == days


def test_as_of_looks_at_neither_later_data_nor_later_days(db):
    store(db, "XNYS", pd.to_datetime(["2024-07-01", "2024-07-03", "2024-07-10"]))
    found = [missing(db, "2025-01-01 00:00", date(2024, 7, day)) for day in range(1, 9)]
    assert found == [0, 1, 0, 0, 1, 1, 1, 2]


def test_new_yorks_holidays_are_recognised_among_many_symbols_without_a_calendar(db):
    symbols = [f"S{number}" for number in range(1000)]
    for exchange, days in (("XNYS", 1), ("XLON", 0)):
        sessions = exchange_calendars.get_calendar(exchange).sessions_in_range("2023-06-01", "2024-07-03")
        store(db, None, sessions, symbols)
        rows = lateness(db, symbols, 2, datetime.fromisoformat("2024-07-05 22:30Z"))
        assert rows.missing_days.tolist() == [days] * 1000


def test_ignored_symbols_are_names_or_patterns():
    settings = MonitorSettings(ignore=("OLD_*", "A[1]", "^N225"))
    assert settings.watched(["OLD_X", "A[1]", "A1", "^N225", "GOLD_X"]) == ["A1", "GOLD_X"]
