"""The installed command in processes of its own, with its own Prefect servers."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pytest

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
    theirs = UsersPrefect(tmp_path / "theirs", home / ".volcast" / "prefect" / "prefect.db")
    assert volcast("demo", cwd=tmp_path, **theirs.named_everywhere(tmp_path)).stdout == done.stdout
    assert theirs.is_untouched()


def test_a_server_that_finds_no_room_to_start_names_the_disk_and_keeps_its_database(tmp_path):
    (tmp_path / "volcast.toml").touch()
    said = on_a_full_disk(100_000, "daily", cwd=tmp_path)
    assert f"error: the disk of {tmp_path / '.volcast'} is full" in said
    assert not list(tmp_path.rglob("broken-*"))


def test_text_beyond_ascii_under_the_c_locale(tmp_path, prefect_server):
    def run(*arguments):
        settings = {"LC_ALL": "C", "PYTHONUTF8": "0", "PREFECT_API_URL": prefect_server}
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


def test_a_killed_backtest_resumes(tmp_path, prefect_server):
    for seed in range(6):
        daily_prices(1500, seed, "2000-01-03").to_csv(tmp_path / f"s{seed}.csv", index=False)
    served = {**os.environ, "PREFECT_API_URL": prefect_server}
    subprocess.run([BIN / "volcast", "ingest", "s*.csv"], cwd=tmp_path, env=served, check=True)
    command = [BIN / "volcast", "backtest", "--models", "garch", "--refit-every", "1", "--horizons", "1"]
    checkpoints = tmp_path / ".volcast" / "checkpoints"
    with subprocess.Popen(command, cwd=tmp_path, env=served) as process:
        while len(list(checkpoints.glob("*"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert query(tmp_path, "SELECT count(*) FROM backtest_forecasts") == [(0,)]

    again = subprocess.run(command, cwd=tmp_path, env=served, capture_output=True, text=True, check=True)
    assert "resumed" in again.stderr
    assert query(tmp_path, "SELECT count(*) FROM backtest_forecasts") == [(6 * 1249,)]
    statuses = query(tmp_path, "SELECT status FROM runs WHERE flow = 'backtest' ORDER BY started_at")
    assert statuses == [("interrupted",), ("completed",)]
    assert not list(checkpoints.iterdir())
