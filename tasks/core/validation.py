"""Suites of Great Expectations, and what they find by row and by symbol."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from tasks.core.problems import Problem

Severity = Literal["error", "warning"]

FINITE = sys.float_info.max
#: Per day. 1 is a volatility of 100% a day; more is a mistake of units.
LARGEST_VARIANCE = 1.0


@dataclass(frozen=True)
class Rule:
    """An expectation, and what it means when a row fails it. An error rejects the row; a warning keeps it."""

    severity: Severity
    finding: str
    #: The name of its class, as Great Expectations takes seconds to import.
    expectation: str
    arguments: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.expectation}({self.arguments['column']})"


def present(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, "ExpectColumnValuesToNotBeNull", {"column": column})


def absent(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, "ExpectColumnValuesToBeNull", {"column": column})


def between(
    column: str, low: float, high: float, finding: str, severity: Severity = "error", **strict: Any
) -> Rule:
    arguments = {"column": column, "min_value": low, "max_value": high, **strict}
    return Rule(severity, finding, "ExpectColumnValuesToBeBetween", arguments)


def positive(column: str, finding: str, high: float = FINITE) -> Rule:
    return between(column, 0.0, high, finding, strict_min=True)


def never(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, "ExpectColumnValuesToBeInSet", {"column": column, "value_set": [False]})


@dataclass
class Findings:
    """What a piece of work has to report beside its results. It is stored even if the run fails."""

    #: The stage at work, under which the checks are filed.
    stage: str = ""
    checks: list[pd.DataFrame] = field(default_factory=list)
    quarantined: list[pd.DataFrame] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    #: The tables whose suite has run.
    validated: set[str] = field(default_factory=set)

    def extend(self, other: "Findings") -> None:
        self.checks += other.checks
        self.quarantined += other.quarantined
        self.problems += other.problems

    def quarantine(
        self, stage: str, source: str, rows: pd.DataFrame, reasons: pd.Series, **more: Any
    ) -> None:
        """Set `rows` aside. `more` are further columns of the quarantine table."""
        if len(rows):
            as_json = rows.to_json(orient="records", lines=True, date_format="iso", double_precision=15)
            columns = {"symbol": rows.get("symbol"), **more, "row_data": as_json.split("\n")[: len(rows)]}
            self.quarantined.append(
                pd.DataFrame({"stage": stage, "source": source, "reason": reasons, **columns})
            )


@dataclass(frozen=True)
class Verdict:
    """The finding of the first rule that a row failed, for those rows that failed one."""

    errors: pd.Series
    warnings: pd.Series


def drop_rejected(rows: pd.DataFrame, verdict: Verdict) -> pd.DataFrame:
    return rows.drop(verdict.errors.index)


@dataclass(frozen=True)
class Suite:
    """What the rows of a table must satisfy, and what becomes of those that do not."""

    table: str
    #: A template of the columns that locates a row.
    where: str
    rules: Sequence[Rule]
    #: Adds the columns that the rules look at.
    derive: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    #: Gives the rows to store.
    repair: Callable[[pd.DataFrame, Verdict], pd.DataFrame] = drop_rejected
    #: The columns of a rejected row that go to quarantine; default: all.
    shown: Sequence[str] | None = None
    #: The `stage` of its rows in `quality_checks`, if that is not the stage's name.
    stage: str | None = None

    def check(self, rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
        """Validate `rows`, whose index is unique, quarantine the rejected, and return those to store."""
        findings.validated.add(self.table)
        if rows.empty:
            return rows
        stage = self.stage or findings.stage
        verdict = validate(
            stage, self.derive(rows) if self.derive else rows, self.rules, self.where, findings
        )
        if len(errors := verdict.errors):
            findings.quarantine(stage, self.table, rows.loc[errors.index, self.shown or rows.columns], errors)
        return self.repair(rows, verdict)


def validate(
    stage: str, rows: pd.DataFrame, rules: Sequence[Rule], where: str, findings: Findings
) -> Verdict:
    """Check `rows`, whose index is unique. `where` is a template of their columns that locates one.

    A row counts as the number in its column `stands_for`, if there is one.
    """
    by_severity: dict[str, list[pd.Series]] = {"error": [], "warning": []}
    if len(rows):
        from tasks.core.gx import find_failures  # seconds to import

        codes, symbols = pd.factorize(rows.symbol, use_na_sentinel=False)
        checked = np.bincount(codes, rows.get("stands_for")).astype(np.int64)
        for rule, failed in zip(
            rules, find_failures(rows, [(rule.expectation, rule.arguments) for rule in rules]), strict=True
        ):
            by_severity[rule.severity].append(pd.Series(rule.finding, rows.index[failed], dtype="str"))
            last_failure = dict(zip(codes[failed], failed, strict=True))
            examples = {code: where.format(**rows.iloc[position]) for code, position in last_failure.items()}
            failures = np.bincount(codes[failed], minlength=len(symbols))
            check = {
                "stage": stage,
                "symbol": pd.Series(symbols, dtype="str"),
                "expectation": rule.name,
                "success": failures == 0,
                "severity": rule.severity,
                "finding": pd.Series(rule.finding, range(len(symbols))).where(failures > 0),
                "checked_rows": checked,
                "failed_rows": failures,
                "example": pd.Series(examples, range(len(symbols)), dtype="str"),
            }
            findings.checks.append(pd.DataFrame(check))
    return Verdict(*(_first_per_row(found, rows.index) for found in by_severity.values()))


def _first_per_row(found: list[pd.Series], index: pd.Index) -> pd.Series:
    every = pd.concat(found) if found else pd.Series(index=index[:0], dtype="str")
    return every[~every.index.duplicated()].sort_index()
