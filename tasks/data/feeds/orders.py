"""What a source is asked for, and what it hands over."""

import re
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from tasks.data.feeds.keys import Keys
from tasks.data.feeds.retries import Retrier
from tasks.data.feeds.settings import Feed

#: Cboe's indices of implied volatility. Others of its indices, such as SKEW or VXTH, are something else.
VOLATILITY_INDEX = re.compile(r"VIX(\d+[DMY])?|VX(?!TH$)[A-Z]+|VVIX|RVX|OVX|GVZ|EVZ")
IMPLIED_IN_PERCENT = {"kind": "implied", "unit": "percent"}


@dataclass(frozen=True)
class Order:
    feed: Feed
    keys: Keys
    retrying: Retrier
    #: The source's name for the symbol; empty if the address stands for whatever it holds.
    name: str
    #: Both days are included. Without a start, all that the source has.
    start: date | None
    end: date
    today: date
    #: An empty folder for the download.
    folder: Path

    def address(self, usual_base: str, path: str) -> str:
        """A preset's template, under the feed's `base_url` if it has one."""
        return (self.feed.base_url or usual_base).rstrip("/") + path


@dataclass
class Delivery:
    path: Path
    #: What the source is known to send, as options for reading. The user's own win.
    options: dict[str, Any] = field(default_factory=dict)
    #: Parts that could not be had, by their first day. The next pull asks for them again.
    failures: dict[date, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def file_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_")[:60] or "feed"
