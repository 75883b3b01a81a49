"""Prefect's part in a run: a flow run, a task run for each stage and batch, retries, assets and an event."""

import hashlib
import json
import logging
import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import httpx
import pandas as pd
from prefect import Flow, Task, flow, get_client, task
from prefect.artifacts import create_table_artifact
from prefect.assets import Asset, AssetProperties, materialize
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRun, State, TaskRun
from prefect.events import emit_event
from prefect.runtime import flow_run as this_run
from prefect.transactions import Transaction

from flows.execution import call_flow
from flows.home import find_home
from flows.launch import logging_to_terminal
from flows.notify import MOST_PROBLEMS, failure_status, notify
from tasks.core.problems import Kind, Problem, problems_of
from tasks.core.stage import Stage
from tasks.core.workers import ClusterLost, Tracker, WorkerDied
from warehouse.layout import Layout

log = logging.getLogger("volcast")

PUBLISHED_EVENT = "volcast.warehouse.published"
#: Of a path in an asset's key or an event's label. Prefect takes 500 characters, and the table needs some.
LONGEST_PATH = 400

Result = TypeVar("Result")


def as_prefect_flow(definition: Callable[..., list[str]], module: str) -> Flow[..., list[str]]:
    """`module` is where deployments find it."""

    @wraps(definition)
    def tracked(*positional: Any, **named: Any) -> list[str]:
        tracker = PrefectTracker(definition.__name__, run_id=str(this_run.id))
        with logging_to_terminal():
            return call_flow(definition, tracker, *positional, **named)

    tracked.__module__ = module
    return flow(on_failure=[notify_failure], on_crashed=[notify_failure])(tracked)


@dataclass
class PrefectTracker(Tracker):
    finished_stages: list[Stage] = field(default_factory=list)

    def track_run(self, call: Callable[[], Result]) -> Result:
        """A flow's `retries` would apply to every error. So a run gets one only after a transient fault."""
        try:
            return call()
        except ClusterLost as error:
            if (delay := self.retry_delay(error, this_run.run_count)) is not None:
                with get_client(sync_client=True) as client:
                    policy = client.read_flow_run(this_run.id).empirical_policy
                    policy.retries, policy.retry_delay = max(policy.retries or 0, this_run.run_count), delay
                    client.update_flow_run(this_run.id, empirical_policy=policy)
            raise

    def track_stage(self, stage: Stage, call: Callable[[], None]) -> None:
        _run_as_task(call, name=stage.name, retries=0)
        self.finished_stages.append(stage)

    def track_batch(self, name: str, call: Callable[[], Result]) -> Result:
        def is_transient(_: Task[..., Any], task_run: TaskRun, state: State) -> bool:
            error = state.data
            return isinstance(error, WorkerDied) and self.retry_delay(error, task_run.run_count) is not None

        # Prefect nests a task's transaction in its parent's, so one failed attempt would mark every batch of
        # the stage as rolled back. A batch has a context of its own, which can leave that transaction.
        transactions: ContextVar[Any] = Transaction.__var__
        transactions.set(None)
        delays = list(self.retry_delays)
        return _run_as_task(
            call, name=name, retries=len(delays), retry_delay_seconds=delays, retry_condition_fn=is_transient
        )

    def show_table(self, key: str, rows: pd.DataFrame, description: str) -> None:
        """The warehouse is the record, so a failure here fails nothing."""
        try:
            table = json.loads(rows.to_json(orient="records"))
            create_table_artifact(table, key=re.sub("[^a-z0-9]+", "-", key), description=description)
        except httpx.HTTPError as error:
            log.warning("Prefect did not take the artifact %s: %s", key, type(error).__name__)

    def announce(self, home: Path, status: str, symbols: Sequence[str]) -> None:
        """A stage's own task cannot materialise its tables, as a later stage may roll them back."""
        warehouse = _warehouse_key(home)
        for stage in filter(lambda stage: stage.writes, self.finished_stages):
            reads, writes = (
                [
                    Asset(key=f"{warehouse}/{table}", properties=AssetProperties(name=table))
                    for table in tables
                ]
                for tables in (set(stage.reads) - set(stage.writes), set(stage.writes))
            )
            name = f"publish-{stage.name}"
            materialize(*writes, by="volcast", asset_deps=[*reads], name=name, cache_policy=NO_CACHE)(
                _no_work
            )()
        facts = {"home": str(home), "flow": self.flow, "status": status}
        labels = {f"volcast.{name}": value[-LONGEST_PATH:] for name, value in facts.items()}
        emit_event(
            PUBLISHED_EVENT,
            resource={"prefect.resource.id": warehouse, **labels},
            payload={**facts, "run_id": self.run_id, "symbols": len(symbols)},
        )


def _no_work() -> None:
    """Declares that a stage's tables are published."""


def _warehouse_key(home: Path) -> str:
    """Prefect refuses many characters in a key. Where the path must change, a digest keeps homes apart."""
    path = Layout(home).published.as_posix()
    key = re.sub(r"[^\w/.:-]", "_", path)[-LONGEST_PATH:]
    digest = "" if key == path else f"-{hashlib.sha256(path.encode()).hexdigest()[:8]}"
    return f"duckdb://{key}{digest}"


class TaskPayload:
    """Prefect holds on to every task's arguments and result until the flow ends. This can be emptied."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call, self.result = call, None


@task(cache_policy=NO_CACHE)
def _run_payload(payload: TaskPayload) -> None:
    payload.result = payload.call()


def _run_as_task(call: Callable[[], Result], **options: Any) -> Result:
    payload: Any = TaskPayload(call)
    try:
        _run_payload.with_options(**options)(payload)
        return payload.result
    finally:
        payload.call = payload.result = None


def notify_failure(flow: Flow[..., Any], flow_run: FlowRun, state: State) -> None:
    """A hook of every flow, called after its last attempt. For a run that was killed, `serve` calls it."""
    error = getattr(state.data, "result", state.data)
    status = "crashed" if state.is_crashed() else failure_status(error)
    problems = (
        problems_of(error)
        if isinstance(error, BaseException)
        else [Problem(Kind.SERVICE, str(state.message))]
    )
    if flow_run.deployment_id:  # no command stands around this run to print them
        with logging_to_terminal():
            for problem in problems[:MOST_PROBLEMS]:
                log.warning("%s: %s: %s", flow.name, status, problem)
    notify(find_home(flow_run.parameters.get("home")), flow.name, status, problems, str(flow_run.id))
