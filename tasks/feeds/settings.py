"""The `[[feeds]]` of volcast.toml."""

from pathlib import Path
from typing import Literal

from tasks.readers.options import ReadOptions


class Feed(ReadOptions):
    path: Path
    #: Unchanged files are skipped, so a feed never shows all of a symbol's rows.
    replace: Literal[False] = False
