import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from flows.config import RunnerSettings, load_config
from flows.execution import workers_for
from tasks.core.cache import Cache
from tasks.core.problems import UsageError
from tasks.core.run import Run
from tasks.core.stage import compute_in_order, isolated
from tasks.core.validation import Findings
from tasks.core.workers import ClusterError, Tracker
from volmodels.core.memo import remembered
from volmodels.engine import cores


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/jobs/volcast", {"jobs/cpu.max": "400000 100000", "jobs/volcast/cpu.max": "max 100000"}, 4),
        ("2:cpu:/docker/abc", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("2:cpu:/\n0::/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, expected):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    assert cores.usable_cores() == expected


def test_affinity_limits_the_cores():
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    script = f"{pin}; from volmodels.engine.cores import usable_cores; print(usable_cores())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"


def test_all_workers_compute_at_once_and_few_batches_are_loaded_ahead():
    together, threads, loaded = threading.Barrier(3, timeout=60), set(), []

    def square(number, findings):
        threads.add(threading.get_ident())
        together.wait()
        assert cores.spare_cores() == 1
        findings.problems.append(number)
        return number**2

    def load(number):
        loaded.append(number)
        return number

    with workers_for(RunnerSettings(workers=3)) as workers:
        run = Run(None, Tracker("squares"), workers=workers)
        for number, result in compute_in_order(run, "square", map(load, range(12)), square):
            assert result == number**2
            assert len(loaded) == min(number + 6, 12)
    assert run.findings.problems == list(range(12))
    assert len(threads) == 3


@pytest.mark.parametrize("error", [ClusterError("gone"), RuntimeError("Query interrupted")])
def test_a_lost_cluster_or_an_interrupted_query_is_not_blamed_on_a_symbol(error):
    with pytest.raises(type(error)), isolated(Findings(), "ABC"):
        raise error


def test_a_cache_travels_to_a_worker_and_back_without_its_touching_the_home(tmp_path):
    def on_a_worker(compute):
        cache = Cache(tmp_path / "cache")
        copy = pickle.loads(pickle.dumps(cache))
        return cache, copy, remembered(copy, lambda: "key", compute)

    first, copy, _ = on_a_worker(lambda: {"variance": np.arange(3.0)})
    assert not list(tmp_path.iterdir())
    first.save(copy.used)
    second, copy, found = on_a_worker(pytest.fail)
    second.save(copy.used)
    assert (first.hits, second.hits) == (0, 1)
    np.testing.assert_array_equal(found["variance"], np.arange(3.0))


def test_a_cache_that_was_cut_short_keeps_its_whole_entries_and_takes_more(tmp_path):
    path = tmp_path / "cache"
    for key in "abc":
        Cache(path, writes_at_once=True).keep(key, {"x": np.arange(9)})
        if key == "b":
            path.write_bytes(path.read_bytes()[:-5])
    assert set(Cache(path).stored) == {"a", "c"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('runner = "ray"', "runner: .*'threads' or 'dask'"),
        ("workers = 0", "workers: .*greater than or equal to 1"),
        ('scheduler_address = "tcp://127.0.0.1:8786"', 'scheduler_address: it needs runner = "dask"'),
        ('runner = "dask"\nscheduler_address = "http://127.0.0.1:8787"', "no scheduler's address"),
        ('runner = "dask"\nscheduler_address = "127.0.0.1"', "no scheduler's address"),
        ('runner = "dask"\naddress = "127.0.0.1:8786"', "unknown setting address.*scheduler_address"),
    ],
)
def test_wrong_settings_are_named(tmp_path, settings, message):
    (tmp_path / "volcast.toml").write_text(settings)
    with pytest.raises(UsageError, match=message):
        load_config(tmp_path)


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(UsageError, match=r"pip install '\.\[dask\]'"):
        workers_for(RunnerSettings(runner="dask"))
