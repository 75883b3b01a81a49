"""Progress and warnings on standard error, a plain line each."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from tasks.core.text import printable


class _PlainLines(logging.StreamHandler):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())


@contextmanager
def logging_to_terminal() -> Iterator[None]:
    """May be nested: a flow enters it too, as no command stands around a scheduled run."""
    log, handler = logging.getLogger("volcast"), _PlainLines()
    if not any(isinstance(other, _PlainLines) for other in log.handlers):
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
