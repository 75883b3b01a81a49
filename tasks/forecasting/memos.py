"""Each symbol's `Memo` between runs, as a file in the home. Without it, a run is slower and no different.

A file is a checksum, a line of JSON that lists the arrays, and their bytes. NumPy's own archives take
several milliseconds each to parse.
"""

import hashlib
import json
import zlib
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from volmodels.core.memo import Entry, Memo
from warehouse.layout import Layout


def read_memo(home: Path, symbol: str) -> Memo:
    try:
        whole = _path(home, symbol).read_bytes()
    except OSError:
        return Memo()
    checksum, content = whole[:4], whole[4:]
    if not content or checksum != _checksum(content):
        return Memo()
    entries: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    start = content.index(b"\n") + 1
    for key, name, dtype, shape in json.loads(content[:start]):
        values = entries[key][name] = np.ndarray(shape, dtype, content, start).copy()
        start += values.nbytes
    return Memo(dict(entries))


def write_memo(home: Path, symbol: str, entries: Mapping[str, Entry]) -> None:
    arrays = [(key, name, np.asarray(each)) for key, entry in entries.items() for name, each in entry.items()]
    listing = json.dumps([(key, name, values.dtype.str, values.shape) for key, name, values in arrays])
    content = b"".join([listing.encode(), b"\n", *(values.tobytes() for _, _, values in arrays)])
    path = _path(home, symbol)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_checksum(content) + content)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _path(home: Path, symbol: str) -> Path:
    return Layout(home).state / "memos" / hashlib.sha256(symbol.encode()).hexdigest()[:32]
