"""Prefect's part in a run: a flow run, with a task run for each stage and for each of its batches."""

import json
import logging
import re
from collections.abc import Callable
from functools import wraps
from typing import Any

import httpx
import pandas as pd
from prefect import Flow, flow, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRun, State
from prefect.runtime import flow_run as this_run

from flows.execution import call_flow
from flows.home import find_home
from flows.notify import MOST_PROBLEMS, failure_status, notify
from flows.terminal import logging_to_terminal
from tasks.core.problems import Kind, Problem, problems_of
from tasks.core.stage import Stage
from tasks.core.workers import Tracker

log = logging.getLogger("volcast")


def as_prefect_flow(definition: Callable[..., list[str]], module: str) -> Flow[..., list[str]]:
    """`module` is where deployments find it."""

    @wraps(definition)
    def tracked(*positional: Any, **named: Any) -> list[str]:
        tracker = PrefectTracker(definition.__name__, run_id=str(this_run.id))
        return call_flow(definition, tracker, *positional, **named)

    tracked.__module__ = module
    return flow(on_failure=[notify_failure], on_crashed=[notify_failure])(tracked)


class PrefectTracker(Tracker):
    def track_stage(self, stage: Stage, call: Callable[[], None]) -> None:
        _run_payload.with_options(name=stage.name)(TaskPayload(call))

    def track_batch(self, name: str, call: Callable[[], Any]) -> Any:
        return _run_payload.with_options(name=name)(TaskPayload(call)).take()

    def show_table(self, key: str, rows: pd.DataFrame, description: str) -> None:
        """The warehouse is the record, so a failure here fails nothing."""
        try:
            table = json.loads(rows.to_json(orient="records"))
            create_table_artifact(table, key=re.sub("[^a-z0-9]+", "-", key), description=description)
        except httpx.HTTPError as error:
            log.warning("Prefect did not take the artifact %s: %s", key, type(error).__name__)


class TaskPayload:
    """Prefect holds on to every task's arguments and result until the flow ends. This can be emptied."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def take(self) -> Any:
        content, self.content = self.content, None
        return content


@task(cache_policy=NO_CACHE)
def _run_payload(payload: TaskPayload) -> TaskPayload:
    return TaskPayload(payload.take()())


def notify_failure(flow: Flow[..., Any], flow_run: FlowRun, state: State) -> None:
    """A hook of every flow. For a run that was killed, `serve` calls it."""
    error = getattr(state.data, "result", state.data)
    status = "crashed" if state.is_crashed() else failure_status(error)
    problems = (
        problems_of(error) if isinstance(error, Exception) else [Problem(Kind.SERVICE, str(state.message))]
    )
    if flow_run.deployment_id:  # no command stands around this run to print them
        with logging_to_terminal():
            for problem in problems[:MOST_PROBLEMS]:
                log.warning("%s: %s: %s", flow.name, status, problem)
    notify(find_home(flow_run.parameters.get("home")), flow.name, status, problems, str(flow_run.id))
