"""Where a home keeps the warehouse's files."""

from dataclasses import dataclass
from pathlib import Path

STATE_FOLDER = ".volcast"
PUBLISHED_NAME = "warehouse.duckdb"


@dataclass(frozen=True)
class Layout:
    home: Path

    @property
    def published(self) -> Path:
        return self.home / PUBLISHED_NAME

    @property
    def backups(self) -> Path:
        """Also holds every file that was set aside. Volcast deletes none of them."""
        return self.home / "backups"

    @property
    def state(self) -> Path:
        return self.home / STATE_FOLDER

    @property
    def private(self) -> Path:
        return self.state / "private.duckdb"

    @property
    def last_published(self) -> Path:
        """The fingerprint of the published copy, for as long as the private file may be ahead of it."""
        return self.state / "last-published.txt"
