"""What a real Prefect server gets to know of a run. Where both ways of running must agree, both are run."""

import json
import threading
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from tasks.core.workers import ClusterLost
from tasks.data.chains.chains import Chains
from tasks.data.measure.measure import Measure
from tests.docs.pages import blocks, read
from tests.flows.prefect_api import parents, wait_for
from tests.flows.test_parts import DAILY_STAGES
from tests.flows.test_timeout import PATIENCE, assert_failed_as_timeout, limited
from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

CHEAP = 'models = ["ewma"]\nhorizons = [1]\nrisk.enabled = false\nreport.enabled = false\nworkers = 2\n'
MATERIALISED, PUBLISHED = "prefect.asset.materialization.succeeded", "volcast.warehouse.published"


@pytest.fixture(params=["without Prefect", "with Prefect"])
def api_or_none(request):
    return request.getfixturevalue("api") if request.param == "with Prefect" else None


def last_run(home):
    return home.value("SELECT run_id FROM runs ORDER BY run_number DESC")


def claims(api, run_id):
    return [event for event in api.events(run_id) if event["event"] in (MATERIALISED, PUBLISHED)]


def test_a_run_shows_its_stages_batches_tables_and_event_and_is_recorded_as_without_prefect(
    home, new_home, request
):
    files = [home.file(f"{name}.csv", daily_prices(150, seed)) for seed, name in enumerate("ab")]
    plain = new_home("plain")
    for each in (plain, home):
        each.configure(CHEAP)
        api = request.getfixturevalue("api") if each is home else None
        each("run", *files)
    record = """SELECT * EXCLUDE (run_id, started_at, finished_at)
                REPLACE (json_merge_patch(parameters, '{"home": null}') AS parameters) FROM runs"""
    pd.testing.assert_frame_equal(home.sql(record), plain.sql(record))

    run_id = last_run(home)
    tasks = api.task_runs(run_id, until="publish-freshness")
    assert [
        name for name in tasks if not name.endswith("-batch") and not name.startswith("publish-")
    ] == DAILY_STAGES
    assert {run["state_name"] for runs in tasks.values() for run in runs} == {"Completed"}
    for name in ("measure", "forecast"):
        [stage] = tasks[name]
        assert parents(stage) == []
        assert [parents(batch) for batch in tasks[f"{name}-batch"]] == [[stage["id"]]] * 2

    events, warehouse = claims(api, run_id), f"duckdb://{home.path}/warehouse.duckdb"
    upstream = {
        event["resource"]["prefect.resource.id"].removeprefix(f"{warehouse}/"): {
            related["prefect.resource.id"].removeprefix(f"{warehouse}/")
            for related in event["related"]
            if related["prefect.resource.role"] == "asset"
        }
        for event in events
        if event["event"] == MATERIALISED
    }
    assert {"daily_prices", "daily_measures", "forecasts"} <= upstream.keys()
    assert upstream.keys() <= set(home.sql("FROM duckdb_tables()").table_name)
    assert "daily_prices" in upstream["daily_measures"]
    assert "daily_measures" in upstream["forecasts"]
    [published] = [event for event in events if event["event"] == PUBLISHED]
    facts = {"home": str(home.path), "flow": "daily", "status": "completed", "run_id": run_id, "symbols": 2}
    assert published["payload"] == facts

    wanted = {"artifacts": {"flow_run_id": {"any_": [run_id]}, "key": {"any_": ["forecasts"]}}}
    [artifact] = api.post("/artifacts/filter", json=wanted).json()
    volatilities = home.sql("FROM latest_forecasts ORDER BY symbol").volatility.tolist()
    assert [row["1d"] for row in json.loads(artifact["data"])] == pytest.approx(volatilities, abs=1e-4)


def test_a_bug_is_not_retried_and_its_run_claims_no_table(home, hook, api_or_none, monkeypatch):
    calls = []

    def fail(*_):
        calls.append(1)
        raise ConnectionError(
            "the scheduler no longer answers, and a worker died"
        )  # the words count for nothing

    monkeypatch.setattr(Measure, "compute", fail)
    home("ingest", home.file("abc.csv", daily_prices(30)), expect=1)
    assert (len(calls), len(hook.posts), len(home.sql("FROM daily_prices"))) == (1, 1, 0)
    if api := api_or_none:
        tasks = api.task_runs(last_run(home), until="measure-batch")
        states = {name: run["state_name"] for name, [run] in tasks.items() if name != "screen-batch"}
        assert states == {"ingest": "Completed", "measure": "Failed", "measure-batch": "Failed"}
        assert api.events(last_run(home))
        assert claims(api, last_run(home)) == []


def test_a_bad_file_is_not_retried_and_the_others_are_announced(new_home, api):
    home = new_home("50% of R&D")  # Prefect takes none of these signs in a key
    home("ingest", home.file("abc.csv", daily_prices(30)), home.file("bad.csv", "no prices"), expect=1)
    assert api.states("flow", last_run(home)) == ["Pending", "Running", "Failed"]
    [published] = [event["payload"] for event in claims(api, last_run(home)) if event["event"] == PUBLISHED]
    assert (published["home"], published["status"], published["symbols"]) == (str(home.path), "partial", 1)


@pytest.mark.parametrize("faults", [2, 3])
def test_a_run_that_loses_its_cluster_starts_again_with_back_off(
    home, new_home, hook, api_or_none, monkeypatch, faults
):
    prices, attempts, plan = home.file("abc.csv", daily_prices(30)), [], Chains.plan

    def lose_the_cluster(stage, run):
        attempts.append(pd.Timestamp.now())
        if len(attempts) <= faults:
            raise ClusterLost("gone")
        return plan(stage, run)

    monkeypatch.setattr(Chains, "plan", lose_the_cluster)  # after ingest and measure have stored
    home.configure("retry_seconds = 1")
    said = home("ingest", prices, expect=faults - 2).err
    assert [line[-3:] for line in said.splitlines() if "trying again" in line] == ["1 s", "2 s"]
    assert len(attempts) == 3
    assert (pd.Series(attempts).diff()[1:].dt.total_seconds() >= [1, 2]).all()
    status, rows, posts = ("completed", 30, 0) if faults == 2 else ("failed", 0, 1)
    assert home.sql("FROM runs").status.tolist() == [status]
    assert (len(home.sql("FROM daily_prices")), len(hook.posts)) == (rows, posts)
    checks = home.sql("FROM quality_checks")
    assert len(checks) and not checks.duplicated(["stage", "symbol", "expectation", "severity"]).any()
    if api := api_or_none:
        assert api.states("flow", last_run(home)).count("AwaitingRetry") == 2
        flow_run = api.flow_run(last_run(home))
        assert (flow_run["run_count"], flow_run["state_name"].lower()) == (3, status)


def test_a_hung_run_is_timed_out(home, hook, api, monkeypatch):
    has_begun, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(Measure, "compute", lambda *_: has_begun.set() or may_end.wait())
    try:
        home("ingest", limited(home, PATIENCE), expect=1)
    finally:
        may_end.set()
    assert has_begun.is_set()
    assert_failed_as_timeout(home, hook)
    assert api.states("flow", last_run(home)) == ["Pending", "Running", "TimedOut"]


def test_the_manuals_automation_runs_after_daily_alone(home, api, monkeypatch):
    [example] = blocks(read("operations.md"), "python")
    monkeypatch.chdir(home.file("manuals_example.py", example.code).parent)
    monkeypatch.syspath_prepend(home.path.parent)
    names = vars(import_module("manuals_example"))
    export, trigger = names["export_forecasts"], names["after_daily"]
    deployment = export.to_deployment("export", triggers=[trigger]).apply()

    def triggered():
        wanted = {"deployments": {"id": {"any_": [str(deployment)]}}}
        return [run["parameters"] for run in api.post("/flow_runs/filter", json=wanted).json()]

    try:
        home.configure(CHEAP)
        home("ingest", home.file("abc.csv", daily_prices(150)))
        home("daily")
        [parameters] = wait_for(triggered, 120)
    finally:
        api.delete(f"/deployments/{deployment}")
    assert parameters == {"home": str(home.path), "run_id": last_run(home)}
    export(**parameters)
    exported = pd.read_csv(Path(home.path, f"forecasts-{last_run(home)}.csv"))
    assert exported.volatility.tolist() == pytest.approx(
        home.sql("FROM latest_forecasts").volatility.tolist()
    )
