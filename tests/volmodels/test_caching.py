"""Compiled code runs where it cannot be saved."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

from numba.core.caching import IndexDataCacheFile

import volmodels
from volmodels.engine.caching import compiled

BOTH_KINDS_OF_KERNEL = """
import numpy as np
from volmodels.family.forecasting import decay
from volmodels.registry import create_model

print(decay(1.0, 0.5, np.array([4.0]), 2)[1, 0], create_model("garch").likelihood._filter[0] > 0)
"""


def test_an_installation_without_a_writable_folder_works_and_says_so_once(tmp_path):
    """A file in the place of each cache folder stops root too, which permissions would not."""
    package = tmp_path / "volmodels"
    shutil.copytree(Path(volmodels.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in package.rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", BOTH_KINDS_OF_KERNEL]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.stdout == "3.0 True\n", done.stderr
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_a_cache_that_cannot_be_read_or_written_does_not_cost_the_result(monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "load", fail)
    monkeypatch.setattr(IndexDataCacheFile, "save", fail)
    assert compiled(lambda x: x + 1)(1) == 2
