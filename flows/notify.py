"""Tell a webhook what needs a person. Its address is a secret, and its own failure harms nothing."""

import html
import logging
import os
import re
import threading
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import httpx
from pydantic import BaseModel, ConfigDict, SecretStr, field_validator

from flows.home import CONFIG_NAME
from tasks.core.problems import Kind, Problem, RunFailed, problems_of
from tasks.core.text import printable
from tasks.data.feeds.download import CLIENT_LOGGERS
from tasks.data.feeds.settings import VARIABLE

log = logging.getLogger("volcast")

#: The address where volcast.toml names none, or cannot be read.
WEBHOOK_VARIABLE = "VOLCAST_WEBHOOK"
MOST_PROBLEMS, LONGEST_PROBLEM = 10, 300
TRIES, SECONDS_IN_ALL = 3, 15.0


class NotifySettings(BaseModel):
    """The `[notify]` section of volcast.toml."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    webhook: SecretStr | None = None

    @field_validator("webhook")
    @classmethod
    def _is_address(cls, webhook: SecretStr | None) -> SecretStr | None:
        if webhook and not re.match(r"https?://[^/\s]|\$\{\w+\}", webhook.get_secret_value()):
            raise ValueError("expected an address that starts with https:// or http://, or a ${VARIABLE}")
        return webhook


def webhook_of(home: Path) -> str | None:
    """As written, variables and all. Read on its own, as other settings may be what is broken."""
    try:
        written = tomllib.loads((home / CONFIG_NAME).read_text("utf-8-sig"))["notify"]["webhook"]
    except (OSError, ValueError, KeyError, TypeError):
        written = None
    return written if isinstance(written, str) else os.environ.get(WEBHOOK_VARIABLE)


def notify(
    home: Path, flow: str, status: str, problems: Sequence[Problem], run_id: str | None = None
) -> None:
    webhook = webhook_of(home)
    if not webhook:
        return
    lines = [line for problem in problems for line in str(problem).splitlines()]
    shown = [printable(line[:LONGEST_PROBLEM]) for line in lines[:MOST_PROBLEMS]]
    if len(lines) > MOST_PROBLEMS:
        shown.append(f"and {len(lines) - MOST_PROBLEMS:,} more")
    message = {
        # Chat services take <...> for a link or a mention.
        "text": html.escape("\n".join([f"Volcast in {home}: {flow}: {status}", *shown]), quote=False),
        "home": str(home),
        "flow": flow,
        "status": status,
        "run_id": run_id,
        "problems": shown,
        "kinds": sorted({problem.kind for problem in problems}),
        "details": [
            {name: text and printable(text[:LONGEST_PROBLEM]) for name, text in asdict(problem).items()}
            for problem in problems[:MOST_PROBLEMS]
        ],
    }
    # On a thread, as a reply that trickles in would outlast any timeout of the client.
    failure: list[str | None] = ["no answer in time"]
    sender = threading.Thread(target=lambda: failure.append(_post(webhook, message)), daemon=True)
    with _unlogged(sender):
        sender.start()
        sender.join(SECONDS_IN_ALL)
    if failure[-1]:
        log.warning("the webhook was not told: %s", failure[-1])


@contextmanager
def failure_notified(home: Path, flow: str, run_id: str | None = None) -> Iterator[None]:
    """For what can fail outside a Prefect flow run, whose own failures its hooks report."""
    try:
        yield
    except BaseException as error:
        notify(home, flow, failure_status(error), problems_of(error), run_id)
        raise


def failure_status(error: object) -> str:
    if isinstance(error, BaseException) and problems_of(error)[-1].kind == Kind.INTERRUPTED:
        return "crashed"
    return "partial" if isinstance(error, RunFailed) and error.symbols else "failed"


def _post(webhook: str, message: dict[str, Any]) -> str | None:
    """Why it failed, in words that cannot hold the address; None if it did not."""
    if unset := [name for name in VARIABLE.findall(webhook) if not os.environ.get(name)]:
        return f"the environment variable {unset[0]} is not set"
    address = VARIABLE.sub(lambda found: os.environ[found["variable"]], webhook).strip()
    for pause in range(TRIES):
        time.sleep(pause / 2)
        try:
            with httpx.stream("POST", address, json=message, timeout=SECONDS_IN_ALL / TRIES) as reply:
                failure = None if reply.is_success else f"HTTP {reply.status_code}"
                if reply.status_code < 500 and reply.status_code != 429:
                    break
        except Exception as error:
            failure = type(error).__name__
    return failure


@contextmanager
def _unlogged(thread: threading.Thread) -> Iterator[None]:
    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread.ident

    for name in CLIENT_LOGGERS:
        logging.getLogger(name).addFilter(is_from_elsewhere)
    yield
    for name in () if thread.is_alive() else CLIENT_LOGGERS:
        logging.getLogger(name).removeFilter(is_from_elsewhere)
