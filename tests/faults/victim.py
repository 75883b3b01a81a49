"""A `volcast` command in a process of its own, which the test lets go on step by step.

A step is a statement to the warehouse or a change to a file in the home. The process reports each before it
takes it, and waits for the test's word, so a fault strikes at the same moment on every machine.
"""

import io
import multiprocessing
import os
import resource
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps

FORKS = multiprocessing.get_context("forkserver")
PATIENCE_SECONDS = 300
FILE_EVENTS = ("open", "os.rename", "os.remove", "os.link", "os.chmod")
WRITING = os.O_WRONLY | os.O_RDWR


@dataclass
class Limit:
    """From this step on, no write goes beyond `size`. If `is_deadly`, one that tries ends the process."""

    size: int
    is_deadly: bool = False


class Victim:
    def __init__(self, home, *arguments, **variables):
        self._line, theirs = FORKS.Pipe()
        self._process = FORKS.Process(
            target=_run, args=(theirs, str(home), [*map(str, arguments)], variables)
        )
        self._process.daemon = True
        self._process.start()
        theirs.close()
        self.pid, self.steps, self.said = self._process.pid, [], ""
        self._is_waiting, self._limit = False, None

    def run_until(self, has_arrived):
        """Leave it waiting before the first step at which `has_arrived()`. False if it ends first."""
        with suppress(EOFError, ConnectionError):
            while True:
                if self._is_waiting:
                    self._line.send(self._limit)
                    self._limit = None
                assert self._line.poll(PATIENCE_SECONDS), f"it hangs after {self.steps[-1:]}: {self.said}"
                self._is_waiting, text = self._line.recv()
                if self._is_waiting:
                    self.steps.append(text)
                else:
                    self.said += text
                if has_arrived():
                    return True
        self._is_waiting = False
        return False

    def run_to(self, step):
        assert self.run_until(lambda: len(self.steps) > step), self.said
        return self

    def run_to_next(self, beginning):
        assert self.run_until(lambda: self._is_waiting and self.steps[-1].startswith(beginning)), self.said
        return self

    def limit(self, size, is_deadly=False):
        self._limit = Limit(size, is_deadly)
        return self

    def kill(self):
        self._process.kill()
        self.finish(-signal.SIGKILL)

    def finish(self, expect=0):
        self.run_until(lambda: False)
        self._process.join(PATIENCE_SECONDS)
        assert self._process.exitcode == expect, self.said
        assert "Traceback" not in self.said
        return self


class _Reporter(io.TextIOBase):
    """The process's end of the line. Also its output, which a limit on files must not cut off."""

    def __init__(self, line):
        self._line, self._lock = line, threading.Lock()

    def write(self, text):
        with self._lock:
            self._line.send((False, text))
        return len(text)

    def step(self, description):
        with self._lock:
            self._line.send((True, description))
            limit = self._line.recv()
        if limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit.size, limit.size))
            if limit.is_deadly:
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                signal.signal(signal.SIGXFSZ, signal.SIG_DFL)


def _run(line, home, arguments, variables):
    from volcast.cli.main import main

    os.environ.update(variables)
    sys.stdout = sys.stderr = reporter = _Reporter(line)
    _report_statements(reporter)
    _report_file_changes(reporter, home)
    code = main([*arguments, "--home", home])
    os._exit(code)


def _report_statements(reporter):
    from warehouse.database import Database

    def reporting(method):
        @wraps(method)
        def reported(db, text, *rows, **values):
            reporter.step(f"sql {' '.join(text.split())[:60]}")
            return method(db, text, *rows, **values)

        return reported

    Database.execute, Database.append = reporting(Database.execute), reporting(Database.append)


def _report_file_changes(reporter, home):
    def heard(event, details):
        is_change = event in FILE_EVENTS and (event != "open" or details[2] & WRITING)
        if is_change and str(details[0]).startswith(home):
            name = str(details[0]).removeprefix(home + os.sep).replace(f".{os.getpid()}", "")
            reporter.step(f"file {event} {name}")

    sys.addaudithook(heard)
