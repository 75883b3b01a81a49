"""Write the report's files. Each appears whole, and no file of the user's is replaced or removed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from tasks.core.problems import UsageError
from tasks.report import forecasts, market_data, models
from tasks.report.blocks import HtmlPage, format_days
from tasks.report.overview import INDEX, PAGES, overview_page, page_of
from tasks.report.summary import Summary, page_lead, summarize
from tasks.report.symbol_data import ReportReader, SymbolData
from warehouse.database import USUAL_SHARE
from warehouse.errors import explaining_full_disk
from warehouse.files import reading

FOLDER_NAME, ASSETS = "report", "assets"
#: In the home. Not local_site, which is for the pages that a user has Great Expectations build.
DATA_DOCS = "gx/uncommitted/data_docs/volcast"
#: How each of our pages begins.
MARK = "<!doctype html><!-- Written by Volcast, which replaces it. -->"
PLOTLY = f"plotly-{version('plotly')}.min.js"
SECTIONS = (
    *(forecasts.past_volatility, forecasts.term_structure, models.track_record, models.weights),
    *(models.parameters, forecasts.value_at_risk, market_data.autocorrelation, market_data.signature),
    *(market_data.smiles, market_data.flagged_days),
)


def write_report(home: Path, folder: Path | None = None) -> Path:
    """Returns the path of the first page."""
    folder = folder or home / FOLDER_NAME
    docs = home / DATA_DOCS / INDEX
    data_docs = docs.exists() and quote(os.fsencode(os.path.relpath(docs.resolve(), folder.resolve())))
    # Lock the folder before opening the warehouse, so that the last writer shows the newest results.
    with explaining_full_disk(folder), lock_folder(folder) as files, reading(home) as db:
        db.limit_memory(USUAL_SHARE)
        reader, summaries = ReportReader(db, datetime.now(UTC)), []

        def write(name: str, page: HtmlPage) -> None:
            root = "../" * name.count("/")
            files.write_page(
                name, template().render(page=page, root=root, written_at=reader.now, data_docs=data_docs)
            )

        files.write_assets()
        for data in reader.read_symbols():
            summaries.append(summarize(data))
            write(page_of(data.symbol), _symbol_page(data, summaries[-1]))
        write(INDEX, overview_page(reader, summaries))
        files.remove_old_pages()
    return files.path / INDEX


def _symbol_page(data: SymbolData, summary: Summary) -> HtmlPage:
    status, about = data.status, [summary.description]
    if status["days"]:
        about.append(
            f"{format_days(status['days'])} of data, {status['first_date']} to {status['last_date']}"
        )
    sections = [part for section in SECTIONS if (part := section(data))]
    return HtmlPage(data.symbol, ". ".join(filter(None, about)), sections, page_lead(summary, data.forecasts))


@cache
def template(name: str = "page.html") -> Template:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["plotly"] = PLOTLY
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates.get_template(name)


class ReportFolder:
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
def lock_folder(path: Path) -> Iterator[ReportFolder]:
    """For one writer at a time."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file, and the report needs a folder")
    _check_is_ours(path / INDEX)
    path.mkdir(parents=True, exist_ok=True)
    with FileLock(path / ".volcast-lock"):
        yield ReportFolder(path)


def _is_ours(page: Path) -> bool:
    with page.open("rb") as file:
        return file.read(len(MARK)) == MARK.encode()


def _check_is_ours(page: Path) -> None:
    if page.exists() and page.stat().st_size and not _is_ours(page):
        raise UsageError(f"{page} is not Volcast's, and was left as it is: move it away for the report")
