"""Prefect's server, and `volcast serve`."""
