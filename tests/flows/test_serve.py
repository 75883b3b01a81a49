"""`volcast serve` in real processes, on 127.0.0.1 only."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import duckdb
import httpx
import psutil
import pytest

from tests.flows.listener import SECRET, listening
from tests.flows.prefect_api import Api, wait_for
from tests.flows.test_processes import on_a_full_disk
from tests.flows.users_prefect import UsersPrefect
from tests.simulated import daily_prices

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
USER, PASSWORD = "operator", "correct-horse"
NEVER = "0 0 29 2 *"


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Served:
    """A home with a feed, a webhook and a password."""

    def __init__(self, home, feed, hook):
        self.home, self.feed, self.hook, self.process = home, feed, hook, None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Api(base_url=f"{self.url}/api", auth=(USER, PASSWORD), trust_env=False, timeout=120)
        feed.prices = daily_prices(150).to_csv(index=False)
        self.configure(NEVER)

    def configure(self, cron):
        (self.home / "volcast.toml").write_text(
            f"""models = ["ewma"]
            risk.enabled = false
            monitor.live = false
            schedule = {{daily = "{cron}", monthly = "{NEVER}", timezone = "Asia/Tokyo"}}
            notify.webhook = "${{HOOK}}"
            feeds = [{{url = "{self.feed.url}/abc.csv", symbol = "ABC", timeout_seconds = 3600}}]"""
        )

    def start(self, **settings):
        secrets = {"PREFECT_SERVER_API_AUTH_STRING": f"{USER}:{PASSWORD}", "HOOK": self.hook.webhook}
        command = [BIN / "volcast", "serve", "--port", str(self.port)]
        with (self.home / "serve.log").open("w") as log:
            settings = CLEAN | secrets | settings
            self.process = subprocess.Popen(command, cwd=self.home, env=settings, stderr=log)
        wait_for(lambda: "serving" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def log(self):
        return (self.home / "serve.log").read_text()

    def family(self, part=""):
        found = []
        for process in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                found += [process] if part in " ".join(process.cmdline()) else []
        return found

    def end(self, number, victim=None):
        """The exit code, once every process that `serve` had started is gone."""
        family = self.family()
        assert len(family) >= 2
        (victim or self.process).send_signal(number)
        code = self.process.wait(180)
        wait_for(lambda: not any(map(is_alive, family)), seconds=30)
        assert "Traceback" not in self.log()
        return code

    def command(self, *arguments, **settings):
        command = [BIN / "volcast", *arguments]
        return subprocess.run(command, cwd=self.home, env=CLEAN | settings, capture_output=True, text=True)

    def trigger(self, **parameters):
        deployment = self.api.get("/deployments/name/daily/volcast").json()["id"]
        reply = self.api.post(f"/deployments/{deployment}/create_flow_run", json={"parameters": parameters})
        return reply.raise_for_status().json()["id"]

    def hang_in_a_run(self, begin):
        self.feed.answering.clear()
        pulls = self.feed.pulls
        begun = begin()
        wait_for(lambda: self.feed.pulls > pulls)
        return begun

    def flow_run(self, run_id):
        return self.api.get(f"/flow_runs/{run_id}").json()

    def query(self, sql):
        if not (self.home / "warehouse.duckdb").exists():
            return []
        with duckdb.connect(self.home / "warehouse.duckdb", read_only=True) as connection:
            return connection.execute(sql).fetchall()

    def completed(self):
        rows = self.query("SELECT run_id FROM runs WHERE status = 'completed' ORDER BY started_at")
        return [run_id for (run_id,) in rows]


@pytest.fixture
def served(tmp_path):
    home = tmp_path / "a%20b"  # which stays a name, also in the URL of Prefect's database
    home.mkdir()
    with listening() as feed, listening() as hook:
        served = Served(home, feed, hook)
        yield served
        served.api.close()
        if served.process:
            served.process.kill()
            served.process.wait()


def test_schedules_and_runs_by_hand_behind_a_password(served):
    served.configure("* * * * *")
    served.start()
    first = wait_for(served.completed)[0]
    assert served.flow_run(first)["auto_scheduled"]
    deployments = served.api.post("/deployments/filter").json()
    for deployment in deployments:
        served.api.post(f"/deployments/{deployment['id']}/pause_deployment")
        parameters = deployment["parameter_openapi_schema"]["properties"].values()
        assert all(it["description"] and it.keys() & {"type", "anyOf", "$ref"} for it in parameters)
    schedules = [it["schedule"] for deployment in deployments for it in deployment["schedules"]]
    assert sorted((it["cron"], it["timezone"]) for it in schedules) == [
        ("* * * * *", "Asia/Tokyo"),
        (NEVER, "Asia/Tokyo"),
    ]
    with pytest.raises(httpx.HTTPStatusError):
        served.trigger(since=["no date"])

    assert "<html" in httpx.get(served.url, trust_env=False, follow_redirects=True).text
    for auth in (None, (USER, "wrong")):
        assert httpx.post(f"{served.url}/api/flows/filter", auth=auth, trust_env=False).status_code == 401
    assert (served.home / ".volcast" / "server_password").stat().st_mode & 0o777 == 0o600
    by_hand = served.command("daily", "--as-of", "2015-07-01")
    assert (by_hand.returncode, "starting Prefect" in by_hand.stderr) == (0, False), by_hand.stderr
    [(run_id,)] = served.query("SELECT run_id FROM runs WHERE parameters LIKE '%2015-07-01%'")
    assert served.flow_run(run_id)["state_type"] == "COMPLETED"
    stranger = served.command("ingest", "serve.log", "--home", "other", PREFECT_API_URL=f"{served.url}/api")
    assert (stranger.returncode, "wants its password" in stranger.stderr) == (1, True), stranger.stderr
    assert "already" in served.command("serve").stderr

    assert served.end(signal.SIGTERM) == 0
    assert served.hook.posts == []
    assert not list((served.home / ".volcast").glob("server_*"))


def test_killed_runs_and_broken_settings_are_reported_and_a_run_can_be_stopped(served):
    served.start()
    killed = served.hang_in_a_run(served.trigger)
    [engine] = served.family("prefect.engine")
    engine.kill()
    [post] = wait_for(lambda: served.hook.posts)
    assert (post["flow"], post["status"], post["run_id"]) == ("daily", "crashed", killed)

    (served.home / "volcast.toml").write_text("models = [")
    served.trigger()
    [post] = wait_for(lambda: served.hook.posts[1:])
    assert post["status"] == "failed"
    assert "volcast.toml" in post["text"]
    assert post["problems"][0] in served.log()

    served.configure(NEVER)
    served.hang_in_a_run(served.trigger)
    assert served.end(signal.SIGINT) == 0
    assert served.query("SELECT status, message FROM runs ORDER BY started_at") == [
        ("interrupted", None),
        ("failed", "stopped by a signal"),
    ]
    files = [path for path in served.home.rglob("*") if path.is_file() and "prefect-ui" not in path.parts]
    assert [path for path in files if SECRET.encode() in path.read_bytes()] == []


def test_after_kill_9_a_new_serve_catches_up_once_and_forgets_only_its_own_old_runs(served, tmp_path):
    served.start()
    served.trigger(as_of="2015-07-21")
    wait_for(served.completed)
    old = {"flow_id": served.flow_run(served.completed()[0])["flow_id"]}
    old = served.api.post("/flow_runs/", json=old | {"state": {"type": "COMPLETED"}}).json()["id"]
    abandoned = served.hang_in_a_run(served.trigger)
    assert served.end(signal.SIGKILL) == -signal.SIGKILL
    status = served.command("status")
    assert (status.returncode, "has died" in status.stderr, "was killed" in status.stderr) == (1, True, True)

    # More than a year passes.
    served.feed.answering.set()
    served.configure("0 0 1 1 *")
    os.utime(served.home / ".volcast" / "first_served", (time.time() - 400 * 86_400,) * 2)
    with sqlite3.connect(served.home / ".volcast" / "prefect" / "prefect.db") as prefect:
        prefect.execute("UPDATE flow_run SET end_time = '2020-01-01 00:00:00.000000' WHERE id = ?", [old])
    theirs = UsersPrefect(tmp_path / "theirs", served.home / ".volcast" / "prefect" / "prefect.db")
    served.start(**theirs.named_everywhere(served.home))
    [caught_up] = wait_for(lambda: served.completed()[1:])
    assert served.flow_run(caught_up)["tags"] == ["catch-up"]
    origins = served.query("SELECT DISTINCT day(origin_date) FROM forecasts ORDER BY 1")
    assert origins == [(day,) for day in (21, 22, 23, 24, 27, 28, 29)]
    assert served.flow_run(abandoned)["state_type"] == "CRASHED"
    assert [post["run_id"] for post in served.hook.posts] == [abandoned]
    wait_for(lambda: served.api.get(f"/flow_runs/{old}").status_code == 404)
    assert served.command("status").returncode == 0
    assert served.end(signal.SIGHUP) == 0
    assert theirs.is_untouched()


def test_serve_outlives_a_broken_prefect_database_and_a_full_disk_but_not_its_server(served):
    (served.home / ".volcast" / "prefect").mkdir(parents=True)
    (served.home / ".volcast" / "prefect" / "prefect.db").write_text("half a database" * 100)
    served.start()
    assert "gets a new one" in served.log()
    [server] = served.family("flows.server")

    server.rlimit(psutil.RLIMIT_FSIZE, (1000, 1000))
    [line] = on_a_full_disk(1000, "daily", cwd=served.home, HOOK=served.hook.webhook).splitlines()
    assert line.startswith(f"error: the disk of {served.home / '.volcast'} is full")
    post = served.hook.posts.pop()
    assert (post["flow"], post["status"], "is full" in post["text"]) == ("daily", "failed", True)

    assert served.end(signal.SIGKILL, victim=server) == 1
    assert "the Prefect server has ended" in served.log()
    assert [(post["flow"], post["status"]) for post in served.hook.posts] == [("serve", "failed")]
