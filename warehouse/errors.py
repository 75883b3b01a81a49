"""The warehouse's errors. Their messages are meant for the user."""

from pathlib import Path


class WarehouseError(Exception):
    """The warehouse cannot be used, or refused a query."""


class NoWarehouse(WarehouseError):
    """The folder is no home, or nothing has been run in it."""

    def __init__(self, home: Path) -> None:
        super().__init__(f"there is no warehouse in {home}: start with `volcast run FILE`, or pass --home")


def is_interruption(error: BaseException) -> bool:
    """Whether Ctrl-C has stopped a query. DuckDB has no class for it."""
    return type(error) is RuntimeError and error.args == ("Query interrupted",)
