"""The one disk cache: arrays under a digest of the data, settings and code that made them.

An entry is never out of date, and a run without it is slower but no different. Live models keep here what
they have worked out from the past, and backtests their finished pieces until the run is committed.

A file is a row of entries: two lengths, a checksum, JSON that lists the arrays, and their bytes. NumPy's own
archives take several milliseconds each to parse.
"""

import hashlib
import json
import os
import shutil
import struct
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from volmodels.core.memo import Entry, Memo
from warehouse.layout import Layout

HEADER = struct.Struct("<QQI")
#: After this long, nobody is going to resume a backtest.
DAYS_KEPT = 30


class Cache(Memo):
    """The entries of one file. It travels to a worker, and the runner then saves what was `used`."""

    def __init__(self, path: Path, writes_at_once: bool = False, also: Path | None = None) -> None:
        """`also` is another stage's file, which is only read."""
        self.path, self._writes_at_once = path, writes_at_once
        own = _read(path)
        self._on_disk = set(own)
        super().__init__((_read(also) if also else {}) | own)

    def keep(self, key: str, entry: Entry) -> None:
        super().keep(key, entry)
        if self._writes_at_once:
            _write(self.path, {key: entry}, "ab")
            self._on_disk.add(key)

    def save(self, used: Mapping[str, Entry]) -> None:
        self.used = dict(used)
        if used.keys() != self._on_disk:
            _write(self.path, used, "wb")

    @property
    def hits(self) -> int:
        return len(self.used.keys() & self.stored.keys())


def memo_path(home: Path, *names: str) -> Path:
    return Layout(home).state / "memos" / _digest(names)


def checkpoint_path(home: Path, *names: str) -> Path:
    return Layout(home).state / "checkpoints" / _digest(names)


def discard_checkpoints(home: Path, finished: set[Path]) -> None:
    """These, and any that were abandoned."""
    for path in checkpoint_path(home).parent.glob("*"):
        if path in finished or time.time() - path.stat().st_mtime > DAYS_KEPT * 86_400:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def _read(path: Path) -> dict[str, Entry]:
    """Up to the first entry that is damaged or was cut short, where the file is then cut off."""
    entries: dict[str, Entry] = {}
    with suppress(OSError):
        content, start = path.read_bytes(), 0
        while start + HEADER.size <= len(content):
            listed, size, checksum = HEADER.unpack_from(content, start)
            body = content[start + HEADER.size : start + HEADER.size + size]
            if not body or zlib.crc32(body) != checksum:
                break
            key, arrays = json.loads(body[:listed])
            entry = entries[key] = {}
            for name, dtype, shape in arrays:
                entry[name] = np.ndarray(shape, dtype, body, listed).copy()
                listed += entry[name].nbytes
            start += HEADER.size + size
        if start < len(content):
            os.truncate(path, start)
    return entries


def _write(path: Path, entries: Mapping[str, Entry], mode: str) -> None:
    with suppress(OSError):  # the results count without it
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open(mode) as file:
            for key, entry in entries.items():
                arrays = {name: np.asarray(values) for name, values in entry.items()}
                listing = json.dumps([key, [(name, a.dtype.str, a.shape) for name, a in arrays.items()]])
                body = b"".join([listing.encode(), *(values.tobytes() for values in arrays.values())])
                file.write(HEADER.pack(len(listing), len(body), zlib.crc32(body)) + body)


def _digest(names: tuple[str, ...]) -> str:
    return hashlib.sha256("\n".join(names).encode()).hexdigest()[:32]
