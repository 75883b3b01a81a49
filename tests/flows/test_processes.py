"""The installed command in processes of its own, without Prefect and with the home's own server."""

import os
import re
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import duckdb
import pytest

from tests.flows.listener import listening
from tests.flows.users_prefect import UsersPrefect
from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}


def volcast(*arguments, cwd, **settings):
    done = subprocess.run(
        [BIN / "volcast", *arguments],
        cwd=cwd,
        env=CLEAN | settings,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done


def on_a_full_disk(room, *arguments, cwd, **settings):
    """What a command says as it fails, if no file may grow beyond `room` bytes."""
    done = subprocess.run(
        [BIN / "volcast", *arguments],
        cwd=cwd,
        env=CLEAN | settings | {"PYTHONDONTWRITEBYTECODE": "1"},  # Python would keep half a file
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 1, done.stderr
    return done.stderr


def query(home, sql):
    if not (home / "warehouse.duckdb").exists():
        return []
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        return connection.execute(sql).fetchall()


def flow_runs_of(home):
    with closing(sqlite3.connect(home / ".volcast" / "prefect" / "prefect.db")) as prefect:
        return prefect.execute("SELECT id, state_type FROM flow_run").fetchall()


def test_a_command_without_a_server_imports_no_prefect_and_starts_none(tmp_path):
    with listening() as feed:
        feed.prices = daily_prices(150).to_csv(index=False)
        (tmp_path / "volcast.toml").write_text(
            f'models = ["ewma"]\nrisk.enabled = false\nfeeds = [{{url = "{feed.url}/a.csv", symbol = "A"}}]'
        )
        # Every Python process that it starts lists its imports too.
        said = volcast("daily", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1").stderr
    imported = set(re.findall(r"(?m)^import time:.*\| +(\w+)", said))
    assert {"duckdb", "great_expectations"} <= imported
    assert "prefect" not in imported
    assert not (tmp_path / ".volcast" / "prefect").exists()
    assert query(tmp_path, "SELECT DISTINCT symbol FROM forecasts") == [("A",)]


def test_the_setting_starts_the_homes_own_server_for_one_run(tmp_path):
    daily_prices(30).to_csv(tmp_path / "abc.csv", index=False)
    (tmp_path / "volcast.toml").write_text("prefect = true")
    assert "starting Prefect" in volcast("ingest", "abc.csv", cwd=tmp_path).stderr
    [(run_id,)] = query(tmp_path, "SELECT run_id FROM runs")
    assert flow_runs_of(tmp_path) == [(run_id, "COMPLETED")]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, -signal.SIGTERM), (signal.SIGINT, 130)])
def test_a_signal_is_recorded_and_told_without_prefect_too(tmp_path, number, code):
    with listening() as feed, listening() as hook:
        feed.answering.clear()
        (tmp_path / "volcast.toml").write_text(
            f'notify.webhook = "{hook.webhook}"\nfeeds = [{{url = "{feed.url}/a", timeout_seconds = 600}}]'
        )
        with subprocess.Popen(
            [BIN / "volcast", "daily"],
            cwd=tmp_path,
            env=CLEAN,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        ) as process:
            while not feed.pulls and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(number)
    assert process.returncode == code
    assert query(tmp_path, "SELECT status, message FROM runs") == [("failed", "stopped by a signal")]
    assert [(post["status"], post["kinds"]) for post in hook.posts] == [("crashed", ["interrupted"])]


def test_the_demo(tmp_path):
    done = volcast("demo", cwd=tmp_path)
    for words in ("Forecast volatility", "QLIKE", "SIMULATED is simulated", "Try next"):
        assert words in done.stdout
    # How many lines of progress there are depends on the clock.
    assert len([line for line in done.stderr.splitlines() if not line.endswith("symbols done")]) < 30
    assert "Traceback" not in done.stderr
    home = tmp_path / "volcast-demo"
    assert done.stdout.splitlines()[-1] == str(home / "report" / "index.html")
    assert "not market data" in (home / "report" / "symbols" / "SIMULATED.html").read_text("utf-8")
    assert query(home, "SELECT DISTINCT symbol FROM leaderboard ORDER BY 1") == [
        (name,) for name in ("NASDAQ", "SIMULATED", "SP500", "VIX", "WTI")
    ]
    assert query(home, "SELECT symbol FROM symbols WHERE description LIKE 'Simulated%'") == [("SIMULATED",)]
    assert flow_runs_of(home) == query(home, "SELECT run_id, upper(status) FROM runs")
    theirs = UsersPrefect(tmp_path / "theirs", home / ".volcast" / "prefect" / "prefect.db")
    assert volcast("demo", cwd=tmp_path, **theirs.named_everywhere(tmp_path)).stdout == done.stdout
    assert theirs.is_untouched()


def test_a_server_that_finds_no_room_to_start_names_the_disk_and_keeps_its_database(tmp_path):
    (tmp_path / "volcast.toml").touch()
    said = on_a_full_disk(100_000, "daily", "--prefect", cwd=tmp_path)
    assert f"error: the disk of {tmp_path / '.volcast'} is full" in said
    assert not list(tmp_path.rglob("broken-*"))


def test_a_full_disk_is_named_without_prefect(tmp_path):
    (tmp_path / "volcast.toml").touch()
    assert f"error: the disk of {tmp_path} is full" in on_a_full_disk(100_000, "daily", cwd=tmp_path)


def test_text_beyond_ascii_under_the_c_locale(tmp_path):
    def run(*arguments):
        settings = {"LC_ALL": "C", "PYTHONUTF8": "0"}
        return volcast(*arguments, "--home", home, cwd=tmp_path, **settings)

    home = tmp_path / "Zürich"
    home.mkdir()
    settings = 'models = ["ewma"]\nrisk.enabled = false\nmonitor.live = false\n'
    (home / "volcast.toml").write_text(
        settings + 'feeds = [{path = "../日経.csv", settle_seconds = 0}]', "utf-8"
    )
    daily_prices(150).to_csv(tmp_path / "日経.csv", index=False)
    done = run("daily")
    assert "\n日経 " in done.stdout
    assert f"report: {home}/report/index.html" in done.stderr
    assert "日経" in (home / "report" / "index.html").read_text("utf-8")
    assert (
        run("sql", "SELECT symbol FROM symbols WHERE symbol = '日経'", "--format", "csv").stdout
        == "symbol\n日経\n"
    )
    assert (
        str(tmp_path / "é" / "symbols.csv")
        in run("export", "é", "--tables", "symbols", "--format", "csv").stdout
    )
    assert "日経" in (tmp_path / "é" / "symbols.csv").read_text("utf-8")


def test_a_killed_backtest_resumes(tmp_path):
    for seed in range(6):
        daily_prices(1500, seed, "2000-01-03").to_csv(tmp_path / f"s{seed}.csv", index=False)
    subprocess.run([BIN / "volcast", "ingest", "s*.csv"], cwd=tmp_path, env=CLEAN, check=True)
    command = [BIN / "volcast", "backtest", "--models", "garch", "--refit-every", "1", "--horizons", "1"]
    checkpoints = tmp_path / ".volcast" / "checkpoints"
    with subprocess.Popen(command, cwd=tmp_path, env=CLEAN) as process:
        while len(list(checkpoints.glob("*"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert query(tmp_path, "SELECT count(*) FROM backtest_forecasts") == [(0,)]

    again = subprocess.run(command, cwd=tmp_path, env=CLEAN, capture_output=True, text=True, check=True)
    assert "resumed" in again.stderr
    assert query(tmp_path, "SELECT count(*) FROM backtest_forecasts") == [(6 * 1249,)]
    statuses = query(tmp_path, "SELECT status FROM runs WHERE flow = 'backtest' ORDER BY started_at")
    assert statuses == [("interrupted",), ("completed",)]
    assert not list(checkpoints.iterdir())
