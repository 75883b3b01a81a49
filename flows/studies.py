"""The Prefect flow that reruns a published experiment."""

from flows import definitions
from flows.orchestration import as_prefect_flow
from tasks.analysis.studies.options import StudyOptions  # noqa: F401  (for callers)

__all__ = ["study"]

study = as_prefect_flow(definitions.study, __name__)
