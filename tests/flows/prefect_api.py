"""Ask a Prefect server what it has recorded."""

import time
from collections import defaultdict

import httpx


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(1)
    return found


def parents(task_run):
    return [parent["id"] for parent in task_run["task_inputs"].get("__parents__", [])]


class Api(httpx.Client):
    def send(self, *arguments, **options):
        """On a busy machine SQLite is locked at times, and Prefect asks its clients to try again."""
        for _ in range(20):
            if (reply := super().send(*arguments, **options)).status_code != 503:
                break
            time.sleep(1)
        return reply

    def flow_run(self, run_id):
        return self.get(f"/flow_runs/{run_id}").raise_for_status().json()

    def states(self, kind, run_id):
        states = self.get(f"/{kind}_run_states/", params={f"{kind}_run_id": run_id}).raise_for_status().json()
        return [state["name"] for state in sorted(states, key=lambda state: state["timestamp"])]

    def task_runs(self, run_id, until):
        """By task, in the order of their start. The server records them late, so it waits for the last."""

        def all_ended():
            wanted = {"flow_runs": {"id": {"any_": [run_id]}}, "sort": "EXPECTED_START_TIME_ASC"}
            runs, by_task = (
                self.post("/task_runs/filter", json=wanted).raise_for_status().json(),
                defaultdict(list),
            )
            for run in runs:
                by_task[run["name"].rpartition("-")[0]].append(run)
            return until in by_task and all(run["end_time"] for run in runs) and dict(by_task)

        return wait_for(all_ended, 120)

    def events(self, run_id):
        """Those related to a flow run, once a later one from this process has been stored."""
        from prefect.events import emit_event

        def find(**wanted):
            page = self.post("/events/filter", json={"filter": wanted}).raise_for_status().json()
            yield from page["events"]
            while page["next_page"]:
                page = self.get(page["next_page"]).raise_for_status().json()
                yield from page["events"]

        last = emit_event("test.last", {"prefect.resource.id": "test"})
        wait_for(lambda: list(find(id={"id": [str(last.id)]})), 120)
        return list(find(related={"id": [f"prefect.flow-run.{run_id}"]}))
