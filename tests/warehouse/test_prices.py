import json

import pandas as pd
import pytest

from warehouse import ledger
from warehouse.files import writing
from warehouse.prices import Merged
from warehouse.staging import Staging


@pytest.fixture
def db(tmp_path):
    with writing(tmp_path) as db:
        db.execute("INSERT INTO symbols (symbol, days_per_year) VALUES ('A', 252)")
        yield db


def merge(db, run_id, *files):
    staging = Staging(db)
    for values in files:
        staging.begin_file("file")
        staging.add(
            "daily_prices",
            pd.DataFrame([{"symbol": "A", "date": pd.Timestamp("2020-01-02"), "line": 2, **values}]),
        )
    return staging.merge(run_id)["daily_prices"]


def stored(db):
    return db.execute("SELECT open, close, volume, run_id FROM daily_prices").fetchall()


def test_the_same_row_or_less_of_it_changes_nothing(db):
    assert merge(db, "first", {"open": 9.0, "close": 10.0}) == Merged(1, 0, 0, 0)
    [symbol] = db.frame("SELECT symbol FROM daily_prices").symbol
    ledger.record(db, "measure", [symbol], ["daily_prices"])
    assert merge(db, "second", {"close": 10.0}) == Merged(0, 0, 0, 0)
    assert stored(db) == [(9, 10, None, "first")]
    assert db.scalar("SELECT due_from FROM ledger") is None
    merge(db, "third", {"close": 11.0})
    assert db.scalar("SELECT due_from FROM ledger") is not None


def test_a_row_that_agrees_fills_gaps(db):
    merge(db, "first", {"open": 9.0, "close": 10.0})
    merge(db, "second", {"close": 10.0, "volume": 5.0})
    assert stored(db) == [(9, 10, 5, "second")]


def test_a_row_that_contradicts_replaces_the_old_one_which_is_kept(db):
    merge(db, "first", {"open": 9.0, "close": 0.1 + 0.2})
    assert merge(db, "second", {"close": 20.0}) == Merged(0, 1, 0, 0)
    assert stored(db) == [(None, 20, None, "second")]
    old = json.loads(db.scalar("SELECT row_data FROM revisions WHERE run_id = 'second'"))
    assert (old["close"], old["run_id"]) == (0.1 + 0.2, "first")


def test_of_two_files_that_disagree_the_later_wins_every_time(db):
    files = {"open": 9.0, "close": 10.0}, {"close": 11.0}
    assert merge(db, "first", *files) == Merged(1, 0, 0, 1)
    assert merge(db, "second", *files) == Merged(0, 0, 0, 1)
    assert stored(db) == [(None, 11, None, "first")]
