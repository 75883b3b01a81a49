"""The flows, their settings, and Prefect around them. Start reading at `flows.definitions`."""

import tasks  # noqa: F401  (switches telemetry off before Prefect can be imported)

__all__: list[str] = []
