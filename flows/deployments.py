"""The flows as Prefect deployments: two on schedules, and all for runs by hand."""

from pathlib import Path
from typing import Any

from prefect import serve
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from flows import pipeline, studies
from flows.config import ScheduleSection

NAME = "volcast"


def serve_deployments(home: Path, schedule: ScheduleSection) -> None:
    """Run whatever is scheduled or triggered, until a signal says stop."""
    crons = {"daily": schedule.daily, "monthly": schedule.monthly}
    flows = {name: getattr(pipeline, name) for name in pipeline.__all__} | {"study": studies.study}
    deployments: list[Any] = [
        flow.to_deployment(
            NAME,
            schedules=[Cron(crons[name], timezone=schedule.timezone, slug=name)] if name in crons else None,
            parameters={"home": str(home)},
            concurrency_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE
            ),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for name, flow in flows.items()
    ]
    serve(*deployments, print_starting_message=False)
