"""The few kinds of expectation that the suites are made of."""

import sys
from typing import Any, Literal

import great_expectations.expectations as gxe
import pandas as pd

from tasks.core.validate import Rule

Severity = Literal["error", "warning"]
Suite = tuple[pd.DataFrame, list[Rule]]

FINITE = sys.float_info.max
#: Per day. 1 is a volatility of 100% a day; more is a mistake of units.
LARGEST_VARIANCE = 1.0


def present(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, gxe.ExpectColumnValuesToNotBeNull, {"column": column})


def absent(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, gxe.ExpectColumnValuesToBeNull, {"column": column})


def between(
    column: str, low: float, high: float, finding: str, severity: Severity = "error", **strict: Any
) -> Rule:
    arguments = {"column": column, "min_value": low, "max_value": high, **strict}
    return Rule(severity, finding, gxe.ExpectColumnValuesToBeBetween, arguments)


def positive(column: str, finding: str, high: float = FINITE) -> Rule:
    return between(column, 0.0, high, finding, strict_min=True)


def never(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, gxe.ExpectColumnValuesToBeInSet, {"column": column, "value_set": [False]})
