"""Have Great Expectations count the rows that fail each expectation.

`Batch.validate` spends nine tenths of its time on working out which metrics an expectation needs. That does
not depend on the data, so it is done once. The metrics themselves are computed on every row of every frame.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.validator.validation_graph import ValidationGraph


class CountMetric(NamedTuple):
    """An expectation's `unexpected_count`, and the graph of the metrics that it depends on."""

    id: Any
    edges: list[Any]


_METRICS: dict[tuple[type, str], CountMetric] = {}


def unexpected_counts(
    rows: pd.DataFrame, expectations: Sequence[tuple[type, Mapping[str, Any]]]
) -> list[int | None]:
    """For each class of expectation with its arguments; None where no count could be computed."""
    metrics = [_count_metric(*expectation) for expectation in expectations]
    engine = PandasExecutionEngine(caching=False)
    engine.load_batch_data("rows", rows)
    graph = ValidationGraph(engine, [edge for metric in metrics for edge in metric.edges])
    values, _ = graph.resolve(show_progress_bars=False)
    return [values.get(metric.id) for metric in metrics]


def _count_metric(kind: type, arguments: Mapping[str, Any]) -> CountMetric:
    key = kind, repr(arguments)
    if key not in _METRICS:
        expectation, engine = kind(**arguments), PandasExecutionEngine()
        needed = expectation.get_validation_dependencies(engine, {"result_format": "BOOLEAN_ONLY"})
        count = needed.get_metric_configuration(f"{getattr(expectation, 'map_metric', '')}.unexpected_count")
        graph = ValidationGraph(engine)
        if count:
            graph.build_metric_dependency_graph(count)
        _METRICS[key] = CountMetric(count and count.id, graph.edges)
    return _METRICS[key]
