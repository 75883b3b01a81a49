"""The releases that today's code must stay compatible with, and their code."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

from tests.required import skip_unless_in_ci

#: The format of each release's warehouse, by its commit.
RELEASES = {"ebfc7d0": 21}
TODAY = Path(__file__).parents[2]


def extract(commit, folder):
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=TODAY, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        skip_unless_in_ci(f"this needs git, and a clone whose history has the release {commit}")
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4 on
        files.extractall(folder)
    return folder


def probe(code, function, *arguments, **environment):
    """Call a function of probe.py in a new process, which imports Volcast from the folder `code`."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-P", Path(__file__).with_name("probe.py")],
            input=json.dumps([function, *arguments], default=str),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(code), "PYTHONHASHSEED": "0", **environment},
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
