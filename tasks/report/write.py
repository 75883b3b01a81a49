"""From the published warehouse to the report's pages."""

from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from tasks.report import evidence, forecast, history, models, risk, smiles, words
from tasks.report.blocks import Page
from tasks.report.facts import Facts
from tasks.report.folder import FOLDER_NAME, INDEX, PLOTLY, page_of, report_folder
from tasks.report.glance import Glance, glance_at, lead
from tasks.report.overview import overview
from tasks.report.reading import Reader
from warehouse.database import USUAL_SHARE
from warehouse.errors import explaining_full_disk
from warehouse.files import reading

SECTIONS = (
    *(history.history, forecast.term_structure, models.track_record, models.weights, models.parameters),
    *(risk.value_at_risk, evidence.autocorrelation, evidence.signature, smiles.smiles, evidence.flagged_days),
)


def write_report(home: Path, folder: Path | None = None) -> Path:
    """Returns the path of the first page."""
    folder = folder or home / FOLDER_NAME
    # The folder first: whoever gets it last then reads the newest warehouse.
    with explaining_full_disk(folder), report_folder(folder) as files, reading(home) as db:
        db.limit_memory(USUAL_SHARE)
        reader, glances = Reader(db, datetime.now(UTC)), []

        def write(name: str, page: Page) -> None:
            root = "../" * name.count("/")
            files.write_page(name, _template().render(page=page, root=root, written_at=reader.now))

        files.write_assets()
        for facts in reader.facts():
            glances.append(glance_at(facts))
            write(page_of(facts.symbol), _symbol_page(facts, glances[-1]))
        write(INDEX, overview(reader, glances))
        files.remove_old_pages()
    return files.path / INDEX


def _symbol_page(facts: Facts, glance: Glance) -> Page:
    status, about = facts.status, [glance.description]
    if status["days"]:
        about.append(f"{words.days(status['days'])} of data, {status['first_date']} to {status['last_date']}")
    parts = [part for section in SECTIONS if (part := section(facts))]
    return Page(facts.symbol, ". ".join(filter(None, about)), parts, lead(glance))


@cache
def _template() -> Template:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["plotly"] = PLOTLY
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates.get_template("page.html")
