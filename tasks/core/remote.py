"""What runs on a Dask worker. It gets bytes and returns bytes, and reaches neither the home nor Prefect."""

import hashlib
import pickle
import sys
import threading
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name

ROOT = Path(__file__).parents[2]
PACKAGES = ("tasks", "volmodels", "warehouse")
#: Another release of one of these may give other numbers, other sessions or other findings.
LIBRARIES = ("exchange-calendars", "great-expectations", "numba", "numpy", "pandas", "pyarrow", "scipy")

_importing = threading.Lock()


def _source_digest() -> str:
    files = sorted(file for package in PACKAGES for file in (ROOT / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


#: Taken on import: a worker that outlives an upgrade still runs the old code.
SOFTWARE = {
    "Volcast": version("volcast"),
    "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{name: version(name) for name in LIBRARIES},
    "Volcast's source code": _source_digest(),
}


class OtherSoftware(Exception):
    """The worker's installation is not the flow's."""


def check_software(expected: dict[str, str]) -> None:
    for name, wanted in expected.items():
        if SOFTWARE.get(name) != wanted:
            raise OtherSoftware(f"has {name} {SOFTWARE.get(name)}, but this machine has {wanted}")


def compute(expected: dict[str, str], task: str, loaded: bytes) -> bytes:
    """`task` is a "module:name". Each call unpickles its own copy of the batch, so it can be repeated."""
    check_software(expected)
    with _importing:  # of two threads that import a package at once, one may find it half made
        function, batch = resolve_name(task).fn, pickle.loads(loaded)
    return pickle.dumps(function(batch), pickle.HIGHEST_PROTOCOL)
