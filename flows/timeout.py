"""End a run that hangs.

When its time is up, the flow's thread is interrupted, and rolls back as after any error. A thread in compiled
code cannot be interrupted. For that case a watchdog process kills the run's process, and does the rest.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

from tasks.core.problems import Kind, VolcastError, problems_of

#: An interruption is repeated, as a library may catch it.
SECONDS_BETWEEN_INTERRUPTIONS = 5.0
#: What a run gets to react in, before the watchdog kills it.
GRACE_SECONDS = 60.0
#: None on Windows.
INTERRUPT = getattr(signal, "SIGUSR1", None)


class RunTimeout(VolcastError, TimeoutError):
    """For a TimeoutError, Prefect names the flow run's state `TimedOut`."""

    kind = Kind.TIMEOUT

    @classmethod
    def after(cls, hours: float) -> "RunTimeout":
        cause = f"stopped, as it took longer than timeout_hours = {hours:g}"
        return cls(cause, "see in the log where it hung, or raise the setting")


class _TimeIsUp(BaseException):
    """Not an Exception, or a stage would blame it on one symbol and go on."""


@contextmanager
def time_limit(hours: float) -> Iterator[list[Callable[[], None]]]:
    """Raises RunTimeout if the time ran out, whatever the interrupted code made of its interruption.

    Yields a list for further functions that interrupt the work. Another thread calls them.
    """
    interrupters: list[Callable[[], None]] = []
    thread, has_ended, has_expired = threading.current_thread(), threading.Event(), threading.Event()

    def stop(_: int, frame: FrameType | None) -> None:
        # On the way out of a `with` block, an exception would skip its clean-up. The next signal will do.
        is_leaving = frame and frame.f_globals.get("__name__") in ("contextlib", __name__)
        if not has_ended.is_set() and not is_leaving:
            raise _TimeIsUp

    def watch() -> None:
        pause = hours * 3600
        while not has_ended.wait(pause):
            has_expired.set()
            for interrupt in interrupters:
                interrupt()
            if not has_ended.wait(0.5):
                _interrupt(thread)
            pause = SECONDS_BETWEEN_INTERRUPTIONS

    timer = threading.Thread(target=watch, name="volcast-timeout", daemon=True)
    with handling_signal(INTERRUPT, stop):
        try:
            timer.start()
            yield interrupters
        except BaseException:
            if not has_expired.is_set():
                raise
        finally:
            has_ended.set()
            with suppress(_TimeIsUp):
                timer.join()
    if has_expired.is_set():
        raise RunTimeout.after(hours)


def _interrupt(thread: threading.Thread) -> None:
    """A signal also ends a wait for the system, but only the main thread can take one."""
    if INTERRUPT and thread is threading.main_thread():
        signal.pthread_kill(thread.ident or 0, INTERRUPT)
    else:
        ident = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(_TimeIsUp))


@contextmanager
def handling_signal(number: int | None, handler: Callable[..., None]) -> Iterator[None]:
    """Does nothing off the main thread, where Python allows no handler."""
    with ExitStack() as stack:
        if number and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, number, signal.signal(number, handler) or signal.SIG_DFL)
        yield


@contextmanager
def watchdog(hours: float, home: Path, flow: str, run_id: str) -> Iterator[None]:
    """A process, because compiled code that holds Python's lock stops every thread of this one."""
    arguments = [os.getpid(), hours * 3600 + GRACE_SECONDS, hours, home, flow, run_id]
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,  # so that Ctrl-C does not reach it
    ) as process:
        try:
            yield
        finally:
            process.kill()


def _kill_when_overdue(pid: int, seconds: float, hours: float, home: Path, flow: str, run_id: str) -> None:
    # Standard input closes when the run's process ends, however it does.
    reader = threading.Thread(target=os.read, args=[sys.stdin.fileno(), 1], daemon=True)
    reader.start()
    reader.join(seconds)
    if not reader.is_alive():
        return
    from flows.notify import notify
    from tasks.core.run import record_end
    from warehouse.files import writing

    [problem] = problems_of(RunTimeout.after(hours))
    if os.getppid() != pid:
        return
    try:
        # First, as a service manager may end this process together with the other.
        notify(home, flow, "failed", [problem], run_id)
        print("error:", problem, file=sys.stderr)
    finally:
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    with writing(home, f"the record of {flow}") as db:
        record_end(db, run_id, "failed", [problem])


if __name__ == "__main__":
    pid, seconds, hours, home, flow, run_id = sys.argv[1:]
    _kill_when_overdue(int(pid), float(seconds), float(hours), Path(home), flow, run_id)
