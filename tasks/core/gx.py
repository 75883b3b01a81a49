"""Have Great Expectations find the rows that fail each expectation.

`Batch.validate` spends nine tenths of its time on working out which metrics an expectation needs. That does
not depend on the data, so it is done once. The metrics themselves are computed on every row of every frame.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import great_expectations as gx
import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.validator.validation_graph import ValidationGraph

#: The name of its class, and its arguments.
Expectation = tuple[str, Mapping[str, Any]]


class CountMetric(NamedTuple):
    """An expectation's `unexpected_count`, and the graph of the metrics that it depends on."""

    id: Any
    edges: list[Any]


_METRICS: dict[tuple[str, str], CountMetric] = {}


def find_failures(rows: pd.DataFrame, rules: Sequence[Expectation]) -> list[np.ndarray]:
    """The positions that fail each rule. Only a rule that has failures pays for listing them."""
    counts = unexpected_counts(rows, rules)
    failing = {number: rule for number, rule in enumerate(rules) if counts[number] != 0}
    positions = dict(zip(failing, _expect(rows, [*failing.values()]) if failing else [], strict=True))
    return [positions.get(number, np.empty(0, np.int64)) for number in range(len(rules))]


def _expect(rows: pd.DataFrame, rules: Sequence[Expectation]) -> list[np.ndarray]:
    # A context shared between threads silently miscounts, so each validation has its own.
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("volcast").add_dataframe_asset("rows")
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch(
        {"dataframe": rows.reset_index(drop=True)}
    )
    expectations = [
        getattr(gxe, kind)(**arguments, meta={"rule": number})
        for number, (kind, arguments) in enumerate(rules)
    ]
    outcome = batch.validate(
        gx.ExpectationSuite("suite", expectations=expectations), result_format="COMPLETE"
    )

    results = {result.expectation_config.meta["rule"]: result for result in outcome.results}
    positions = []
    for number, (kind, arguments) in enumerate(rules):
        # An expectation that breaks does not raise, and must not pass for one that found nothing.
        if "unexpected_count" not in results[number].result:
            raise RuntimeError(
                f"{kind}({arguments['column']}) could not be checked: {results[number].exception_info}"
            )
        positions.append(np.array(results[number].result.get("unexpected_index_list") or [], dtype=np.int64))
    return positions


def unexpected_counts(rows: pd.DataFrame, expectations: Sequence[Expectation]) -> list[int | None]:
    """For each class of expectation with its arguments; None where no count could be computed."""
    metrics = [_count_metric(*expectation) for expectation in expectations]
    engine = PandasExecutionEngine(caching=False)
    engine.load_batch_data("rows", rows)
    graph = ValidationGraph(engine, [edge for metric in metrics for edge in metric.edges])
    values, _ = graph.resolve(show_progress_bars=False)
    return [values.get(metric.id) for metric in metrics]


def _count_metric(kind: str, arguments: Mapping[str, Any]) -> CountMetric:
    key = kind, repr(arguments)
    if key not in _METRICS:
        expectation, engine = getattr(gxe, kind)(**arguments), PandasExecutionEngine()
        needed = expectation.get_validation_dependencies(engine, {"result_format": "BOOLEAN_ONLY"})
        count = needed.get_metric_configuration(f"{getattr(expectation, 'map_metric', '')}.unexpected_count")
        graph = ValidationGraph(engine)
        if count:
            graph.build_metric_dependency_graph(count)
        _METRICS[key] = CountMetric(count and count.id, graph.edges)
    return _METRICS[key]
