"""Try again after a failure that may pass, as often and as late as is polite."""

import logging
import random
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import responses
from time import sleep
from typing import TypeVar

from tasks.core.problems import InputError

log = logging.getLogger("volcast")

FIRST_PAUSE = 1.0
#: The run holds the writer lock while it waits.
LONGEST_PAUSE = 120.0
#: After so many requests in a row have failed for good, the source is taken to be down.
FAILURES_UNTIL_DOWN = 3

Result = TypeVar("Result")


class PassingFailure(InputError):
    """Worth another try, but not within `wait` seconds."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class NotFound(InputError):
    """The source says that it has no such thing."""


class Retrier:
    """One per feed. While its source is down, each request gets a single try, so that the run goes on."""

    def __init__(self, label: str, retries: int) -> None:
        self._label, self._retries = label, retries
        self._failures_in_a_row = 0

    def __call__(self, attempt: Callable[[], Result]) -> Result:
        retries = 0 if self._failures_in_a_row >= FAILURES_UNTIL_DOWN else self._retries
        tries = 0
        while True:
            tries += 1
            try:
                result = attempt()
            except PassingFailure as failure:
                if tries > retries or failure.wait > LONGEST_PAUSE:
                    self._failures_in_a_row += 1
                    raise type(failure)(f"{failure}{f' ({tries} tries)' if tries > 1 else ''}") from None
                back_off = min(FIRST_PAUSE * 2 ** (tries - 1) * random.uniform(1, 1.25), LONGEST_PAUSE)
                pause = max(back_off, failure.wait)
                log.info("feed %s: %s; trying again in %.0f s", self._label, failure, pause)
                sleep(pause)
            else:
                self._failures_in_a_row = 0
                return result


def failure_for(status: int, retry_after: str | None, reply: str = "") -> InputError:
    """What an HTTP status other than 200 means. `reply` is the start of its body."""
    cause = f"HTTP {status} {responses.get(status, '')}".strip() + (f": {reply!r}" if reply else "")
    if status in (408, 425, 429) or status >= 500:
        wait = _seconds_until(retry_after) if retry_after else 0
        return PassingFailure(f"{cause}; the server asks to wait {wait:,.0f} s" if wait else cause, wait)
    return NotFound(cause) if status == 404 else InputError(cause)


def _seconds_until(retry_after: str) -> float:
    """The header holds seconds or a date. Anything else is ignored."""
    try:
        return max(0.0, float(retry_after))
    except ValueError:
        try:
            then = parsedate_to_datetime(retry_after)
        except ValueError:
            return 0.0
    return max(0.0, (then.replace(tzinfo=then.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
