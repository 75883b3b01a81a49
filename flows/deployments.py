"""The flows as Prefect deployments, two of them on schedules, and the process that starts their runs."""

import asyncio
import logging
import os
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from flows import pipeline, studies
from flows.config import ScheduleSection
from flows.health import SCHEDULED, mark_first_serving, missed_runs
from flows.launch import logging_to_terminal
from flows.notify import notify
from flows.serve import SECONDS_TO_STOP_RUNS
from flows.server import stop_with_parent
from tasks.core.problems import Kind, Problem
from warehouse.errors import WarehouseError
from warehouse.files import reading

log = logging.getLogger("volcast")

NAME, CATCH_UP = "volcast", "catch-up"
FLOWS = {name: getattr(module, name) for module in (pipeline, studies) for name in module.__all__}
SECONDS_BETWEEN_LOOKS = 10


async def serve_deployments(home: Path, address: str, schedule: ScheduleSection) -> None:
    """Run whatever is scheduled or triggered, until SIGTERM."""
    # One at a time, as each needs the writer lock. A limit kept by the server would outlive a killed run.
    runner = Runner(name=NAME, limit=1)
    ids = {name: await runner.aadd_deployment(await _deployment(name, home, schedule)) for name in FLOWS}
    mark_first_serving(home)
    async with get_client() as client:
        await _settle_abandoned_runs(client, home, ids)
        await _catch_up(client, home, schedule, ids)
        log.info("serving %s; the UI is at %s", home, address)
        log.info(
            "daily at '%s', monthly at '%s', %s time", schedule.daily, schedule.monthly, schedule.timezone
        )
        log.info("by hand: PREFECT_API_URL=%s/api prefect deployment run daily/%s", address, NAME)
        running = asyncio.create_task(runner.start())
        while not running.done():
            with suppress(httpx.HTTPError):  # the runner gives up if the server stays silent
                await skip_overtaken_runs(client, [ids[name] for name in SCHEDULED])
            await asyncio.wait([running], timeout=SECONDS_BETWEEN_LOOKS)
        await running


async def skip_overtaken_runs(client: PrefectClient, deployments: list[UUID]) -> None:
    """Of the runs that fell due while the machine slept or was busy, the newest does the work of all."""
    due = await _runs(client, deployments, ["SCHEDULED"], expected_start_time={"before_": datetime.now(UTC)})
    seen = set()
    for run in due:
        if run.auto_scheduled or CATCH_UP in run.tags:
            if run.deployment_id in seen:
                await client.set_flow_run_state(
                    run.id, Cancelled(name="Skipped", message="A later run catches up on this one.")
                )
            seen.add(run.deployment_id)


async def _deployment(name: str, home: Path, schedule: ScheduleSection) -> Any:
    is_scheduled = name in SCHEDULED
    return await FLOWS[name].ato_deployment(
        NAME,
        schedules=[Cron(getattr(schedule, name), timezone=schedule.timezone, slug=name)]
        if is_scheduled
        else None,
        parameters={"home": str(home)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


async def _settle_abandoned_runs(client: PrefectClient, home: Path, ids: Mapping[str, UUID]) -> None:
    """Runs end with their `serve`, so any that seems under way at its start has died."""
    cause = "`volcast serve` ended in mid-run"
    for name, deployment in ids.items():
        for run in await _runs(client, [deployment], ["PENDING", "RUNNING", "CANCELLING"]):
            await client.set_flow_run_state(run.id, Crashed(message=cause), force=True)
            notify(home, name, "crashed", [Problem(Kind.SERVICE, cause)], str(run.id))


async def _catch_up(
    client: PrefectClient, home: Path, schedule: ScheduleSection, ids: Mapping[str, UUID]
) -> None:
    """One run of each flow that was missed. It forecasts from every origin since the last."""
    with ExitStack() as stack:
        try:
            db = stack.enter_context(reading(home))
        except WarehouseError:
            db = None
        missed = missed_runs(home, db, schedule, datetime.now(UTC))
    for name, due in missed.items():
        log.info("catching up on %s, last due at %s", name, f"{due:%Y-%m-%d %H:%M}")
        await client.create_flow_run_from_deployment(ids[name], tags=[CATCH_UP])


async def _runs(
    client: PrefectClient, deployments: list[UUID], states: list[str], **more: Any
) -> list[FlowRun]:
    """The newest first."""
    wanted = {"deployment_id": {"any_": deployments}, "state": {"type": {"any_": states}}, **more}
    return await client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted), sort=FlowRunSort.EXPECTED_START_TIME_DESC
    )


if __name__ == "__main__":
    stop_with_parent(SECONDS_TO_STOP_RUNS)
    with logging_to_terminal():
        asyncio.run(
            serve_deployments(
                Path(sys.argv[1]), sys.argv[2], ScheduleSection.model_validate_json(sys.argv[3])
            )
        )
    os._exit(0)  # Prefect's background threads would hold up the exit
