"""Finished estimations of a backtest, kept outside the warehouse until its run has been committed.

A file is named by a digest of all that went into it, so it is found again only for the same settings,
version and data.
"""

import hashlib
import shutil
import time
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np

from volmodels.core.model import Rolled
from warehouse.layout import STATE_FOLDER

#: After this long, nobody is going to resume a backtest.
DAYS_KEPT = 30


@dataclass
class Checkpoints:
    """Those of one symbol in one backtest."""

    folder: Path
    reused: int = 0
    #: The files by name, for a worker that cannot reach the folder.
    carried: dict[str, bytes] | None = None

    @classmethod
    def of(cls, home: Path, backtest_id: str, symbol: str, carry: bool = False) -> "Checkpoints":
        folder = _root(home) / _digest([backtest_id, symbol])
        if not carry:
            return cls(folder)
        return cls(folder, carried={path.name: _read(path) for path in folder.glob("*.npz")})

    def reuse_or(self, compute: Callable[[], Rolled], inputs: Iterable[str | np.ndarray]) -> Rolled:
        name = f"{_digest(inputs)}.npz"
        content = _read(self.folder / name) if self.carried is None else self.carried.get(name, b"")
        # One that is missing, or was cut short by the interruption, is computed again.
        with suppress(OSError, EOFError, ValueError, zipfile.BadZipFile):
            rolled = Rolled(**np.load(BytesIO(content)))
            self.reused += 1
            return rolled
        rolled, file = compute(), BytesIO()
        np.savez(file, **{field: values for field, values in vars(rolled).items() if values is not None})
        if self.carried is None:
            _write(self.folder / name, file.getvalue())
        else:
            self.carried[name] = file.getvalue()
        return rolled

    def unpack(self) -> None:
        """Put what a worker has carried back into the folder."""
        for name, content in (self.carried or {}).items():
            _write(self.folder / name, content)


def discard_checkpoints(home: Path, backtest_id: str, symbols: Iterable[str]) -> None:
    """Those of these symbols, and any that were abandoned."""
    done = {Checkpoints.of(home, backtest_id, symbol).folder for symbol in symbols}
    for folder in _root(home).glob("*"):
        if folder in done or time.time() - folder.stat().st_mtime > DAYS_KEPT * 86_400:
            shutil.rmtree(folder, ignore_errors=True)


def _read(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""


def _write(path: Path, content: bytes) -> None:
    with suppress(OSError):  # the results count without it
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _root(home: Path) -> Path:
    return home / STATE_FOLDER / "checkpoints"


def _digest(parts: Iterable[str | np.ndarray]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part.tobytes()).digest())
    return digest.hexdigest()[:32]
