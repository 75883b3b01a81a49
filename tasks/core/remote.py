"""What runs on a Dask worker. It gets bytes and returns bytes, and reaches neither the home nor Prefect."""

import pickle
import sys
import threading
from importlib.metadata import version
from pathlib import Path

from volmodels.fingerprint import source_digest

ROOT = Path(__file__).parents[2]
PACKAGES = ("tasks", "volmodels", "warehouse")
#: Another release of one of these may give other numbers, other sessions or other findings.
LIBRARIES = ("exchange-calendars", "great-expectations", "numba", "numpy", "pandas", "pyarrow", "scipy")

_importing = threading.Lock()


#: Taken on import: a worker that outlives an upgrade still runs the old code.
SOFTWARE = {
    "Volcast": version("volcast"),
    "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{name: version(name) for name in LIBRARIES},
    "Volcast's source code": source_digest(*(ROOT / package for package in PACKAGES)),
}


class OtherSoftware(Exception):
    """The worker's installation is not the flow's."""


def check_software(expected: dict[str, str]) -> None:
    for name, wanted in expected.items():
        if SOFTWARE.get(name) != wanted:
            raise OtherSoftware(f"has {name} {SOFTWARE.get(name)}, but this machine has {wanted}")


def compute(expected: dict[str, str], pickled_call: bytes) -> bytes:
    """Each attempt unpickles its own copy of the batch, so it can be repeated."""
    check_software(expected)
    with _importing:  # of two threads that import a package at once, one may find it half made
        call = pickle.loads(pickled_call)
    return pickle.dumps(call(), pickle.HIGHEST_PROTOCOL)
