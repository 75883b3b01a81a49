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
from pathlib import Path

import numpy as np

from volmodels.model import Rolled
from warehouse.files import STATE_FOLDER

#: After this long, nobody is going to resume a backtest.
DAYS_KEPT = 30


@dataclass
class Checkpoints:
    """Those of one symbol in one backtest."""

    folder: Path
    reused: int = 0

    @classmethod
    def of(cls, home: Path, backtest_id: str, symbol: str) -> "Checkpoints":
        return cls(_root(home) / _digest([backtest_id, symbol]))

    def reuse_or(self, compute: Callable[[], Rolled], inputs: Iterable[str | np.ndarray]) -> Rolled:
        path = self.folder / f"{_digest(inputs)}.npz"
        # One that is missing, or was cut short by the interruption, is computed again.
        with suppress(OSError, EOFError, ValueError, zipfile.BadZipFile), path.open("rb") as file:
            rolled = Rolled(**np.load(file))
            self.reused += 1
            return rolled
        rolled = compute()
        with suppress(OSError):  # a worker on another machine has no such folder, and its results still count
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(path, **{name: values for name, values in vars(rolled).items() if values is not None})
        return rolled


def discard_checkpoints(home: Path, backtest_id: str, symbols: Iterable[str]) -> None:
    """Those of these symbols, and any that were abandoned."""
    done = {Checkpoints.of(home, backtest_id, symbol).folder for symbol in symbols}
    for folder in _root(home).glob("*"):
        if folder in done or time.time() - folder.stat().st_mtime > DAYS_KEPT * 86_400:
            shutil.rmtree(folder, ignore_errors=True)


def _root(home: Path) -> Path:
    return home / STATE_FOLDER / "checkpoints"


def _digest(parts: Iterable[str | np.ndarray]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part.tobytes()).digest())
    return digest.hexdigest()[:32]
