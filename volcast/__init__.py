"""Volcast's front door: the command line, and how it prints."""

import tasks  # noqa: F401  (switches telemetry off before Prefect can be imported)

__all__: list[str] = []
