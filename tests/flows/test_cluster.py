"""Flows on real Dask clusters, of processes on loopback. All prices are simulated."""

import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import closing
from functools import partial
from urllib.parse import urlsplit

import psutil
import pytest

from flows.config import RunnerSettings
from flows.execution import workers_for
from tasks.core.validation import Findings
from tasks.core.workers import ClusterError, ClusterLost, Tracker, WorkerDied
from tasks.forecasting.evaluate import Evaluate
from tests.dask_cluster import WITHOUT_VOLCAST, DaskCluster, wait_until
from tests.flows.prefect_api import parents
from tests.simulated import daily_prices, sessions_of_bars
from tests.simulated_chains import chain

pytestmark = pytest.mark.slow

SETTINGS = """
models = ["ewma", "garch"]
horizons = [1, 5]

[portfolio.pair]
weights = { S0 = 0.5, S1 = 0.5 }

[pricing]
symbols = ["S0"]
models = ["garch"]
paths = 2000
months = [1]
"""
OLD_VOLCAST = "import tasks.core.remote; tasks.core.remote.SOFTWARE['Volcast'] = '0.0.1'"


@pytest.fixture
def cluster(tmp_path_factory):
    with closing(DaskCluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


def with_data(home, settings):
    home.configure(settings + SETTINGS)
    files = [home.file(f"s{seed}.csv", daily_prices(320, seed)) for seed in range(4)]
    home("ingest", *files, home.file("bars.csv", sessions_of_bars(30, minutes=5)), "--calendar", "XNYS")
    home("ingest", home.file("chain.csv", chain("2016-02-01").assign(symbol="S1")))
    return home


def results(home):
    """Table by table, without the ids of runs and the times at which they stored."""
    found = {}
    for table in home.sql("SELECT table_name FROM duckdb_tables()").table_name:
        if table not in ("runs", "source_files", "schema_migrations"):
            columns = "COLUMNS(lambda name: name NOT SIMILAR TO '.*run_id|.*_at')"
            found[table] = home.sql(f"SELECT {columns} FROM {table} ORDER BY ALL").to_csv()
    return found


def assert_same_results(home, other):
    found, expected = results(home), results(other)
    assert [table for table in expected if found[table] != expected[table]] == []


def finished(cluster, *workers):
    return {key.rpartition("-")[0] for worker in workers for key in cluster.journal(worker, "memory")}


def test_two_workers_give_the_results_of_threads_also_when_one_is_killed(new_home, cluster, monkeypatch):
    cluster.add_workers("first", "second")
    threaded = with_data(new_home("threaded"), "workers = 1\n")
    spread = with_data(new_home("spread"), cluster.settings)
    for flow in (["daily", "--as-of", "2016-03-01"], ["monthly"]):
        for home in (threaded, spread):
            home(*flow)
        assert_same_results(spread, threaded)
    for worker in cluster.workers:
        assert "backtest-batch" in finished(cluster, worker)
    assert {"chains-batch", "pricing-batch", "portfolio-batch"} <= finished(cluster, *cluster.workers)

    cluster.doom("second", "backtest-batch")
    for home in (threaded, spread):
        home("backtest", "--refit-every", "10")
    assert cluster.workers["second"].poll() == -signal.SIGKILL
    assert cluster.journal("second", "executing")[-1] in cluster.journal("first", "memory")
    assert_same_results(spread, threaded)
    assert spread.value("SELECT count(DISTINCT (backtest_id, symbol)) FROM backtest_forecasts") == 10

    for home in (threaded, spread):
        with monkeypatch.context() as broken:
            broken.setattr(Evaluate, "plan", None)
            home("backtest", "--symbols", "S0", "--refit-every", "20", expect=1)
        assert "resumed, with 2 finished" in home("backtest", "--symbols", "S0", "--refit-every", "20").err
    assert_same_results(spread, threaded)

    for worker in cluster.workers:
        journal = "\n".join(cluster.journal(worker))
        assert "volmodels" in journal  # it does see files
        assert str(spread.path.parent) not in journal  # the home and the input files


@pytest.mark.parametrize("is_tracked", [False, True], ids=["without Prefect", "with Prefect"])
def test_a_batch_whose_worker_died_is_retried(home, tmp_path_factory, monkeypatch, request, is_tracked):
    api = request.getfixturevalue("api") if is_tracked else None
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")  # or Dask would try again itself
    with closing(DaskCluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.add_workers("first", "second")
        home.configure(cluster.settings + "retry_seconds = 1")
        for name in cluster.workers:
            cluster.doom(name, "measure-batch")

        def spare_the_other(tracker, error, attempt, usual=Tracker.retry_delay):
            for doom in cluster.folder.glob("*.dies-on-*"):
                doom.unlink()
            return usual(tracker, error, attempt)

        monkeypatch.setattr(Tracker, "retry_delay", spare_the_other)
        said = home("ingest", home.file("abc.csv", daily_prices(50))).err
        assert {worker.poll() for worker in cluster.workers.values()} == {None, -signal.SIGKILL}
    assert said.count("trying again in 1 s") == 1
    assert len(home.sql("FROM daily_measures")) >= 49
    if api:
        run_id = home.value("SELECT run_id FROM runs")
        tasks = api.task_runs(run_id, until="publish-chains")
        [stage], [batch] = tasks["measure"], tasks["measure-batch"]
        assert parents(batch) == [stage["id"]]
        assert api.states("task", batch["id"])[-3:] == ["AwaitingRetry", "Retrying", "Completed"]
        assert (stage["state_name"], stage["run_count"], api.flow_run(run_id)["run_count"]) == (
            "Completed",
            1,
            1,
        )
        for worker in cluster.workers:
            addresses = "\n".join(cluster.journal(worker, "socket.connect"))
            assert f", {urlsplit(cluster.address).port})" in addresses
            assert f", {api.base_url.port})" not in addresses


def test_a_script_gets_local_processes_and_leaves_none(new_home, monkeypatch):
    # Prefect gives its temporary server 20 s to start, which is too little on a busy machine.
    monkeypatch.setenv("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
    threaded, spread = new_home("threaded"), new_home("spread")
    threaded("ingest", prices := threaded.file("abc.csv", daily_prices(50)))
    spread.configure('runner = "dask"\nworkers = 2')
    call = f"ingest([{str(prices)!r}], home={str(spread.path)!r})"
    script = spread.file("script.py", f"from flows.pipeline import ingest\n{call}")
    with psutil.Popen([sys.executable, script], stderr=subprocess.PIPE, text=True) as process:
        said = next(line for line in process.stderr if "computing on" in line)
        children = process.children(recursive=True)
        sockets = [each for member in (process, *children) for each in member.net_connections()]
        listening = {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}
        rest = process.stderr.read()
    assert process.returncode == 0, rest
    assert "2 threads of the local Dask cluster" in said
    assert listening == {"127.0.0.1"}
    _, alive = psutil.wait_procs(children, timeout=60)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    assert_same_results(spread, threaded)


@pytest.mark.parametrize("is_listening", [False, True])
def test_a_scheduler_that_does_not_answer_fails_the_run_and_is_recorded(home, is_listening):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if is_listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        home.configure(
            f'runner = "dask"\nscheduler_address = "{address}"\ncluster_timeout = 1\nretry_seconds = 0'
        )
        said = home("daily", expect=1).err
    assert f"error: cannot connect to the Dask cluster at {address}" in said
    assert said.count("trying again") == 2
    assert home.value("SELECT status FROM runs") == "failed"


def connected(cluster, timeout=60):
    return workers_for(RunnerSettings(**tomllib.loads(cluster.settings), cluster_timeout=timeout))


def submit(workers):
    return workers.submit("evaluate-batch", partial(Evaluate.compute, [], Findings()), Tracker("test"))


def compute_something(workers):
    return workers.result(submit(workers))


def test_a_cluster_without_workers_is_refused(cluster):
    with pytest.raises(ClusterError, match="no worker for 3 s"), connected(cluster, timeout=3):
        pass


@pytest.mark.parametrize(
    ("preload", "fault"),
    [(WITHOUT_VOLCAST, "cannot import Volcast"), (OLD_VOLCAST, "has Volcast 0.0.1, but")],
)
def test_a_worker_with_other_software_is_refused_whenever_it_joins(cluster, preload, fault):
    cluster.add_workers("sound")
    with connected(cluster) as workers:
        cluster.add_workers("unfit", preload=preload)
        with pytest.raises(ClusterError, match=f"the worker tcp://127.0.0.1.* {fault}"), connected(cluster):
            pass
        cluster.workers["sound"].kill()
        with pytest.raises(ClusterError, match=fault) as raised:
            compute_something(workers)
        assert not isinstance(raised.value, ClusterLost | WorkerDied)


@pytest.mark.parametrize(
    ("victim", "how", "message"),
    [
        ("only", signal.SIGKILL, "no worker for 5 s"),
        ("scheduler", signal.SIGKILL, "no longer answers"),
        ("scheduler", signal.SIGSTOP, "no longer answers"),
    ],
)
def test_a_cluster_that_is_lost_in_mid_batch_is_an_error(cluster, victim, how, message):
    cluster.add_workers("only")
    with connected(cluster, timeout=5) as workers:
        cluster.doom("only", "evaluate-batch", signal.SIGSTOP)
        future = submit(workers)
        wait_until(lambda: "evaluate-batch" in cluster.journal("only", "executing")[-1])
        cluster.workers.get(victim, cluster.scheduler).send_signal(how)
        with pytest.raises(ClusterLost, match=message):
            workers.result(future)
