"""A real Dask cluster on loopback. Its workers load this module, and keep a journal of all that they do."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client, WorkerPlugin

WITHOUT_VOLCAST = "import sys; sys.modules['tasks'] = sys.modules['volmodels'] = None"
FILE_AND_NETWORK_EVENTS = ("open", "os.", "glob.", "pathlib.", "shutil.", "socket.connect")


class DaskCluster:
    def __init__(self, folder):
        self.folder, self.workers = folder, {}
        file = folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port", "0", "--scheduler-file", file, "--preload", WITHOUT_VOLCAST
        )
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.settings = f'runner = "dask"\nscheduler_address = "{self.address}"\n'

    def add_workers(self, *names, preload=__file__):
        for name in names:
            self.workers[name] = self._start(
                "worker", self.address, "--name", name, "--nthreads", "1", "--no-nanny", "--preload", preload
            )
        with Client(self.address, set_as_default=False) as client:
            wait_until(
                lambda: {*names} <= {each["name"] for each in client.scheduler_info(-1)["workers"].values()}
            )

    def doom(self, name, task, how=signal.SIGKILL):
        """The worker will get this signal when it has begun such a task."""
        (self.folder / f"{name}.dies-on-{task}").write_text(str(how.value))

    def journal(self, name, event=""):
        lines = (self.folder / f"{name}.journal").read_text().splitlines()
        return [line.removeprefix(event).strip() for line in lines if line.startswith(event)]

    def close(self):
        for process in (*self.workers.values(), self.scheduler):
            process.kill()
            process.wait()

    def _start(self, program, *arguments):
        command = [sys.executable, "-m", "dask", program, *map(str, arguments), "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        settings = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        settings["PREFECT_HOME"] = settings["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(command, cwd=self.folder, env=settings, stdout=log, stderr=log)


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)


class Journal(WorkerPlugin):
    def setup(self, worker):
        self.worker = worker.name
        self.file = Path(f"{worker.name}.journal").open("a", buffering=1)  # noqa: SIM115
        sys.addaudithook(self.note)

    def note(self, event, arguments):
        if event.startswith(FILE_AND_NETWORK_EVENTS):
            self.file.write(f"{event} {arguments}\n")

    def transition(self, key, start, finish, **_):
        self.file.write(f"{finish} {key}\n")
        if (
            finish == "executing"
            and (doom := Path(f"{self.worker}.dies-on-{key.rpartition('-')[0]}")).exists()
        ):
            os.kill(os.getpid(), int(doom.read_text()))


async def dask_setup(worker):
    await worker.plugin_add(Journal(), name="journal", catch_errors=False)
