"""The installed command in processes of its own, with its own Prefect servers."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import httpx
import pytest

from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}


def volcast(*arguments, cwd):
    done = subprocess.run(
        [BIN / "volcast", *arguments], cwd=cwd, env=CLEAN, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done


def query(home, sql):
    if not (home / "warehouse.duckdb").exists():
        return []
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchall()


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(1)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def serve(tmp_path, port):
    started = []

    def serve():
        with (tmp_path / "serve.log").open("w") as log:
            started.append(
                subprocess.Popen(
                    [BIN / "volcast", "serve", "--port", str(port)], cwd=tmp_path, env=CLEAN, stderr=log
                )
            )
        wait_for(lambda: "serving" in (tmp_path / "serve.log").read_text() or started[0].poll() is not None)
        assert is_listening(port), (tmp_path / "serve.log").read_text()
        return started[0]

    yield serve
    for process in started:
        process.kill()
        process.wait()


def test_the_demo(tmp_path):
    done = volcast("demo", cwd=tmp_path)
    for words in ("Forecast volatility", "QLIKE", "SIMULATED is simulated", "Try next"):
        assert words in done.stdout
    # How many lines of progress there are depends on the clock.
    assert len([line for line in done.stderr.splitlines() if not line.endswith("symbols done")]) < 30
    assert "Traceback" not in done.stderr
    home = tmp_path / "volcast-demo"
    assert query(home, "SELECT DISTINCT symbol FROM leaderboard ORDER BY 1") == [
        (name,) for name in ("NASDAQ", "SIMULATED", "SP500", "VIX", "WTI")
    ]
    assert query(home, "SELECT symbol FROM symbols WHERE description LIKE 'Simulated%'") == [("SIMULATED",)]
    assert volcast("demo", cwd=tmp_path).stdout == done.stdout


def test_a_killed_backtest_resumes(tmp_path, prefect_server):
    for seed in range(6):
        daily_prices(1500, seed, "2000-01-03").to_csv(tmp_path / f"s{seed}.csv", index=False)
    served = {**os.environ, "PREFECT_API_URL": prefect_server}
    subprocess.run([BIN / "volcast", "ingest", "s*.csv"], cwd=tmp_path, env=served, check=True)
    command = [BIN / "volcast", "backtest", "--models", "garch", "--refit-every", "1", "--horizons", "1"]
    checkpoints = tmp_path / ".volcast" / "checkpoints"
    with subprocess.Popen(command, cwd=tmp_path, env=served) as process:
        while len(list(checkpoints.glob("*/*"))) < 4 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert query(tmp_path, "SELECT count(*) FROM backtest_forecasts") == [(0,)]

    again = subprocess.run(command, cwd=tmp_path, env=served, capture_output=True, text=True, check=True)
    assert "resumed" in again.stderr
    assert query(tmp_path, "SELECT count(*) FROM backtest_forecasts") == [(6 * 1249,)]
    statuses = query(tmp_path, "SELECT status FROM runs WHERE flow = 'backtest' ORDER BY started_at")
    assert statuses == [("interrupted",), ("completed",)]
    assert not list(checkpoints.iterdir())


def test_serve_fires_a_schedule_and_takes_runs_by_hand(tmp_path, port, serve):
    daily_prices(300).to_csv(tmp_path / "abc.csv", index=False)
    (tmp_path / "volcast.toml").write_text(
        'models = ["ewma"]\n[schedule]\ndaily = "* * * * *"\n[[feeds]]\npath = "abc.csv"'
    )
    process, api = serve(), f"http://127.0.0.1:{port}/api"

    def completed(flow):
        return query(tmp_path, f"SELECT run_id FROM runs WHERE flow = '{flow}' AND status = 'completed'")

    def flow_run(flow):
        return httpx.get(f"{api}/flow_runs/{completed(flow)[0][0]}", trust_env=False).json()

    wait_for(lambda: completed("daily"))
    assert flow_run("daily")["auto_scheduled"]
    assert query(tmp_path, "SELECT count(*) FROM latest_forecasts") == [(6,)]
    assert "<html" in httpx.get(f"http://127.0.0.1:{port}", trust_env=False, follow_redirects=True).text
    deployments = httpx.post(f"{api}/deployments/filter", trust_env=False).json()
    assert sorted(len(deployment["schedules"]) for deployment in deployments) == [0, 0, 0, 1, 1]

    trigger = [BIN / "prefect", "deployment", "run", "monthly/volcast", "--param", "as_of=2016-02-10"]
    subprocess.run(trigger, env={**os.environ, "PREFECT_API_URL": api}, check=True, capture_output=True)
    wait_for(lambda: completed("monthly"))
    assert not flow_run("monthly")["auto_scheduled"]
    assert query(tmp_path, "SELECT through_date::VARCHAR FROM backtests") == [("2016-02-10",)]

    assert "starting Prefect" not in volcast("backtest", cwd=tmp_path).stderr
    assert flow_run("backtest")["state_type"] == "COMPLETED"

    process.send_signal(signal.SIGTERM)
    assert process.wait(120) == 0
    assert not is_listening(port)


def test_the_server_ends_when_its_command_is_killed(port, serve):
    serve().kill()
    wait_for(lambda: not is_listening(port), seconds=30)
