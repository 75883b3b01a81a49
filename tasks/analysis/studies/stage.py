"""The study stage: choose the symbols that suit, compute, validate and store."""

import hashlib
import json
import logging
import time
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.analysis.studies.implied import Implied
from tasks.analysis.studies.long_memory import LongMemory
from tasks.analysis.studies.long_run import LongRun
from tasks.analysis.studies.options import StudyName, StudyOptions
from tasks.analysis.studies.study import Study, Subject, Unsuited
from tasks.core.batches import SECONDS_BETWEEN_PROGRESS, in_order, isolated
from tasks.core.problems import UsageError
from tasks.core.run import VERSION, Run, report_checks
from tasks.core.text import some_of
from tasks.core.validate import Findings, validate
from warehouse import studies as stored
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

STUDIES: dict[StudyName, type[Study]] = {"implied": Implied, "long-memory": LongMemory, "long-run": LongRun}
SYMBOLS_NAMED = 10
NO_RESULTS = "no results: its price stands still, or the run's error names it"

Work = tuple[Study, Subject, str]


@task(name="study", cache_policy=NO_CACHE)
def study_stage(run: Run, options: StudyOptions) -> list[str]:
    """Returns the symbols with results. Those of the same options, data and release are not made again."""
    study = STUDIES[options.name](options)
    subjects, left_out = _choose(run, study)
    if not subjects:
        run.findings.problems.append(f"no symbol suits the study {options.name}: it takes {study.needs}")
        return []
    settings = json.dumps(options.model_dump(mode="json", exclude_none=True) | study.design)
    made_of = {"settings": settings, "data_hash": _digest(subjects), "volcast_version": VERSION}
    if stored.is_stored(run.db, options.study_id, made_of):
        log.info("study: the stored results are up to date")
        used = stored.studied_symbols(run.db, options.study_id).symbol.tolist()
    else:
        problems = len(run.findings.problems)
        parts = _compute(run, study, subjects)
        if not parts:
            run.findings.problems.append(f"the study {options.name} has no results")
            return []
        header, used = {**made_of, "study": options.name, "run_id": run.id}, list(parts)
        if len(run.findings.problems) > problems:
            del header["data_hash"]
        stored.store_study(run.db, options.study_id, header, _validated(run, study, parts))
    left_out |= {each.symbol: NO_RESULTS for each in subjects if each.symbol not in used}
    subjects = [each for each in subjects if each.symbol in used]
    stored.store_symbols(run.db, options.study_id, _symbol_rows(subjects, left_out))
    return used


def _choose(run: Run, study: Study) -> tuple[list[Subject], dict[str, str]]:
    """The symbols that suit, and why the others do not. One that the user named is then a problem."""
    known, named = known_markets(run.db), study.options.symbols
    for symbol in named or ():
        if symbol not in known:
            raise UsageError(f"no symbol {symbol!r} in the warehouse; `volcast status` lists them")
    subjects, left_out = [], {}
    for symbol in named or known:
        with isolated(run.findings, f"reading {symbol}"):
            try:
                subjects.append(study.read(run.db, symbol))
            except Unsuited as reason:
                left_out[symbol] = str(reason)
    by_reason = defaultdict(list)
    for symbol, why in left_out.items():
        by_reason[why].append(symbol)
    for why, symbols in by_reason.items():
        tell = run.findings.problems.append if named else log.info
        tell(f"study: left out {_listed(symbols)}: {why}")
    for subject in subjects:
        if subject.note:
            log.warning("study: %s: %s", subject.symbol, subject.note)
    return subjects, left_out


def _compute(run: Run, study: Study, subjects: list[Subject]) -> dict[str, pd.DataFrame]:
    """By symbol, for those of which no part failed."""
    log.info("study: %s: %s", study.options.name, _listed([subject.symbol for subject in subjects]))
    work = [(study, subject, part) for subject in subjects for part in study.parts]
    parts, failed, reported_at = defaultdict(list), set(), time.monotonic()
    for done, ((_, subject, _), rows) in enumerate(in_order(run, work, lambda item: item, study_part), 1):
        if rows is None:
            failed.add(subject.symbol)
        elif len(rows):
            parts[subject.symbol].append(rows.assign(symbol=subject.symbol))
        if done < len(work) and time.monotonic() - reported_at > SECONDS_BETWEEN_PROGRESS:
            log.info("study: %d of %d parts done", done, len(work))
            reported_at = time.monotonic()
    if still := [each.symbol for each in subjects if each.symbol not in {*parts, *failed}]:
        log.warning("study: left out %s: the price stands still", _listed(still))
    return {symbol: pd.concat(rows) for symbol, rows in parts.items() if symbol not in failed}


def _validated(run: Run, study: Study, parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    results = study.summarise(pd.concat(parts.values(), ignore_index=True))
    results = results.assign(symbol=results.get("symbol"))  # a cross-section has none
    failed = validate("study", results, study.rules, study.where, run.findings).errors
    run.findings.quarantine("study", study.options.study_id, results.loc[failed.index], failed)
    report_checks(run, "study")
    return results.drop(failed.index)


@task(name="study-part", cache_policy=NO_CACHE)
def study_part(work: Work) -> tuple[pd.DataFrame | None, Findings]:
    (study, subject, part), findings, rows = work, Findings(), None
    with isolated(findings, f"studying {subject.symbol} ({part})"):
        rows = study.compute(subject, part)
    return rows, findings


def _symbol_rows(subjects: Sequence[Subject], left_out: dict[str, str]) -> pd.DataFrame:
    used = [
        {
            "symbol": subject.symbol,
            "is_used": True,
            "first_date": subject.rows.index[0],
            "last_date": subject.rows.index[-1],
            "observations": len(subject.rows),
            "note": subject.note,
        }
        for subject in subjects
    ]
    return pd.DataFrame(
        used + [{"symbol": symbol, "is_used": False, "note": why} for symbol, why in left_out.items()]
    )


def _digest(subjects: Sequence[Subject]) -> str:
    digest = hashlib.sha256()
    for subject in subjects:
        digest.update(repr((subject.symbol, subject.days_per_year)).encode())
        digest.update(pd.util.hash_pandas_object(subject.rows).to_numpy().tobytes())
    return digest.hexdigest()[:16]


def _listed(symbols: list[str]) -> str:
    return ", ".join(symbols) if len(symbols) <= SYMBOLS_NAMED else some_of(symbols, SYMBOLS_NAMED)
