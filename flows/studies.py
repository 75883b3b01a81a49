"""The flow that reruns a published experiment."""

from flows.config import load_config
from flows.home import find_home
from flows.pipeline import prepare, running, volcast_flow
from tasks.analysis.studies.options import StudyOptions
from tasks.analysis.studies.stage import study_stage

__all__ = ["study"]


@volcast_flow
def study(options: StudyOptions, home: str | None = None) -> list[str]:
    """Rerun a published experiment on the warehouse, and store its results. Returns the symbols studied.

    Args:
        options: The study's name: implied, long-memory or long-run; and any choice of symbols and dates.
        home: The folder with the warehouse.
    """
    folder = find_home(home)
    config = load_config(folder)
    with running(folder, config) as run:
        prepare(run, config)
        run.symbols = study_stage(run, options)
    return run.symbols
