"""One writer at a time. The system frees the lock when its holder dies, so it is never stale."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

log = logging.getLogger("volcast")

LOCK_NAME, HOLDER_NAME = "writer.lock", "writer.txt"
#: Long enough for a holder that has only just come to leave its name.
SECONDS_BETWEEN_LOOKS = 0.25


@contextmanager
def writer_lock(state: Path, purpose: str) -> Iterator[None]:
    """Wait for the lock in this folder, saying for whom. Those who wait for us are told `purpose`."""
    state.mkdir(parents=True, exist_ok=True)
    lock = _acquired(state)
    try:
        since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
        holder = f"{purpose}, process {os.getpid()} on {socket.gethostname()}, since {since}"
        (state / HOLDER_NAME).write_text(holder)
        yield
    finally:
        lock.release()


def last_holder(state: Path) -> str:
    """Who has the lock or had it last; empty if they left no name."""
    with suppress(OSError):
        return (state / HOLDER_NAME).read_text(errors="replace")
    return ""


def is_held(state: Path) -> bool:
    """True also if this user may not try the lock."""
    with suppress(Timeout, OSError), FileLock(state / LOCK_NAME, blocking=False):
        return False
    return True


def _acquired(state: Path) -> FileLock:
    lock, told = FileLock(state / LOCK_NAME), None
    while True:
        with suppress(Timeout):
            lock.acquire(timeout=SECONDS_BETWEEN_LOOKS)
            return lock
        holder = last_holder(state)
        if told is None or holder not in ("", told):
            log.info("waiting for another run in this home to finish%s", holder and f": {holder}")
            told = holder
