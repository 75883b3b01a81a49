"""Run a suite on a frame, and say what it found by row and by symbol."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations.data_context.types.base import ProgressBarsConfig

from tasks.core.counting import unexpected_counts


@dataclass(frozen=True)
class Rule:
    """An expectation, and what it means when a row fails it. An error rejects the row; a warning keeps it."""

    severity: Literal["error", "warning"]
    finding: str
    expectation: type
    arguments: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.expectation.__name__}({self.arguments['column']})"


@dataclass
class Findings:
    """What a piece of work has to report beside its results. It is stored even if the run fails."""

    checks: list[pd.DataFrame] = field(default_factory=list)
    quarantined: list[pd.DataFrame] = field(default_factory=list)
    #: Files and symbols that failed, a message each.
    problems: list[str] = field(default_factory=list)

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


def validate(
    stage: str, rows: pd.DataFrame, rules: Sequence[Rule], where: str, findings: Findings
) -> Verdict:
    """Check `rows`, whose index is unique. `where` is a template of their columns that locates one.

    A row counts as the number in its column `stands_for`, if there is one.
    """
    by_severity: dict[str, list[pd.Series]] = {"error": [], "warning": []}
    if len(rows):
        codes, symbols = pd.factorize(rows.symbol, use_na_sentinel=False)
        checked = np.bincount(codes, rows.get("stands_for")).astype(np.int64)
        for rule, failed in zip(rules, _failures(rows, rules), strict=True):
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


def _failures(rows: pd.DataFrame, rules: Sequence[Rule]) -> list[np.ndarray]:
    """The positions that fail each rule. Only a rule that has failures pays for listing them."""
    counts = unexpected_counts(rows, [(rule.expectation, rule.arguments) for rule in rules])
    failing = {number: rule for number, rule in enumerate(rules) if counts[number] != 0}
    positions = dict(zip(failing, _expect(rows, [*failing.values()]) if failing else [], strict=True))
    return [positions.get(number, np.empty(0, np.int64)) for number in range(len(rules))]


def _expect(rows: pd.DataFrame, rules: Sequence[Rule]) -> list[np.ndarray]:
    # A context shared between threads silently miscounts, so each validation has its own.
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("volcast").add_dataframe_asset("rows")
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch(
        {"dataframe": rows.reset_index(drop=True)}
    )
    expectations = [
        rule.expectation(**rule.arguments, meta={"rule": number}) for number, rule in enumerate(rules)
    ]
    outcome = batch.validate(
        gx.ExpectationSuite("suite", expectations=expectations), result_format="COMPLETE"
    )

    results = {result.expectation_config.meta["rule"]: result for result in outcome.results}
    positions = []
    for number, rule in enumerate(rules):
        # An expectation that breaks does not raise, and must not pass for one that found nothing.
        if "unexpected_count" not in results[number].result:
            raise RuntimeError(f"{rule.name} could not be checked: {results[number].exception_info}")
        positions.append(np.array(results[number].result.get("unexpected_index_list") or [], dtype=np.int64))
    return positions
