"""The settings that say where a run computes."""

import re
from contextlib import AbstractContextManager, closing
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationInfo, field_validator

from tasks.core.problems import UsageError

if TYPE_CHECKING:
    from tasks.core.workers import Workers

ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})")


class RunnerSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    runner: Literal["threads", "dask"] = "threads"
    #: Threads or local processes; default: the usable cores. Of a cluster, how many threads to count on.
    workers: Annotated[StrictInt, Field(ge=1, le=10_000)] | None = None
    scheduler_address: str | None = None
    #: Seconds that a run waits for a silent scheduler, or for a cluster without workers.
    cluster_timeout: Annotated[float, Field(strict=True, gt=0, le=86_400)] = 30

    @field_validator("scheduler_address")
    @classmethod
    def _check_address(cls, address: str, settings: ValidationInfo) -> str:
        if not (found := ADDRESS.fullmatch(address)) or not 0 < int(found["port"]) < 65_536:
            raise ValueError(f"{address!r} is no scheduler's address; an example is 'tcp://10.0.0.5:8786'")
        if settings.data.get("runner") == "threads":
            raise ValueError('it needs runner = "dask"')
        return address


def workers_for(settings: RunnerSettings) -> AbstractContextManager["Workers"]:
    """Imports late, because reading the settings must load neither Prefect nor Dask."""
    if settings.runner == "threads":
        from tasks.core.workers import Threads

        return closing(Threads(settings.workers))
    if not find_spec("distributed"):
        raise UsageError("runner = \"dask\" needs Dask: pip install '.[dask]' in Volcast's checkout")
    from tasks.core.cluster import dask_workers

    return dask_workers(settings.scheduler_address, settings.workers, settings.cluster_timeout)
