"""Child processes that end when their parent does, however that ends. The tie is their standard input."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO

STOP = b"."


@contextmanager
def child(
    module: str,
    arguments: Sequence[str],
    settings: Mapping[str, str],
    seconds_to_stop: float,
    output: IO[str] | None = None,
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `module`, which calls `stop_with_parent`. Whatever it has started ends with it."""
    # In a session of its own, so that Ctrl-C reaches the parent alone, which stops things in order.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        env=settings,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        try:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(STOP, timeout=seconds_to_stop)
        finally:
            kill_family(process.pid)
            process.wait()


def stop_with_parent(seconds_to_stop: float) -> None:
    """Get SIGTERM when the parent asks for it. If that does not end us, or the parent is gone, just end."""

    def watch() -> None:
        if os.read(sys.stdin.fileno(), 1) == STOP:
            os.kill(os.getpid(), signal.SIGTERM)
            threading.Event().wait(seconds_to_stop)
        kill_family(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def kill_family(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)
