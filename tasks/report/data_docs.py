"""Data Docs: each suite, and its results on the stored tables, as Great Expectations renders them.

Its own frame around them loads scripts, styles and images from other hosts, so they get one of ours.
"""

import html
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from great_expectations import ExpectationSuite
from great_expectations.core import (
    ExpectationSuiteValidationResult,
    ExpectationValidationResult,
    RunIdentifier,
)
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.render.renderer import ExpectationSuitePageRenderer, ValidationResultsPageRenderer
from great_expectations.render.view import DefaultJinjaSectionView

from tasks.core.expectations import built_in_suites, user_suites
from tasks.core.gx import evaluate
from tasks.core.stage import Stage
from tasks.core.suite_files import BUILT_IN, as_expectation, naming, suite_name, write_built_in
from tasks.core.text import count, some_of
from tasks.core.validation import Rule, Suite, owners
from tasks.report.overview import INDEX, page_of
from tasks.report.write import DATA_DOCS, lock_folder, template
from warehouse.database import USUAL_SHARE, Database
from warehouse.errors import explaining_full_disk
from warehouse.files import reading
from warehouse.savepoint import list_tables, rows_after

#: The library escapes some text and not other. So these wait as private-use characters until it has rendered.
MARKUP = "<>&\"'$"
HIDE = {ord(sign): 0xF8F0 + number for number, sign in enumerate(MARKUP)}
SHOW = {hidden: html.escape(chr(sign)) for sign, hidden in HIDE.items()}
LOADING = re.compile(r"<script\b.*?</script>|<(?:img|link)\b[^>]*>", re.DOTALL)


class Outcome(NamedTuple):
    """A result, and the symbols whose rows it is for."""

    symbols: list[str]
    result: ExpectationValidationResult


def write_data_docs(home: Path) -> Path:
    """Returns the path of the first page."""
    folder, now, lines = home / DATA_DOCS, datetime.now(UTC), []
    with explaining_full_disk(folder), reading(home) as db, lock_folder(folder) as files:
        db.limit_memory(USUAL_SHARE)
        write_built_in(home, built_in := built_in_suites(Stage))
        parts: dict[str, list[tuple[Rule, list[Outcome]]]] = {}
        for path, suite in user_suites(home, db, Stage, now.date()).items():
            with naming(path):
                parts[suite_name(home, path)] = _validate(db, suite)
        for suite in sorted(built_in, key=lambda suite: suite.table):
            parts.setdefault(f"{BUILT_IN}.{suite.table}", []).extend(_validate(db, suite.on(now.date())))

        for name, checked in parts.items():
            summary = [(rule, *_describe(rule, outcomes)) for rule, outcomes in checked if outcomes]
            content = {"title": name, "summary": summary, "sections": _render(checked, now)}
            files.write_page(page_of(name), template("data_docs.html").render(**content, written_at=now))
            failed = sum(not holds for _, holds, _ in summary)
            lines.append((name, page_of(name), len(checked), len(summary), failed))
        files.write_page(INDEX, template("data_docs.html").render(title="", suites=lines, written_at=now))
        files.remove_old_pages()
    return folder / INDEX


def _validate(db: Database, suite: Suite) -> list[tuple[Rule, list[Outcome]]]:
    """Failures come first. Built-in rules about columns that are derived, and not stored, get no outcome."""
    outcomes: list[tuple[Rule, list[Outcome]]] = [(rule, []) for rule in suite.rules]
    columns = db.columns(suite.table) if suite.table in list_tables(db) else {}
    derive = suite.derive if suite.days else None  # the others need columns that are not stored
    checkable = [
        (rule, found) for rule, found in outcomes if columns and (derive or {*rule.columns} <= {*columns})
    ]
    for stored in rows_after(db, suite.table, days=suite.days) if checkable else ():
        rows = derive(stored) if derive else stored
        groups = [group for _, group in rows.groupby(owners(rows), dropna=False)]
        for rule, found in checkable if groups else ():
            frames = groups if rule.per_symbol else [rows]
            for frame, result in zip(frames, evaluate(rule, frames, "SUMMARY"), strict=True):
                if result is not None:
                    found.append(Outcome(owners(frame).dropna().unique().tolist(), result))
    return [(rule, sorted(found, key=lambda each: bool(each.result.success))) for rule, found in outcomes]


def _describe(rule: Rule, outcomes: list[Outcome]) -> tuple[bool, str]:
    """Whether it holds, and for whom. The first outcome is the one that the page shows in full."""
    failed = [symbol for outcome in outcomes if not outcome.result.success for symbol in outcome.symbols]
    note = f"Checked for {count(sum(len(outcome.symbols) for outcome in outcomes), 'symbol')}."
    if failed and rule.per_symbol:
        note += f" Fails for {some_of(failed)}."
    if len(outcomes) > 1:
        note += f" Shown below: {some_of(outcomes[0].symbols)}."
    return bool(outcomes[0].result.success), note


def _render(checked: list[tuple[Rule, list[Outcome]]], now: datetime) -> dict[str, list[str]]:
    """HTML by heading. Each page's first section is left out: it is about batches, and links to no page."""
    expectations, results, pages = [], [], {}
    for rule, outcomes in checked:
        expectations.append(ExpectationConfiguration(**_hide(as_expectation(rule))))
        for _, result in outcomes[:1]:
            details = _hide(result.to_json_dict()["result"])
            results.append(ExpectationValidationResult(result.success, expectations[-1], details))
    if results:
        meta = {"run_id": RunIdentifier(run_time=now), "expectation_suite_name": "suite"}
        success = all(result.success for result in results)
        validation = ExpectationSuiteValidationResult(success, results, "suite", meta=meta)
        pages["Validation results"] = ValidationResultsPageRenderer().render(validation)
    pages["Expectation suite"] = ExpectationSuitePageRenderer().render(
        ExpectationSuite("suite", expectations)
    )
    view = DefaultJinjaSectionView()
    return {
        title: [
            LOADING.sub("", view.render({"section": section, "section_loop": {"index": 0}})).translate(SHOW)
            for section in page.to_json_dict()["sections"][1:]
        ]
        for title, page in pages.items()
    }


def _hide(value: Any) -> Any:
    if isinstance(value, dict):
        return {_hide(key): each if key == "operator" else _hide(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_hide(each) for each in value]
    if isinstance(value, float):
        return float(value)  # the library cannot print one of numpy
    return value.translate(HIDE) if isinstance(value, str) else value
