"""A feed's keys: taken from the environment, sent to its host, and kept out of everything else."""

import html
import logging
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, quote_plus

from tasks.core.problems import InputError
from tasks.data.feeds.addresses import VARIABLE
from tasks.data.feeds.settings import Feed

MASK = "***"
#: A shorter value could as well be a part of a price or a date.
SHORTEST_MASKED_IN_DATA = 8
#: They log addresses and the headers of replies.
CLIENT_LOGGERS = ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy")
KEY_NAME = re.compile(r"(?i)key|authorization|.*((api|access).?key|token|secret|password|signature)")


class Keys:
    def __init__(self, feed: Feed) -> None:
        """Raises InputError if the environment lacks one."""
        address = feed.url or feed.base_url or ""
        names = VARIABLE.findall(" ".join([address, *feed.headers.values()]))
        self.variables = {name: _from_environment(name) for name in names}
        self.headers = {
            name: VARIABLE.sub(lambda found: self.variables[found["variable"]], text)
            for name, text in feed.headers.items()
        }
        keys = [*self.variables.values(), *_written_out(address, feed.headers)]
        self._spellings = sorted({text for key in keys for text in _spellings(key)}, key=len, reverse=True)

    def occur_in(self, text: str) -> bool:
        return any(key in text for key in self._spellings)

    def masked(self, text: str) -> str:
        for key in self._spellings:
            text = text.replace(key, MASK)
        return text

    def mask_in_file(self, path: Path) -> None:
        """A reply may repeat the request, and its lines can end up in quarantine."""
        with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
            for key in (key.encode() for key in self._spellings if len(key) >= SHORTEST_MASKED_IN_DATA):
                at = 0
                while (at := content.find(key, at)) >= 0:
                    content[at : at + len(key)] = b"*" * len(key)
                    at += len(key)

    @contextmanager
    def masked_in_client_logs(self) -> Iterator[None]:
        def mask(record: logging.LogRecord) -> bool:
            record.msg, record.args = self.masked(record.getMessage()), ()
            return True

        for name in CLIENT_LOGGERS:
            logging.getLogger(name).addFilter(mask)
        try:
            yield
        finally:
            for name in CLIENT_LOGGERS:
                logging.getLogger(name).removeFilter(mask)


def _from_environment(name: str) -> str:
    value = os.environ.get(name, "").strip()
    if not value:
        raise InputError(f"the environment variable {name} is not set")
    if not (value.isascii() and value.isprintable()):
        raise InputError(f"the environment variable {name} must be one line of ASCII")
    return value


def _written_out(address: str, headers: dict[str, str]) -> list[str]:
    """What looks like a key although it stands in volcast.toml itself."""
    named = [*re.findall(r"[?&]([^=&]+)=([^&#]*)", address), *headers.items()]
    found = [text.split()[-1] for name, text in named if text.strip() and KEY_NAME.fullmatch(name)]
    found += re.findall(r"//[^/:@]*:([^/@]+)@", address)
    return [key for key in found if "{" not in key]


def _spellings(key: str) -> set[str]:
    return {key, quote(key, safe=""), quote(key), quote_plus(key), html.escape(key), key.replace("/", r"\/")}
