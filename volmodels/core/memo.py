"""What a model has worked out from the past, so that it need not go through it again.

Everything is filed under a digest of the data and the code that made it. So an entry is never out of date,
and results are the same to the last bit with or without one.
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
#: Enough for all that the models of a symbol share on one date.
MOST_SHARED = 6


class Memo:
    """One symbol's. Small entries last from run to run, and large results are `shared` for a while."""

    def __init__(self, stored: Mapping[str, Entry] | None = None) -> None:
        self.stored = stored or {}
        #: Those that were made or asked for, and so are worth storing.
        self.used: dict[str, Entry] = {}
        self._shared: dict[str, Any] = {}

    def recall(self, key: str) -> Entry | None:
        if key in self.stored:
            self.used[key] = self.stored[key]
        return self.used.get(key)

    def keep(self, key: str, entry: Entry) -> None:
        self.used[key] = entry

    def shared(self, key: str, compute: Callable[[], Result]) -> Result:
        """The result is not to be changed."""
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
