"""After each fault the published warehouse is whole, and the next run ends like an undisturbed one.

One file, so that parallel test runs share one process that forks, and the undisturbed runs.
"""

import re
import shutil
import signal
import threading
from pathlib import Path

import duckdb
import httpx
import pytest

from tests.faults.scenes import SETTINGS, Scene, digests, drafts, query, results
from tests.faults.victim import Victim
from tests.tasks.data.feeds.conftest import serving
from warehouse.files import unpublished_writer, writing

pytestmark = pytest.mark.slow

FLOWS = ("ingest", "daily", "monthly", "backtest", "review", "study")
RUN_BEGINS, RUN_ENDS, COMMITTED = "sql INSERT INTO runs", "sql UPDATE runs SET status = $", "sql CHECKPOINT"
COPYING, PUBLISHING = "file open warehouse.duckdb.", "file os.rename warehouse.duckdb."
#: Room for the headers and one block.
A_LITTLE = 300_000


def moments(scene):
    """Through the stages up to the commit, and then before the copy gets its name."""
    first, last = scene.steps(RUN_BEGINS)[0], scene.steps(RUN_ENDS)[0]
    stages = [first + (last - first) * third // 3 for third in (1, 2, 3)]
    return [*stages, scene.steps(PUBLISHING)[0]]


def kill_at(scene, step):
    home = scene.new_home()
    scene.begin(home).run_to(step).kill()
    return home


@pytest.mark.parametrize("flow", FLOWS)
def test_a_flow_is_killed(scenes, flow):
    scene = getattr(scenes, flow)
    for step in moments(scene):
        home = kill_at(scene, step)
        assert results(home) == scene.before
        assert unpublished_writer(home).startswith(flow)
        scene.check_recovery(home)


def test_a_flow_run_of_prefect_is_killed(scenes, prefect_server):
    scene, home = scenes.daily, scenes.daily.new_home()
    Victim(home, "daily", PREFECT_API_URL=prefect_server).run_to_next(RUN_ENDS).kill()
    scene.check_recovery(home)
    [(killed,)] = query(home, "SELECT run_id FROM runs WHERE status = 'interrupted'")
    assert (
        httpx.get(f"{prefect_server}/flow_runs/{killed}", trust_env=False).json()["state_type"] == "RUNNING"
    )


def test_a_run_is_killed_as_soon_as_it_has_committed_or_published(scenes):
    scene = scenes.daily
    for step, seen in (
        (scene.steps(COMMITTED)[0], scene.before),
        (scene.steps(PUBLISHING)[0] + 1, scene.after),
    ):
        home = kill_at(scene, step)
        assert results(home) == seen
        scene.check_recovery(home)


def test_a_new_home_is_killed_while_its_tables_are_made(scenes):
    scene = scenes.ingest
    for step in (scene.steps("sql INSERT INTO schema")[5], scene.steps("file os.rename .volcast")[0]):
        scene.check_recovery(kill_at(scene, step))


def test_an_upgrade_is_killed(scenes):
    scene = scenes.upgrade
    old = (scene.start / "warehouse.duckdb").read_bytes()
    backed_up, migrated = scene.steps("file os.rename backups")[0], scene.steps(COMMITTED)[0]
    for step in (backed_up, scene.steps("sql INSERT INTO schema")[-1], migrated):
        home = kill_at(scene, step)
        assert (home / "warehouse.duckdb").read_bytes() == old
        scene.check_recovery(home)
        assert [backup.read_bytes() == old for backup in (home / "backups").iterdir()] == [True]


def test_a_run_dies_in_the_middle_of_a_write(scenes):
    """In DuckDB's log, in its checkpoint, and in the copy."""
    scene = scenes.daily
    size = (scene.start / "warehouse.duckdb").stat().st_size
    for moment, room in ((RUN_ENDS, 5000), (COMMITTED, size + A_LITTLE), (COPYING, A_LITTLE)):
        home = scene.new_home()
        scene.begin(home).run_to(scene.steps(moment)[-1]).limit(room, is_deadly=True).finish(-signal.SIGXFSZ)
        scene.check_recovery(home)


def test_one_run_after_another_is_killed(scenes):
    scene, home = scenes.daily, scenes.daily.new_home()
    for moment in (RUN_ENDS, COMMITTED, PUBLISHING):
        scene.begin(home).run_to_next(moment).kill()
    scene.check_recovery(home)
    statuses = query(home, "SELECT status FROM runs ORDER BY started_at")
    assert [status for (status,) in statuses[1:]] == ["interrupted", "completed", "completed", "completed"]


def test_a_restore_is_killed_at_every_change_of_a_file(scenes):
    scene = scenes.restore
    for step in scene.steps(("file os.", COPYING)):
        home = kill_at(scene, step)
        seen = results(home)
        assert seen == (scene.after if step > scene.steps(PUBLISHING)[0] else scene.before)
        with writing(home):  # the next run goes on from what readers see
            pass
        assert results(home) == seen
        assert drafts(home) == []
        old = (scene.start / "warehouse.duckdb").read_bytes()
        assert seen == scene.before or old in [file.read_bytes() for file in (home / "backups").iterdir()]


@pytest.mark.parametrize(
    ("flow", "moment", "room"),
    [
        ("ingest", "file open .volcast/writer.txt", 0),
        ("ingest", "sql INSERT INTO schema", 5000),
        ("upgrade", "file open backups", A_LITTLE),
        ("upgrade", "sql INSERT INTO schema", 5000),
        ("daily", RUN_BEGINS, 0),
        ("daily", RUN_ENDS, 5000),
        ("daily", COMMITTED, A_LITTLE),
        ("daily", COPYING, A_LITTLE),
        ("backtest", RUN_BEGINS, 5000),
        ("restore", COPYING, A_LITTLE),
    ],
)
def test_the_disk_fills_up(scenes, flow, moment, room):
    scene = getattr(scenes, flow)
    home = scene.new_home()
    victim = scene.begin(home).run_to(scene.steps(moment)[0]).limit(room).finish(expect=1)
    assert re.search("error: the disk of .* is full", victim.said), victim.said
    assert "completed" not in victim.said
    assert drafts(home) == []
    assert results(home) == scene.before
    scene.check_recovery(home)


@pytest.mark.parametrize("command", [("backup",), ("export",), ("export", "--format", "csv")])
def test_a_full_disk_leaves_no_part_of_a_backup_or_export(scenes, command):
    home = scenes.daily.new_home()
    chosen = ("--tables", "daily_prices") if "export" in command else ()
    victim = Victim(home, *command, home / "out", *chosen).run_to(0).limit(2000).finish(expect=1)
    assert "is full" in victim.said
    assert list((home / "out").iterdir()) == []


@pytest.mark.parametrize("command", ["report", "init"])
def test_a_full_disk_is_named_for_the_report_and_the_settings(scenes, command):
    home = scenes.monthly.new_home()
    (home / "volcast.toml").unlink()
    victim = Victim(home, command).run_to(0).limit(2000).finish(expect=1)
    assert re.search(f"error: the disk of {re.escape(str(home))}.* is full", victim.said), victim.said
    assert not (home / "volcast.toml").exists()


@pytest.mark.parametrize("first_is_killed", [False, True])
def test_two_writers_at_once(scenes, first_is_killed):
    scene, home = scenes.daily, scenes.daily.new_home()
    first, second = scene.begin(home).run_to(moments(scene)[1]), scene.begin(home)
    assert second.run_until(lambda: "waiting" in second.said)
    assert re.search(rf"daily, process {first.pid} on .*, since 20\d\d-", second.said)
    assert not any(step.startswith("sql") for step in second.steps)
    assert unpublished_writer(home) is None
    first.kill() if first_is_killed else first.finish()
    second.finish()
    assert results(home) == scene.after
    statuses = query(home, "SELECT status FROM runs ORDER BY started_at")[1:]
    assert statuses == [("interrupted" if first_is_killed else "completed",), ("completed",)]


def test_readers_throughout(scenes):
    """One that stays connected, and new ones at every change of a file and every tenth statement."""
    scene, home = scenes.daily, scenes.daily.new_home()
    victim, seen = scene.begin(home), []
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as idle:
        for step in sorted({*scene.steps("file"), *scene.steps("sql")[::10]}):
            victim.run_to(step)
            seen.append(results(home))
            assert seen[-1] == (scene.after if step > scene.steps(PUBLISHING)[0] else scene.before)
            if step in (scene.steps(COPYING)[0], scene.steps(PUBLISHING)[0]):
                assert "ABC" in Victim(home, "sql", "FROM latest_forecasts").finish().said
        victim.finish()
        assert digests(idle) == scene.before
    assert seen[-1] == scene.after


def test_a_feed_times_out(scenes):
    prices, is_well = scenes.prices.to_csv(index=False), threading.Event()

    def stall(wire):
        wire.write(f"HTTP/1.1 200 -\r\nContent-Length: {len(prices)}\r\n\r\n{prices[:-99]}".encode())
        is_well.wait()

    def configure(home, seconds):
        feed = f"url = '{server.url}/abc.csv'\nsymbol = 'ABC'\nretries = 0\ntimeout_seconds = {seconds}"
        Path(home, "volcast.toml").write_text(f"{SETTINGS}[[feeds]]\n{feed}")

    def differences(home, expected):
        return {name for name, digest in results(home).items() if digest != expected[name]}

    with serving() as server:
        server.answer = lambda request: prices if is_well.is_set() else stall
        scene = Scene(scenes.monthly.new_home(), ("daily", "--as-of", scenes.prices.date.iloc[-1]))
        configure(scene.start, 300)
        is_well.set()
        # In the undisturbed run's own folder, as the path of a download is stored.
        after, home = scene.after, scene.undisturbed[0]
        shutil.rmtree(home)
        configure(shutil.copytree(scene.start, home), 0.5)
        is_well.clear()
        try:
            assert "time" in scene.begin(home).finish(expect=1).said
            assert query(home, "SELECT status FROM feed_pulls") == [("failed",)]
            assert differences(home, scene.before) <= {"findings", "freshness"}  # which say that it is late
            is_well.set()
            configure(home, 300)
            scene.begin(home).finish()
            assert differences(home, after) <= {"findings"}
        finally:
            is_well.set()
