"""The suites in a home's gx/, a file context of Great Expectations: Volcast's to read, and the user's.

They are read and written as plain JSON, so that a run with nothing to validate does not import the library.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from uuid import NAMESPACE_OID, uuid5

from tasks.core.problems import Kind, Problem, RunFailed
from tasks.core.validation import CheckError, Rule, Severity, Suite, load_gx
from warehouse.layout import Layout, drafting
from warehouse.savepoint import date_column

#: A suite named volcast.TABLE is in the folder volcast/, as the library makes a folder of each dot.
BUILT_IN = "volcast"
SEVERITIES: dict[str, Severity] = {"critical": "error", "warning": "warning", "info": "warning"}
NOTES = (
    "Volcast's own checks, here to be read: it rewrites this file. Some columns are derived, and not stored. "
    "Put your expectations into a suite named for the table alone."
)
CONFIG = """config_version: 4.0
analytics_enabled: false
expectations_store_name: expectations_store
validation_results_store_name: validation_results_store
checkpoint_store_name: checkpoint_store
data_docs_sites: {}
stores:
""" + "".join(
    f"  {name}_store:\n    class_name: {kind}Store\n"
    f"    store_backend: {{class_name: TupleFilesystemStoreBackend, base_directory: {folder}/}}\n"
    for name, kind, folder in (
        ("expectations", "Expectations", "expectations"),
        ("validation_results", "ValidationResults", "uncommitted/validations"),
        ("checkpoint", "Checkpoint", "checkpoints"),
        ("validation_definition", "ValidationDefinition", "validation_definitions"),
    )
)


def suites_folder(home: Path) -> Path:
    return home / "gx" / "expectations"


def as_expectation(rule: Rule) -> dict[str, Any]:
    """As a suite's JSON has it."""
    severity = "critical" if rule.severity == "error" else "warning"
    return {"type": rule.type, "kwargs": rule.arguments, "severity": severity, "notes": rule.finding}


def write_built_in(home: Path, suites: Iterable[Suite]) -> None:
    """A file for each table. One that is current is left alone, as is one that the user has added to."""
    by_table: dict[str, dict[str, Any]] = {}
    for suite in suites:
        for rule in suite.rules:
            key = str(uuid5(NAMESPACE_OID, f"{suite.table} {rule.name} {rule.finding}"))
            marked = {**as_expectation(rule), "id": key, "meta": {BUILT_IN: True}}
            by_table.setdefault(suite.table, {})[key] = marked
    folder = suites_folder(home) / BUILT_IN
    if not (config := home / "gx" / "great_expectations.yml").exists():
        _write(config, CONFIG)
    for path in sorted({*folder.glob("*.json"), *(folder / f"{table}.json" for table in by_table)}):
        name = f"{BUILT_IN}.{path.stem}"
        suite_id, expectations = str(uuid5(NAMESPACE_OID, name)), [*by_table.get(path.stem, {}).values()]
        content = {"name": name, "id": suite_id, "notes": NOTES, "meta": {}, "expectations": expectations}
        text = json.dumps(content, indent=2) + "\n"
        if path.exists() and path.read_bytes() == text.encode():
            continue
        with naming(path):
            stored = json.loads(path.read_bytes())["expectations"] if path.exists() else []
            if not all(BUILT_IN in (each.get("meta") or {}) for each in stored):
                raise ValueError(f"Volcast rewrites this suite, so move yours to one named {path.stem}")
        if expectations:
            _write(path, text)
        elif stored:
            path.unlink()


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        draft.write_text(text)
        draft.replace(path)


def user_files(home: Path) -> list[Path]:
    folder = suites_folder(home)
    return sorted(
        path
        for path in folder.rglob("*.json")
        if path.parent != folder / BUILT_IN
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)  # an editor's copies
    )


def suite_name(home: Path, path: Path) -> str:
    return ".".join(path.relative_to(suites_folder(home)).with_suffix("").parts)


def read_user_suites(home: Path, tables: Mapping[str, Mapping[str, str]], today: date) -> dict[Path, Suite]:
    """`tables` has the columns of those that stages write. The library sees the suites when they change."""
    suites = {}
    for path in user_files(home):
        with naming(path):
            suites[path] = _parse(suite_name(home, path), json.loads(path.read_bytes()), tables).on(today)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in suites)).hexdigest()
    verified = Layout(home).state / "verified-suites.txt"
    if not verified.exists() or verified.read_text() != digest:
        for path, suite in suites.items():
            with naming(path):
                for rule in suite.rules:
                    load_gx().build(rule)
        _write(verified, digest)
    return suites


def _parse(name: str, content: Any, tables: Mapping[str, Mapping[str, str]]) -> Suite:
    table = name.partition(".")[0]
    if table not in tables:
        raise ValueError(f"{table!r} is no table that a stage writes{_suggest(table, tables)}")
    columns, days = tables[table], (content.get("meta") or {}).get("days")
    day = date_column(columns)
    if days is not None and not (day and type(days) is int and 0 < days < 100_000):
        raise ValueError("meta.days needs a positive whole number, and a table with dates")
    rules = []
    for number, given in enumerate(content["expectations"], 1):
        if unknown := given.keys() - {
            "type",
            "kwargs",
            "severity",
            "description",
            "notes",
            "meta",
            "id",
            "rendered_content",
        }:
            raise ValueError(f"expectation {number} has the unknown key {min(unknown)!r}")
        arguments = {key: value for key, value in given["kwargs"].items() if key != "batch_id"}
        severity = given.get("severity") or arguments.get("severity", "critical")
        if severity not in SEVERITIES:
            raise ValueError(f"the severity {severity!r} is none of {', '.join(SEVERITIES)}")
        kind = given["type"].title().replace("_", "")
        finding = given.get("description") or f"at odds with {kind}, #{number} of the suite {name}"
        rule = Rule(SEVERITIES[severity], finding, kind, arguments, True, prefix=f"{name} #{number}: ")
        if columns and (absent := [column for column in rule.columns if column not in columns]):
            raise ValueError(f"{table} has no column {absent[0]!r}{_suggest(absent[0], columns)}")
        rules.append(rule)
    keys = [f"{key} {{{key}}}" for key in ("model", "horizon") if key in columns]
    when = "{ts}" if "ts" in columns else day and f"{{{day}!s:.10}}"
    return Suite(table, ", ".join(filter(None, [when, *keys])) or table, rules, days=days)


def _suggest(word: str, known: Iterable[str]) -> str:
    return "".join(f" (is it {match}?)" for match in get_close_matches(word, list(known), 1))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A suite that cannot be read or evaluated ends the run, as a wrong setting does."""
    try:
        yield
    except (CheckError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = str(error)
        if isinstance(error, json.JSONDecodeError):
            cause = f"this is not JSON: {error}"
        elif not isinstance(error, CheckError | ValueError):
            cause = f'a suite needs a list of "expectations", each with a "type" and "kwargs" ({error})'
        problem = Problem(Kind.USAGE, cause, source=str(path), remedy="correct or remove the file")
        raise RunFailed([problem], []) from error
