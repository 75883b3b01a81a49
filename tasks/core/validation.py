"""Suites of Great Expectations, and what they find by row and by symbol."""

import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from importlib import import_module
from types import ModuleType
from typing import Any, Literal

import numpy as np
import pandas as pd

from tasks.core.problems import Problem

Severity = Literal["error", "warning"]

FINITE = sys.float_info.max
#: Per day. 1 is a volatility of 100% a day; more is a mistake of units.
LARGEST_VARIANCE = 1.0
#: The dates that an argument can name, as in {"$PARAMETER": "week_ago"}, and their distance in days.
DATE_PARAMETERS = {"today": 0, "yesterday": 1, "week_ago": 7, "month_ago": 31, "year_ago": 366}

_IMPORTING = threading.Lock()


def _always(rows: pd.DataFrame) -> bool:
    return True


@dataclass(frozen=True)
class Rule:
    """An expectation, and what it means when a row fails it. An error rejects the row; a warning keeps it."""

    severity: Severity
    finding: str
    #: The name of its class, as Great Expectations takes seconds to import.
    expectation: str
    arguments: dict[str, Any]
    #: It judges each symbol's rows together, as an aggregate or `mostly` must.
    per_symbol: bool = False
    #: Whether a frame is subject to it.
    applies: Callable[[pd.DataFrame], bool] = _always
    #: Tells a user's expectation from others of its kind.
    prefix: str = ""

    @property
    def name(self) -> str:
        return f"{self.prefix}{self.expectation}({', '.join(self.columns)})"

    @property
    def type(self) -> str:
        """As a suite's JSON spells it."""
        return re.sub("(?<!^)(?=[A-Z])", "_", self.expectation).lower()

    @property
    def columns(self) -> list[str]:
        single = [self.arguments[key] for key in ("column", "column_A", "column_B") if key in self.arguments]
        is_about_rows = not self.expectation.startswith("ExpectTable")
        return [*map(str, single), *map(str, self.arguments.get("column_list", ()) if is_about_rows else ())]

    def on(self, today: date) -> "Rule":
        """With instants in place of its parameters, and of dates, which pandas does not compare."""
        arguments = dict(self.arguments)
        for key, value in self.arguments.items():
            if isinstance(value, dict) and "$PARAMETER" in value:
                if (days := DATE_PARAMETERS.get(str(value["$PARAMETER"]))) is None:
                    raise CheckError(self, f"{value} is none of {', '.join(DATE_PARAMETERS)}")
                arguments[key] = datetime.combine(today - timedelta(days), time())
            elif key in ("min_value", "max_value") and re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
                arguments[key] = datetime.fromisoformat(str(value))
        return replace(self, arguments=arguments)


class CheckError(RuntimeError):
    """An expectation could not be evaluated, and must not pass for one that found nothing."""

    def __init__(self, rule: Rule, cause: object) -> None:
        super().__init__(rule, " ".join(str(cause).split()))

    def __str__(self) -> str:
        return f"{self.args[0].name} could not be checked: {self.args[1]}"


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


def aggregate(expectation: str, column: str, finding: str, **arguments: Any) -> Rule:
    """A warning about each symbol's rows as a whole."""
    return Rule("warning", finding, expectation, {"column": column, **arguments}, per_symbol=True)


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
    #: By symbol, the files that gave it rows. They are read again if the symbol is blocked.
    files: dict[str, set[str]] = field(default_factory=dict)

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
class RowFailures:
    """The finding of the first rule that a row failed, for those rows that failed one."""

    errors: pd.Series
    warnings: pd.Series


def drop_rejected(rows: pd.DataFrame, failures: RowFailures) -> pd.DataFrame:
    return rows.drop(failures.errors.index)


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
    repair: Callable[[pd.DataFrame, RowFailures], pd.DataFrame] = drop_rejected
    #: The columns of a rejected row that go to quarantine; default: all.
    shown: Sequence[str] | None = None
    #: The `stage` of its rows in `quality_checks`, if that is not the stage's name.
    stage: str | None = None
    #: If given, it sees the stored rows of so many days up to a symbol's newest, once the stage has ended.
    days: int | None = None

    def on(self, today: date) -> "Suite":
        return replace(self, rules=[rule.on(today) for rule in self.rules])

    def judge(self, rows: pd.DataFrame, findings: Findings, where: str | None = None) -> RowFailures:
        """Validate `rows`, whose index is unique, and put the outcome on record."""
        derived = self.derive(rows) if self.derive else rows
        return validate(self.stage or findings.stage, derived, self.rules, where or self.where, findings)

    def check(self, rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
        """Judge `rows`, quarantine the rejected, and return those to store."""
        findings.validated.add(self.table)
        if rows.empty:
            return rows
        stage, failures = self.stage or findings.stage, self.judge(rows, findings)
        if len(errors := failures.errors):
            findings.quarantine(stage, self.table, rows.loc[errors.index, self.shown or rows.columns], errors)
        return self.repair(rows, failures)


def load_gx() -> ModuleType:
    """It takes seconds. Its modules import each other, so two threads at once could get one half made."""
    with _IMPORTING:
        return import_module("tasks.core.gx")


def validate(
    stage: str, rows: pd.DataFrame, rules: Sequence[Rule], where: str, findings: Findings
) -> RowFailures:
    """Check `rows`, whose index is unique. `where` is a template of their columns that locates one.

    A row counts as the number in its column `stands_for`, if there is one.
    """
    by_severity: dict[str, list[pd.Series]] = {"error": [], "warning": []}
    if len(rows):
        rules = [rule for rule in rules if rule.applies(rows)]
        codes, symbols = pd.factorize(owners(rows), use_na_sentinel=False)
        checked = np.bincount(codes, rows.get("stands_for")).astype(np.int64)
        for rule, (failed, observed, skipped) in zip(rules, _evaluate(rows, codes, rules), strict=True):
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
                "example": pd.Series(examples | observed, range(len(symbols)), dtype="str"),
            }
            if len(skipped) < len(symbols):
                findings.checks.append(pd.DataFrame(check).drop(skipped) if skipped else pd.DataFrame(check))
    return RowFailures(*(_first_per_row(found, rows.index) for found in by_severity.values()))


def owners(rows: pd.DataFrame) -> pd.Series:
    """Whose each row is: its portfolio's, else its symbol's. A few stored tables name neither."""
    return rows.get("portfolio", rows.get("symbol", pd.Series(index=rows.index, dtype="str")))


def _evaluate(
    rows: pd.DataFrame, codes: np.ndarray, rules: Sequence[Rule]
) -> Iterator[tuple[np.ndarray, dict[int, str], list[int]]]:
    """For each rule: the positions that fail, failed aggregates by symbol, and symbols it does not cover."""
    gx, by_row = load_gx(), [rule for rule in rules if not rule.per_symbol]
    failures = iter(gx.find_failures(rows, by_row))
    groups = [] if by_row == rules else [group for _, group in rows.reset_index(drop=True).groupby(codes)]
    for rule in rules:
        failed, observed, skipped = [np.empty(0, np.int64) if rule.per_symbol else next(failures)], {}, []
        for code, result in enumerate(gx.evaluate(rule, groups) if rule.per_symbol else ()):
            if result is None:
                skipped.append(code)
            elif not result.success:
                listed = result.result.get("unexpected_index_list")
                failed.append(np.array(listed or groups[code].index))  # an aggregate fails all its rows
                if not listed:
                    observed[code] = f"observed {result.result.get('observed_value')}"[:200]
        yield np.concatenate(failed), observed, skipped


def _first_per_row(found: list[pd.Series], index: pd.Index) -> pd.Series:
    every = pd.concat(found) if found else pd.Series(index=index[:0], dtype="str")
    return every[~every.index.duplicated()].sort_index()
