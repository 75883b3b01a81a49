"""Runs that hang, wherever they can. Those that must end their process get one of their own."""

import json
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from filelock import FileLock

from flows import timeout
from flows.timeout import RunTimeout, time_limit
from tasks.data.measure.measure import Measure
from tests.flows.listener import listening
from tests.simulated import daily_prices
from warehouse.layout import Layout

SECOND = 1 / 3600
#: Seconds in which even a busy machine reaches the place where the run hangs.
PATIENCE = 15
HANGING_COMMAND = """
import sys, great_expectations, numba
from flows import timeout
from flows.definitions import Measure
from volcast.cli.main import main

@numba.njit("float64(float64)", nogil={nogil})
def spin(x):
    while x < 2:
        x = x * x
    return x

def hang(*_):
    open("hanging", "w").close()
    spin(0.5)

timeout.GRACE_SECONDS = {grace}
Measure.{method} = staticmethod(hang)
sys.exit(main(["ingest", "abc.csv", "--home", "home"]))
"""


def limited(home, seconds):
    home.configure(f"timeout_hours = {seconds * SECOND}")
    return home.file("abc.csv", daily_prices(30))


def assert_failed_as_timeout(home, hook):
    [run] = home.sql("FROM runs").itertuples()
    assert (run.status, [problem["kind"] for problem in json.loads(run.problems)]) == ("failed", ["timeout"])
    assert home.sql("FROM daily_prices").empty
    with FileLock(Layout(home.path).writer_lock, blocking=False):
        pass
    [post] = hook.posts
    assert (post["status"], post["kinds"], post["run_id"]) == ("failed", ["timeout"], run.run_id)
    assert "timeout_hours" in home("status", expect=1).err


def test_code_that_catches_the_interruption_is_interrupted_again(monkeypatch):
    monkeypatch.setattr(timeout, "SECONDS_BETWEEN_INTERRUPTIONS", 0.1)
    before, began = signal.getsignal(signal.SIGUSR1), time.monotonic()
    with pytest.raises(RunTimeout), time_limit(0.1 * SECOND):
        try:
            time.sleep(100)
        except BaseException:
            time.sleep(100)
    assert time.monotonic() - began < 50
    assert signal.getsignal(signal.SIGUSR1) == before


def test_code_that_ends_in_time_is_left_alone():
    with pytest.raises(ZeroDivisionError), time_limit(1):
        _ = 1 / 0
    assert "volcast-timeout" not in [thread.name for thread in threading.enumerate()]


def test_the_limit_holds_off_the_main_thread():
    def loop():
        with time_limit(0.1 * SECOND):
            for _ in range(10_000):
                time.sleep(0.01)

    began = time.monotonic()
    with ThreadPoolExecutor(1) as thread, pytest.raises(RunTimeout):
        thread.submit(loop).result()
    assert time.monotonic() - began < 50


@pytest.mark.slow
def test_a_query_that_does_not_end(home, hook, monkeypatch):
    begun = []

    def query(stage, run):
        begun.append(len(run.db.frame("FROM daily_prices")))
        run.db.execute("SELECT max(hash(i)) FROM range(1_000_000_000_000_000) AS t(i)").fetchall()

    monkeypatch.setattr(Measure, "plan", query)
    assert "timeout_hours" in home("ingest", limited(home, PATIENCE), expect=1).err
    assert begun == [30]
    assert_failed_as_timeout(home, hook)


@pytest.mark.slow
def test_a_feed_that_does_not_answer(home, hook):
    with listening() as feed:
        feed.answering.clear()
        source = f'{{url = "{feed.url}/abc.csv", symbol = "ABC", timeout_seconds = 3600}}'
        home.configure(f"timeout_hours = {PATIENCE * SECOND}\nreport.enabled = false\nfeeds = [{source}]")
        home("daily", expect=1)
        assert feed.pulls == 1
    assert_failed_as_timeout(home, hook)


def test_a_run_that_never_gets_the_lock(home, hook):
    Layout(home.path).state.mkdir()
    with FileLock(Layout(home.path).writer_lock):
        assert "waiting for another run" in home("ingest", limited(home, 2), expect=1).err
    assert [post["kinds"] for post in hook.posts] == [["timeout"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "nogil", "grace", "code"),
    [("compute", True, 60, 1), ("plan", True, 1, -signal.SIGKILL), ("compute", False, 1, -signal.SIGKILL)],
    ids=["on a worker", "on the flow's thread", "holding Python's lock"],
)
def test_a_kernel_that_does_not_end(home, hook, method, nogil, grace, code):
    limited(home, PATIENCE)
    script = home.file("hang.py", HANGING_COMMAND.format(method=method, nogil=nogil, grace=grace))
    # It returns when standard error closes, which the watchdog shares.
    done = subprocess.run(
        [sys.executable, script], cwd=script.parent, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == code, done.stderr
    assert "error: stopped, as it took longer" in done.stderr
    assert (script.parent / "hanging").exists()
    assert_failed_as_timeout(home, hook)
