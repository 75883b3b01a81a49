"""Backfills, late data, `status`, artifacts and the webhook."""

import asyncio
import json
import logging
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import numpy as np
import pandas as pd
import pytest
from prefect import get_client
from prefect.states import Scheduled

from flows import execution, notify, server
from flows.config import ScheduleSection, load_config
from flows.deployments import CATCH_UP, skip_overtaken_runs
from flows.health import Health, last_due
from tasks.core.calendars import sessions
from tasks.core.problems import Kind
from tasks.core.workers import Tracker
from tests.flows.listener import SECRET
from tests.simulated import daily_prices
from warehouse import runs
from warehouse.files import reading, writing

pytestmark = pytest.mark.slow

CHEAP = 'models = ["ewma"]\nhorizons = [1]\nrisk.enabled = false\n'
FEED = '[[feeds]]\npath = "../abc.csv"\ncalendar = "XNYS"\nsettle_seconds = 0\n'


def prices_until(last, days=150):
    dates = sessions(
        "XNYS", pd.Series([pd.Timestamp(last) - pd.Timedelta(days=400), pd.Timestamp(last)])
    ).index
    return daily_prices(days).assign(date=dates[dates <= str(last)][-days:])


@pytest.fixture
def shown(monkeypatch):
    """The last table of each name that a run has shown. Under Prefect these become artifacts."""
    tables = {}
    monkeypatch.setattr(
        Tracker, "show_table", lambda _, key, rows, text: tables.update({key: rows.to_dict("records")})
    )
    return tables


def test_a_backfill_gives_what_daily_runs_would_have(new_home):
    stepped, filled = new_home("stepped"), new_home("filled")
    for home in (stepped, filled):
        home.configure(CHEAP.replace("ewma", "garch"))
        home("ingest", home.file("abc.csv", daily_prices(300)))
    for day in ("2016-01-29", "2016-02-01", "2016-02-02"):
        stepped("daily", "--as-of", day)
    filled("daily")
    filled("daily", "--from", "2016-01-29", "--to", "2016-02-02")
    query = (
        "SELECT origin_date, fit_date, variance FROM forecasts WHERE origin_date <= '2016-02-02' ORDER BY 1"
    )
    assert len(filled.sql(query)) == 3
    pd.testing.assert_frame_equal(filled.sql(query), stepped.sql(query))

    stepped("daily", "--as-of", "2016-02-03", "--estimate-all")
    assert stepped.sql("FROM model_fits ORDER BY fit_date").fit_date.dt.day.tolist() == [29, 1, 3]
    assert stepped.sql("FROM backtests").empty


def test_a_changed_setting_takes_effect_without_new_data_and_is_on_record(home):
    path = home.file("abc.csv", daily_prices(150))
    for settings in ("", "[model.ewma]\ndecay = 0.5"):
        home.configure(CHEAP + settings)
        home("run", path)
    made = home.sql("FROM latest_forecasts JOIN model_fits USING (symbol, model, target, fit_date)").iloc[0]
    squares = np.log(daily_prices(150).close).diff() ** 2
    assert made.variance == pytest.approx(squares.ewm(alpha=0.5, adjust=False).mean().iloc[-1])
    assert json.loads(made.settings) == {"kind": "ewma", "decay": 0.5, "window": 1000}
    assert len(home.sql("FROM superseded_forecasts")) == 1


def test_a_risk_row_leads_to_the_settings_that_made_it_and_to_no_secret(home):
    home("ingest", home.file("abc.csv", daily_prices(300)))
    for day, days in (("2016-02-01", 200), ("2016-02-02", 250)):
        webhook = 'notify.webhook = "${UNSET_SECRET}"'
        home.configure(f'models = ["ewma"]\nrisk.historical_days = {days}\n{webhook}')
        home("daily", "--as-of", day)
    made = home.sql(
        "SELECT DISTINCT origin_date, config FROM risk_forecasts JOIN runs USING (run_id) ORDER BY 1"
    )
    first, second = map(json.loads, made.config)
    assert [first["risk"]["historical_days"], second["risk"]["historical_days"]] == [200, 250]
    assert first["measures"]["grid_minutes"] == 5
    assert not {"notify", "feeds", "scheduler_address"} & first.keys()


def test_a_weekly_model_is_estimated_on_each_weeks_first_trading_day(home):
    home.configure(CHEAP + '[model.ewma]\nrefit = "weekly"')
    prices = prices_until("2016-01-26")  # the 18th, a Monday, is a holiday
    home("ingest", home.file("abc.csv", prices))
    home("daily", "--from", "2016-01-06")
    assert home.sql("FROM model_fits ORDER BY fit_date").fit_date.dt.day.tolist() == [6, 11, 19, 25]


def test_monthly_backtests_only_the_listed_symbols(home):
    home.configure(CHEAP + "backtest.symbols = []")
    home("ingest", home.file("a.csv", daily_prices(270)), home.file("b.csv", daily_prices(270, 1)))
    home("monthly")
    assert home.sql("FROM backtests").empty
    home.configure(CHEAP + "backtest.symbols = ['B', 'C']")
    assert "lacks 1 symbol (C)" in home("monthly", expect=2).err
    assert home.sql("FROM backtests").symbol.tolist() == ["B"]


def test_a_holiday_changes_nothing_and_a_missing_day_is_marked_everywhere(home, shown):
    home.configure('models = ["ewma"]\nhorizons = [1]\nrisk.methods = ["historical"]')
    home("run", home.file("abc.csv", prices_until("2024-07-03")))
    before = home.results()
    holiday = home("daily", "--as-of", "2024-07-04")
    assert "late" not in holiday.out + holiday.err
    assert home.results() == before
    assert "Nothing needs a person" in home("status").out

    late = home("daily", "--as-of", "2024-07-05")
    assert "2024-07-03 (late)" in late.out
    assert "data end on 2024-07-03, and 2024-07-05 is due" in late.err
    assert "2024-07-03 (late)" in home("risk").out
    assert home.sql("FROM latest_forecasts").is_late.all()
    checks = home.sql("FROM quality_checks WHERE stage = 'freshness'").groupby("expectation").success
    assert checks.agg(list).to_dict() == {
        "ExpectColumnValuesToBeBetween(missing_days)": [True, False],
        "ExpectColumnMaxToBeBetween(last_date)": [True, True],
    }
    [row] = shown["forecasts"]
    assert (row["origin_date"], row["is_late"]) == ("2024-07-03", True)
    assert row["1d"] == pytest.approx(home.value("SELECT volatility FROM latest_forecasts"), abs=1e-4)
    assert "late data for 1 symbol (ABC)" in home("status", expect=1).err

    home("run", home.file("abc.csv", prices_until("2024-07-05", 151)))
    assert not home.sql("FROM latest_forecasts").is_late.any()
    home("status")


def test_a_portfolio_is_late_with_a_holding_and_risk_notices_that_runs_have_stopped(home):
    settings = 'models = ["ewma"]\nhorizons = [1]\nrisk.methods = ["parametric"]\n'
    settings += "portfolio.MIX = {weights = {A = 0.5, B = 0.5}, models = ['ewma']}\n"

    def late_risk():
        rows = json.loads(home("risk", "--format", "json").out)
        return {(row["symbol"], row["model"]) for row in rows if row["is_late"]}

    home.configure(settings)
    a, b = prices_until("2024-07-03"), prices_until("2024-07-03").assign(**daily_prices(150, 1).iloc[:, 1:])
    home("run", home.file("a.csv", a), home.file("b.csv", b))
    home("daily", "--as-of", "2024-07-04")
    assert late_risk() == set()

    home("daily", "--as-of", "2024-07-05")
    assert late_risk() == {("A", "ewma"), ("B", "ewma"), ("MIX", "ewma"), ("MIX", "covariance_ewma")}
    assert home.sql("FROM latest_forecasts WHERE symbol = 'MIX'").is_late.tolist() == [True]

    home("daily", "--as-of", "2024-07-04")
    assert late_risk() == set()
    home.configure(settings + "monitor.live = true")
    assert len(late_risk()) == 4


def test_a_feed_that_stalls_is_told_once_and_status_follows_the_clock(home, hook):
    last = date.today() - timedelta(days=14)
    home.file("abc.csv", prices_until(last))
    home.configure(CHEAP + "monitor.grace_hours = 1000\n" + FEED)
    home("daily")
    home("status")
    with reading(home.path) as db:
        health = Health(home.path, db, load_config(home.path), datetime.now(UTC) + timedelta(days=60))
        [late] = health.problems()
    assert (late.kind, late.symbol, late.cause) == (Kind.DATA, "ABC", "late data for 1 symbol (ABC)")
    assert "volcast daily" in late.remedy

    home.configure(CHEAP + FEED)
    assert json.loads(home("daily", "--format", "json").out)[0]["is_late"]
    home("daily", "--as-of", last)
    assert home.sql("FROM latest_forecasts").is_late.all()
    assert [(post["status"], post["problems"]) for post in hook.posts] == [
        ("warning", ["late data for 1 symbol (ABC)"])
    ]
    assert home("status", "--format", "csv", expect=1).out.startswith(
        "symbol,calendar,first_date,last_date,days,rv_days,flagged_days,quarantined_rows,forecast_date,"
        "is_current,old_forecasts,fallbacks,expected_date,is_late\n"
    )
    home.configure(CHEAP + "monitor.ignore = ['AB*']\n" + FEED)
    home("status")
    home.configure(CHEAP + "monitor.live = false\n" + FEED)
    home("daily")
    home("status")


def test_a_failure_is_posted_and_needs_a_person_until_it_is_mended(home, hook, caplog):
    caplog.set_level(logging.DEBUG)
    prices = prices_until("2024-07-03")
    home.file("abc.csv", prices)
    home.configure(CHEAP + "monitor.live = false\n" + FEED + '[[feeds]]\npath = "../<b>.csv"')
    failed = home("daily", expect=1)
    [post] = hook.posts
    assert (post["flow"], post["status"]) == ("daily", "partial")
    assert post["run_id"] == home.value("SELECT run_id FROM runs")
    assert "<b>.csv: the feed's file or folder is missing" in post["problems"][0]
    assert "<b>" not in post["text"]
    assert post["kinds"] == ["input"]
    assert post["details"] == json.loads(home.value("SELECT problems FROM runs"))
    assert post["details"][0]["source"].endswith("<b>.csv")
    assert SECRET not in failed.err + caplog.text

    prices.loc[145, "close"] = -1
    home("run", home.file("<b>.csv", prices), "--symbol", "B")
    status = home("status", expect=1)
    assert "ended as partial" in status.err
    assert "recent prices of 1 symbol (B) are set aside" in status.err
    assert "Open findings" in status.out

    home.configure(CHEAP + "monitor.live = false\n" + FEED)
    home("daily")
    home("reject", home.value("SELECT suspect_id FROM suspect_prices"))
    home("status")
    assert len(hook.posts) == 1

    home.configure("windw = 1")
    home("daily", expect=2)
    assert "did you mean window?" in hook.posts[1]["text"]


@pytest.mark.parametrize(
    ("status", "message", "problems", "kind", "said"),
    [
        (
            "failed",
            "misleading",
            [("data", "first"), ("usage", "a; b\nc")],
            "usage",
            "(X: a; b c, and 1 more); mend",
        ),
        (
            "partial",
            "misleading",
            [("input", "first"), ("data", "next")],
            "input",
            "(X: first, and 1 more); mend",
        ),
        ("failed", "misleading", [("interrupted", "stopped")], "interrupted", "(X: stopped); mend"),
        ("partial", "old one\nold two", None, "unexpected", "(old one, and 1 more); put that right"),
        ("interrupted", None, None, "interrupted", "(its process died); put that right"),
    ],
)
def test_status_takes_a_failure_from_the_runs_problems_and_exits_1(
    home, status, message, problems, kind, said
):
    typed = problems and json.dumps(
        [{"kind": kind, "cause": cause, "source": "X", "remedy": "mend"} for kind, cause in problems]
    )
    with writing(home.path) as db:
        runs.start_run(db, "id", "daily", "{}", "{}", "1")
        runs.finish_run(db, "id", status, message, typed)
    [line] = home("status", expect=1).err.splitlines()
    assert line.endswith(f"ended as {status} {said}, then run it again")
    with reading(home.path) as db:
        [problem] = Health(home.path, db, load_config(home.path), datetime.now(UTC)).problems()
    assert problem.kind == kind


def test_only_a_fallback_of_the_first_model_needs_a_person(home, monkeypatch, shown):
    def fail(*_):
        raise FloatingPointError

    monkeypatch.setattr("volmodels.models.garch.Garch.estimate", fail)
    monkeypatch.setattr(execution, "MOST_ROWS", 2)
    home.configure(CHEAP.replace('"ewma"', '"garch", "ewma"'))
    home("run", home.file("a.csv", daily_prices(150)), home.file("b.csv", daily_prices(150, 1)), expect=1)
    rows = [(row["symbol"], row["model"], row["is_fallback"]) for row in shown["forecasts"]]
    assert rows == [("A", "garch", True), ("B", "garch", True)]
    assert "first model of 2 symbols (A, B)" in home("status", expect=1).err
    home.configure(CHEAP.replace('"ewma"', '"ewma", "garch"'))
    home("daily")
    assert "Fallbacks" in home("status").out


@pytest.mark.parametrize(
    ("fault", "cause", "posts"),
    [("refuses", "HTTP 500", 3), ("hangs", "", 1), ("unset", "NO_HOOK is not set", 0)],
)
def test_a_webhook_that_fails_is_only_a_warning(home, hook, monkeypatch, fault, cause, posts):
    hook.status = 500
    if fault == "hangs":
        hook.answering.clear()
        monkeypatch.setattr(notify, "SECONDS_IN_ALL", 1)
    home.configure("windw = 1\n" + ("notify.webhook = '${NO_HOOK}'" if fault == "unset" else ""))
    warning, error = home("daily", expect=2).err.splitlines()
    assert warning.startswith("warning: the webhook was not told")
    assert cause in warning
    assert SECRET not in warning
    assert "did you mean window?" in error
    assert fault == "hangs" or len(hook.posts) == posts


@pytest.mark.parametrize(
    ("host", "password"), [("0.0.0.0", None), ("::", None), ("example.invalid", None), ("0.0.0.0", "user:")]
)
def test_serving_beyond_loopback_is_refused_without_a_password(home, monkeypatch, host, password):
    monkeypatch.setattr("flows.serve.own_server", lambda *_, **__: pytest.fail("it would have listened"))
    if password:
        monkeypatch.setenv(server.SERVER_PASSWORD, password)
    assert "user:password" in home("serve", "--host", host, expect=2).err
    assert list(home.path.iterdir()) == []


def test_of_the_runs_that_piled_up_only_the_newest_and_those_by_hand_stay(prefect_server):
    async def states():
        async with get_client() as client:
            deployment = await client.create_deployment(await client.create_flow_from_name(str(uuid4())), "d")
            runs = [
                await client.create_flow_run_from_deployment(
                    deployment, state=Scheduled(scheduled_time=datetime.now(UTC) + timedelta(days)), tags=tags
                )
                for days, tags in [
                    (-4, []),
                    (-3, [CATCH_UP]),
                    (-2, [CATCH_UP]),
                    (-1, [CATCH_UP]),
                    (1, [CATCH_UP]),
                ]
            ]
            await skip_overtaken_runs(client, [deployment])
            return [(await client.read_flow_run(run.id)).state.is_scheduled() for run in runs]

    assert asyncio.run(states()) == [True, False, False, True, True]


def test_a_schedule_keeps_its_zones_clock_over_a_change_to_summer_time():
    due = [last_due(ScheduleSection(), "daily", datetime(2024, 3, day, 12, tzinfo=UTC)) for day in (10, 11)]
    assert [f"{instant.astimezone(UTC):%d %H:%M}" for instant in due] == ["09 23:30", "10 22:30"]


def test_the_servers_log_is_bounded_while_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "LARGEST_LOG", 100)
    with (tmp_path / "server.log").open("a", buffering=1) as log:
        for number in range(1000):
            print(number, file=log)
            server.trim_log(tmp_path)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 210
    assert "999" in "".join(path.read_text() for path in tmp_path.iterdir())
