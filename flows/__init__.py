"""Prefect flows, schedules, settings and the command line. The flows are in `flows.pipeline`."""

import tasks  # noqa: F401  (switches telemetry off before Prefect can be imported)

__all__: list[str] = []
