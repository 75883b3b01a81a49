"""The report's files. Each appears whole, and none that Volcast did not write is replaced or removed."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock

from tasks.core.problems import UsageError

FOLDER_NAME, INDEX, PAGES, ASSETS = "report", "index.html", "symbols", "assets"
#: How each of our pages begins.
MARK = "<!doctype html><!-- Written by Volcast, which replaces it. -->"
PLOTLY = f"plotly-{version('plotly')}.min.js"
#: Names that mean the same file on every system. Windows keeps some for devices.
PLAIN = re.compile(r"(?!(?:CON|PRN|AUX|NUL|COM\d|LPT\d)$)[A-Z0-9_]{1,40}")


def page_of(symbol: str) -> str:
    """Its path from the index. Any name but a plain one gets a digest, so that no two share a page."""
    if not PLAIN.fullmatch(symbol):
        digest = hashlib.sha256(symbol.encode(errors="replace")).hexdigest()[:12]
        symbol = "-".join([*re.findall("[A-Za-z0-9]+", symbol[:40]), digest])
    return f"{PAGES}/{symbol}.html"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._written = path, set[Path]()

    def write_page(self, name: str, html: str) -> None:
        _check_is_ours(self.path / name)
        self._write(name, (MARK + html).encode())

    def write_assets(self) -> None:
        for file in (Path(__file__).parent / ASSETS).iterdir():
            self._write(f"{ASSETS}/{file.name}", file.read_bytes())
        if not (self.path / ASSETS / PLOTLY).exists():
            plotly = find_spec("plotly")  # only its script is needed, and importing it is slow
            assert plotly and plotly.origin
            script = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
            self._write(f"{ASSETS}/{PLOTLY}", script.read_bytes())

    def remove_old_pages(self) -> None:
        for page in set((self.path / PAGES).glob("*.html")) - self._written:
            if _is_ours(page):
                page.unlink()

    def _write(self, name: str, content: bytes) -> None:
        target, draft = self.path / name, self.path / ".volcast-draft"
        target.parent.mkdir(exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(target)
        except OSError:
            draft.unlink(missing_ok=True)
            raise
        self._written.add(target)


@contextmanager
def report_folder(path: Path) -> Iterator[Folder]:
    """For one writer at a time."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file, and the report needs a folder")
    _check_is_ours(path / INDEX)
    path.mkdir(parents=True, exist_ok=True)
    with FileLock(path / ".volcast-lock"):
        yield Folder(path)


def _is_ours(page: Path) -> bool:
    with page.open("rb") as file:
        return file.read(len(MARK)) == MARK.encode()


def _check_is_ours(page: Path) -> None:
    if page.exists() and page.stat().st_size and not _is_ours(page):
        raise UsageError(f"{page} is not Volcast's, and was left as it is: move it away for the report")
