"""A cache of what a model has computed from past data.

The key is a digest of the data and the code. So an entry is never out of date, and results are identical with
or without the cache.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from volmodels.fingerprint import source_digest

Entry = Mapping[str, np.ndarray]
Result = TypeVar("Result")

PACKAGE = Path(__file__).parents[1]
#: The most `shared` results to keep: enough for all the models of one symbol on one date.
MOST_SHARED = 6


class Memo:
    """One symbol's cache. Small entries are stored between runs; large `shared` results stay in memory."""

    def __init__(self, stored: Mapping[str, Entry] | None = None) -> None:
        self.stored = stored or {}
        #: The entries that were computed or read in this run, and so are worth storing.
        self.used: dict[str, Entry] = {}
        self._shared: dict[str, Any] = {}

    def recall(self, key: str) -> Entry | None:
        if key in self.stored:
            self.used[key] = self.stored[key]
        return self.used.get(key)

    def keep(self, key: str, entry: Entry) -> None:
        self.used[key] = entry

    def shared(self, key: str, compute: Callable[[], Result]) -> Result:
        """Compute a result once for several callers, none of which may modify it."""
        if key not in self._shared:
            self._shared = dict([*self._shared.items(), (key, compute())][-MOST_SHARED:])
        return self._shared[key]

    def drop_shared(self) -> None:
        self._shared = {}


def remembered(memo: Memo | None, key: Callable[[], str], compute: Callable[[], Entry]) -> Entry:
    if memo is None:
        return compute()
    if (entry := memo.recall(name := key())) is None:
        memo.keep(name, entry := compute())
    return entry


def digest(parts: Iterable[str | np.ndarray]) -> str:
    whole = hashlib.sha256(f"{np.__version__} {source_digest(PACKAGE)}".encode())
    for part in parts:
        content = part.encode() if isinstance(part, str) else np.ascontiguousarray(part).data
        whole.update(hashlib.sha256(content).digest())
    return whole.hexdigest()[:32]
