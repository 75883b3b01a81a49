"""A run under a wrong clock hides nothing that comes after it."""

import os
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from flows.config import Config, ScheduleSection
from flows.health import Health, mark_first_serving, missed_runs
from tasks.report.symbol_data import ReportReader
from tests.warehouse.homes import release_of_format
from volcast.cli.main import main
from warehouse import health, listings, report, runs
from warehouse.files import reading, writing
from warehouse.health import store_lateness
from warehouse.sources import complete_dates

TODAY, DAY = date.today(), timedelta(days=1)
EVERY_DAY = ScheduleSection(daily="0 0 * * *", monthly="0 0 * * *", timezone="UTC")


def add_run(db, name, days_ahead=0, status="completed", flow="daily"):
    runs.start_run(db, name, flow, "{}", f'{{"name": "{name}"}}', "0")
    runs.finish_run(db, name, status, name, None)
    db.execute(
        """UPDATE runs SET started_at = started_at + $shift, finished_at = finished_at + $shift
           WHERE run_id = $name""",
        shift=days_ahead * DAY,
        name=name,
    )


def add_prices_until(db, last):
    db.execute("INSERT INTO symbols (symbol, calendar, days_per_year) VALUES ('A', '24/7', 365)")
    db.append("daily_measures", pd.DataFrame({"symbol": ["A"], "date": [last], "run_id": "r"}))


def lateness_row(last, expected):
    dates = {"last_date": pd.Timestamp(last), "expected_date": pd.Timestamp(expected)}
    return pd.DataFrame({"symbol": ["A"], **dates, "missing_days": (expected - last).days})


@pytest.fixture
def db(files):
    with writing(files.home) as db:
        db.execute("DELETE FROM symbols")
        yield db


@pytest.mark.parametrize("days_ahead", [(400, 0), (0, -400)])
def test_status_tells_of_the_failure_that_came_last(tmp_path, capsys, days_ahead):
    with writing(tmp_path) as db:
        add_run(db, "fine", days_ahead[0])
        add_run(db, "broken", days_ahead[1], "failed")
    assert main(["status", "--home", str(tmp_path)]) == 1
    assert "ended as failed (broken)" in capsys.readouterr().err


def test_findings_listings_and_the_report_go_by_the_last_run(db):
    for name, days_ahead, flow in (
        ("ahead", 400, "daily"),
        ("ahead too", 400, "monthly"),
        ("last", 0, "daily"),
    ):
        add_run(db, name, days_ahead, flow=flow)
        db.execute(
            "INSERT INTO quality_checks VALUES ($run, 'ingest', 'A', 'e', false, 'error', $run, 1, 1, '')",
            run=name,
        )
    assert health.open_findings(db)["finding"].to_pylist() == ["last"]
    assert listings.last_runs(db)["message"].to_pylist() == ["last", "ahead too"]
    assert report.recent_runs(db, 2)["message"].to_pylist() == ["last", "ahead too"]
    assert report.last_forecasting_run(db)["config"] == {"name": "last"}


@pytest.mark.parametrize(("run_ahead", "mark_ahead"), [(400, -9), (-9, 400)])
def test_a_time_in_the_future_excuses_no_missed_run(files, db, run_ahead, mark_ahead):
    mark_first_serving(files.home)
    os.utime(files.state / "first_served", ((datetime.now() + mark_ahead * DAY).timestamp(),) * 2)
    add_run(db, "first", run_ahead)
    assert "daily" in missed_runs(files.home, db, EVERY_DAY, datetime.now(UTC))
    add_run(db, "second")
    assert "daily" not in missed_runs(files.home, db, EVERY_DAY, datetime.now(UTC))


@pytest.mark.parametrize("judged_until", [-9, 400])
def test_after_a_run_in_the_future_lateness_goes_by_the_present(files, db, judged_until):
    add_prices_until(db, TODAY - 9 * DAY)
    add_run(db, "ahead", 400)
    store_lateness(db, ["A"], lateness_row(TODAY - 9 * DAY, TODAY + judged_until * DAY))
    now, live = datetime.now(UTC), Config.model_validate({"monitor": {"live": True}})
    assert TODAY - 4 * DAY <= ReportReader(db, now).due_dates["A"] < TODAY
    assert TODAY - 4 * DAY <= Health(files.home, db, live, now).expected_dates(["A"])[0].item() < TODAY


def test_a_false_alert_of_late_data_does_not_use_up_the_real_one(db):
    store_lateness(db, ["A"], lateness_row(TODAY - 9 * DAY, TODAY + 400 * DAY))
    late = lateness_row(TODAY - 9 * DAY, TODAY - DAY)
    assert [store_lateness(db, ["A"], late) for _ in range(2)] == [["A"], []]


def test_a_feed_goes_on_from_its_last_pull_and_never_from_the_future(db):
    for name, days_ahead, complete in (("ahead", 400, -9), ("last", 0, -2), ("ahead again", 300, 200)):
        add_run(db, name, days_ahead)
        db.execute(
            """INSERT INTO feed_pulls
               SELECT run_id, 'f', 'A', started_at, status, NULL, $day, 1, $day, NULL, 'f'
               FROM runs WHERE run_id = $name""",
            day=TODAY + complete * DAY,
            name=name,
        )
    assert complete_dates(db) == {"f": TODAY - 2 * DAY}


def test_the_runs_of_an_older_home_are_numbered_as_they_were_stored(tmp_path):
    for name, year in (("c", 2020), ("a", 2090), ("b", 2010)):
        with release_of_format(21), writing(tmp_path) as db:
            db.execute("UPDATE runs SET status = 'interrupted', message = run_id WHERE run_id = 'c'")
            db.execute(
                f"INSERT INTO runs VALUES ('{name}', 'f', 's', '{year}-01-01', NULL, '1', '', '', '1')"
            )
    with writing(tmp_path) as db:
        add_run(db, "new")
    with reading(tmp_path) as db:
        numbers = dict(db.execute("SELECT run_id, run_number FROM runs").fetchall())
    assert numbers == {"c": 1, "a": 2, "b": 3, "new": 4}
