"""Each symbol's `Memo` between runs, as a file in the home. Without it, a run is slower and no different."""

import hashlib
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np

from volmodels.memo import Entry, Memo
from warehouse.layout import STATE_FOLDER


def read_memo(home: Path, symbol: str) -> Memo:
    entries: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    # The archive has checksums, so a damaged one is as good as none.
    with suppress(OSError, EOFError, ValueError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
        with np.load(BytesIO(_path(home, symbol).read_bytes())) as archive:
            for label in archive.files:
                key, name = label.split("/")
                entries[key][name] = archive[label]
        return Memo(dict(entries))
    return Memo()


def write_memo(home: Path, symbol: str, entries: Mapping[str, Entry]) -> None:
    path, content = _path(home, symbol), BytesIO()
    arrays = {f"{key}/{name}": values for key, entry in entries.items() for name, values in entry.items()}
    np.savez(content, allow_pickle=False, **arrays)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.getbuffer())


def _path(home: Path, symbol: str) -> Path:
    return home / STATE_FOLDER / "memos" / f"{hashlib.sha256(symbol.encode()).hexdigest()[:32]}.npz"
