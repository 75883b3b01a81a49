"""Faults as typed values. Messages, exit codes, `status`, webhooks and the report are made from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from warehouse.errors import NoWarehouse, WarehouseError, is_interruption


class Kind(StrEnum):
    #: A wrong argument or setting, or a folder without a warehouse.
    USAGE = "usage"
    #: A file or feed that cannot be read.
    INPUT = "input"
    #: Data that are too few, late, or of no use to a model.
    DATA = "data"
    #: A blocking expectation of the user's has failed.
    QUALITY = "quality"
    #: The warehouse or its disk.
    STORAGE = "storage"
    #: Prefect's server, a Dask cluster, or the schedule.
    SERVICE = "service"
    TIMEOUT = "timeout"
    INTERRUPTED = "interrupted"
    #: An error that Volcast did not foresee.
    UNEXPECTED = "unexpected"


#: All other kinds exit with 1.
EXIT_CODES = {Kind.USAGE: 2, Kind.INTERRUPTED: 130}


@dataclass(frozen=True)
class Problem:
    kind: Kind
    cause: str
    symbol: str | None = None
    #: The file, feed, setting or piece of work at fault.
    source: str | None = None
    remedy: str | None = None

    def __str__(self) -> str:
        text = f"{self.source}: {self.cause}" if self.source else self.cause
        return f"{text}; {self.remedy}" if self.remedy else text


class VolcastError(Exception):
    """A problem that ends the work in hand. It is shown without a traceback."""

    kind: ClassVar[Kind]

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return str(Problem(self.kind, self.cause, remedy=self.remedy))


class UsageError(VolcastError):
    kind = Kind.USAGE


class InputError(VolcastError):
    kind = Kind.INPUT


class DataError(VolcastError):
    kind = Kind.DATA


class ServerError(VolcastError):
    kind = Kind.SERVICE


class RunFailed(Exception):
    """The work has ended with `problems`. The results for `symbols` are stored."""

    def __init__(self, problems: list[Problem], symbols: list[str]) -> None:
        super().__init__(problems, symbols)
        self.problems, self.symbols = problems, symbols

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def problems_of(error: BaseException, source: str | None = None, symbol: str | None = None) -> list[Problem]:
    """Any error as problems, which took place at `source`."""
    if isinstance(error, RunFailed):
        return error.problems
    if isinstance(error, VolcastError):
        return [Problem(error.kind, error.cause, symbol, source, error.remedy)]
    if isinstance(error, WarehouseError | OSError):
        return [
            Problem(
                Kind.USAGE if isinstance(error, NoWarehouse) else Kind.STORAGE, str(error), symbol, source
            )
        ]
    if not isinstance(error, Exception) or is_interruption(error):
        return [Problem(Kind.INTERRUPTED, "stopped by a signal")]
    return [Problem(Kind.UNEXPECTED, f"{type(error).__name__}: {error}", symbol, source)]


def exit_code(problems: Iterable[Problem]) -> int:
    return max((EXIT_CODES.get(problem.kind, 1) for problem in problems), default=0)
