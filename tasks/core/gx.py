"""Have Great Expectations evaluate rules on frames. Import it through `validation.load_gx`.

`Batch.validate` spends nine tenths of its time on working out which metrics an expectation needs. That does
not depend on the rows, so it is done once. The metrics themselves are computed on every row of every frame.
No context is opened: one that threads share silently miscounts.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.expectations.expectation import Expectation
from great_expectations.expectations.registry import get_expectation_impl
from great_expectations.validator.validation_graph import ValidationGraph

from tasks.core.validation import CheckError, Rule


class CountMetric(NamedTuple):
    """An expectation's `unexpected_count`, and the graph of the metrics that it depends on."""

    id: Any
    edges: list[Any]


_METRICS: dict[tuple[str, str], CountMetric] = {}


def build(rule: Rule) -> Expectation:
    try:
        return get_expectation_impl(rule.type)(**rule.arguments)
    except Exception as error:
        raise CheckError(rule, error) from error


def evaluate(
    rule: Rule, frames: Iterable[pd.DataFrame], detail: str = "BOOLEAN_ONLY"
) -> Iterator[ExpectationValidationResult | None]:
    """The result for each frame, all of the same columns; None if the `row_condition` leaves no row.

    `detail` is a result format. Only a frame that fails pays for the complete one, which lists its rows.
    """
    expectation, engine = build(rule), PandasExecutionEngine(caching=False)
    graphs: dict[str, ValidationGraph] = {}
    condition = {name: rule.arguments.get(name) for name in ("row_condition", "condition_parser")}

    def validate(result_format: str) -> ExpectationValidationResult:
        settings = {"result_format": result_format, "catch_exceptions": False}
        if result_format not in graphs:
            graphs[result_format] = ValidationGraph(engine)
            needed = expectation.get_validation_dependencies(engine, dict(settings))
            for metric in needed.get_metric_configurations():
                graphs[result_format].build_metric_dependency_graph(metric, settings)
        metrics, _ = graphs[result_format].resolve(settings, show_progress_bars=False)
        return expectation.metrics_validate(metrics, settings, engine)

    if condition["row_condition"]:
        condition = {name: expectation.configuration.kwargs.get(name) for name in condition}
    for frame in frames:
        try:
            engine.load_batch_data("rows", frame)
            if condition["row_condition"] and engine.get_domain_records(condition).empty:
                result = None
            elif not (result := validate(detail)).success and detail == "BOOLEAN_ONLY":
                result = validate("COMPLETE")
        except Exception as error:
            raise CheckError(rule, error) from error
        yield result


def find_failures(rows: pd.DataFrame, rules: Sequence[Rule]) -> list[np.ndarray]:
    """The positions that fail each rule. The rules are about single rows, and are counted in one pass."""
    metrics = [_count_metric(rule) for rule in rules]
    engine = PandasExecutionEngine(caching=False)
    engine.load_batch_data("rows", rows)
    graph = ValidationGraph(engine, [edge for metric in metrics for edge in metric.edges])
    counts, _ = graph.resolve(show_progress_bars=False)
    return [
        np.empty(0, np.int64) if counts.get(metric.id) == 0 else _list_failures(rows, rule)
        for rule, metric in zip(rules, metrics, strict=True)
    ]


def _list_failures(rows: pd.DataFrame, rule: Rule) -> np.ndarray:
    (result,) = evaluate(rule, [rows.reset_index(drop=True)], "COMPLETE")
    if result is None or "unexpected_count" not in result.result:
        raise CheckError(rule, "it does not judge single rows")
    return np.array(result.result.get("unexpected_index_list") or [], dtype=np.int64)


def _count_metric(rule: Rule) -> CountMetric:
    key = rule.expectation, repr(rule.arguments)
    if key not in _METRICS:
        expectation, engine = build(rule), PandasExecutionEngine()
        needed = expectation.get_validation_dependencies(engine, {"result_format": "BOOLEAN_ONLY"})
        count = needed.get_metric_configuration(f"{getattr(expectation, 'map_metric', '')}.unexpected_count")
        graph = ValidationGraph(engine)
        if count:
            graph.build_metric_dependency_graph(count)
        _METRICS[key] = CountMetric(count and count.id, graph.edges)
    return _METRICS[key]
