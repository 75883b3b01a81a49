"""List the files of a watched file, folder or pattern, leaving out those that are still being written."""

import os
import signal
import sys
from pathlib import Path
from time import monotonic, sleep, time

from tasks.core.problems import InputError
from tasks.data.readers.paths import files_in

#: How long to wait for a busy file, as a multiple of `settle_seconds`.
PATIENCE = 10


def settled_files(path: Path, settle_seconds: float) -> tuple[list[Path], list[Path]]:
    """The files that are ready, and those that are not even after a wait."""
    if not path.exists() and files_in(path) in ([], [path]):
        raise InputError("the feed's file or folder is missing, and nothing matches it as a pattern")
    deadline = monotonic() + PATIENCE * settle_seconds
    while True:
        files = files_in(path)
        busy = {file for file in files if settle_seconds and _is_busy(file, settle_seconds)}
        if not busy or monotonic() >= deadline:
            return [file for file in files if file not in busy], sorted(busy)
        sleep(settle_seconds / 5)


def _is_busy(file: Path, settle_seconds: float) -> bool:
    try:
        # A file server's clock may be ahead of ours.
        return abs(time() - file.stat().st_mtime) < settle_seconds or _is_left_in_mid_line(file)
    except OSError:
        return False  # reading it will name the cause


def _is_left_in_mid_line(file: Path) -> bool:
    """Whether a writer has the file open in mid-line, which could leave 10 of 101.5."""
    if sys.platform != "linux" or not file.is_file():
        return False
    import fcntl

    with file.open("rb") as content:
        if os.pread(content.fileno(), 1, max(0, file.stat().st_size - 1)) == b"\n":
            return False
        # Linux refuses a read lease while anyone has the file open for writing. Should a writer come in
        # the instant that we hold it, we are signalled, and the usual signal would end the process.
        fcntl.fcntl(content, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(content, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
    return False
