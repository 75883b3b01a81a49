"""The study stage: choose the symbols that suit, compute, validate and store."""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import volmodels
from tasks.analysis.studies.implied import ImpliedStudy
from tasks.analysis.studies.long_memory import LongMemoryStudy
from tasks.analysis.studies.long_run import LongRunStudy
from tasks.analysis.studies.options import StudyName, StudyOptions
from tasks.analysis.studies.study import Study, StudySample, UnsuitableSymbol
from tasks.core.problems import Kind, UsageError
from tasks.core.run import VERSION, Run
from tasks.core.stage import Stage, Tables, isolated
from tasks.core.text import some_of
from tasks.core.validation import Findings, Suite
from volmodels.fingerprint import source_digest
from warehouse import analysis as stored
from warehouse.ledger import EVER
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

STUDIES: dict[StudyName, type[Study]] = {
    "implied": ImpliedStudy,
    "long-memory": LongMemoryStudy,
    "long-run": LongRunStudy,
}
SYMBOLS_NAMED = 10
#: The symbol of a study's row in the ledger.
ALL_SYMBOLS = ""
NO_RESULTS = "no results: its price stands still, or the run's error names it"


@dataclass(frozen=True)
class StudyPart:
    symbol: str
    study: Study
    data: StudySample
    part: str


@dataclass
class RunStudy(Stage):
    """The run's symbols become those with results. Results of the same options, data and code are kept."""

    options: StudyOptions

    name = "study"
    writes = ("studies", "study_symbols", *stored.STUDY_TABLES.values())
    batch_size, unit = 1, "part"

    def plan(self, run: Run) -> list[StudyPart]:
        self._study = study = STUDIES[self.options.name](self.options)
        self._samples, self._left_out = _choose(run, study)
        self._settings = json.dumps(self.options.model_dump(mode="json", exclude_none=True) | study.design)
        # Symbols are compared with each other, so a change in any of them makes the whole study due.
        self._made_of = f"{self._settings} {_digest(self._samples)}"
        self._rows: dict[str, list[pd.DataFrame]] = defaultdict(list)
        done = self.progress(run, self.options.study_id)[ALL_SYMBOLS].under(self._made_of, _code(study))
        self._is_due = pd.notna(done.due_from)
        samples = self._samples if self._is_due else []
        if samples:
            log.info("study: %s: %s", self.options.name, _listed([data.symbol for data in samples]))
        return [StudyPart(data.symbol, study, data, part) for data in samples for part in study.parts]

    @classmethod
    def describe(cls, work: StudyPart) -> str:
        return f"studying {work.symbol} ({work.part})"

    @classmethod
    def compute_one(cls, work: StudyPart, findings: Findings) -> Tables:
        return {"part": work.study.compute(work.data, work.part).assign(symbol=work.symbol)}

    def store(self, run: Run, done: list[StudyPart], tables: Tables) -> None:
        """Only kept for now, as the results are a summary of all parts."""
        for work in done:
            self._rows[work.symbol].append(tables["part"])

    def finish(self, run: Run) -> None:
        name, study_id = self.options.name, self.options.study_id
        if not self._samples:
            run.report(Kind.DATA, f"no symbol suits the study {name}: it takes {self._study.needs}")
            run.symbols = []
        elif self._is_due:
            run.symbols = self._store_results(run)
        else:
            log.info("study: the stored results are up to date")
            run.symbols = stored.studied_symbols(run.db, study_id).symbol.tolist()
        if run.symbols:
            used = [each for each in self._samples if each.symbol in run.symbols]
            unused = {each.symbol: NO_RESULTS for each in self._samples if each.symbol not in run.symbols}
            rows = _symbol_rows(used, self._left_out | unused)
            stored.store_study_rows(run.db, "study_symbols", study_id, rows)

    def _store_results(self, run: Run) -> list[str]:
        """Returns the symbols that have results, and of which no part failed."""
        study, study_id = self._study, self.options.study_id
        whole = {
            symbol: pd.concat(rows) for symbol, rows in self._rows.items() if len(rows) == len(study.parts)
        }
        if still := [symbol for symbol, rows in whole.items() if rows.empty]:
            log.warning("study: left out %s: the price stands still", _listed(still))
        if not (used := [symbol for symbol in whole if symbol not in still]):
            run.report(Kind.DATA, f"the study {self.options.name} has no results")
            return []
        results = study.summarise(pd.concat([whole[symbol] for symbol in used], ignore_index=True))
        results = results.assign(symbol=results.get("symbol"))  # a cross-section has none
        is_whole = len(whole) == len(self._samples)
        header = {
            "study": self.options.name,
            "run_id": run.id,
            "settings": self._settings,
            "data_hash": _digest(self._samples) if is_whole else None,
            "volcast_version": VERSION,
        }
        results = Suite(study_id, study.where, study.rules).check(results, run.findings)
        stored.store_study_rows(run.db, "studies", study_id, pd.DataFrame([header]))
        stored.store_study_rows(run.db, stored.STUDY_TABLES[self.options.name], study_id, results)
        due = None if is_whole else EVER
        self.record(run, [ALL_SYMBOLS], study_id, settings=self._made_of, code=_code(study), due_from=due)
        return used


def _code(study: Study) -> dict[str, str]:
    return {study.options.name: source_digest(Path(__file__).parent, Path(volmodels.__file__).parent)}


def _choose(run: Run, study: Study) -> tuple[list[StudySample], dict[str, str]]:
    """The symbols that suit, and why the others do not. One that the user named is then a problem."""
    known, named = known_markets(run.db), study.options.symbols
    for symbol in named or ():
        if symbol not in known:
            raise UsageError(f"no symbol {symbol!r} in the warehouse", "`volcast status` lists them")
    samples, left_out = [], {}
    for symbol in named or known:
        with isolated(run.findings, f"reading {symbol}", symbol):
            try:
                samples.append(study.read(run.db, symbol))
            except UnsuitableSymbol as reason:
                left_out[symbol] = str(reason)
    by_reason = defaultdict(list)
    for symbol, why in left_out.items():
        by_reason[why].append(symbol)
    for why, symbols in by_reason.items():
        if named:
            run.report(Kind.DATA, f"left out {_listed(symbols)}: {why}", source="study")
        else:
            log.info("study: left out %s: %s", _listed(symbols), why)
    for data in samples:
        if data.note:
            log.warning("study: %s: %s", data.symbol, data.note)
    return samples, left_out


def _symbol_rows(samples: Sequence[StudySample], left_out: dict[str, str]) -> pd.DataFrame:
    used = [
        {
            "symbol": data.symbol,
            "is_used": True,
            "first_date": data.rows.index[0],
            "last_date": data.rows.index[-1],
            "observations": len(data.rows),
            "note": data.note,
        }
        for data in samples
    ]
    return pd.DataFrame(
        used + [{"symbol": symbol, "is_used": False, "note": why} for symbol, why in left_out.items()]
    )


def _digest(samples: Sequence[StudySample]) -> str:
    digest = hashlib.sha256()
    for data in samples:
        digest.update(repr((data.symbol, data.days_per_year)).encode())
        digest.update(pd.util.hash_pandas_object(data.rows).to_numpy().tobytes())
    return digest.hexdigest()[:16]


def _listed(symbols: list[str]) -> str:
    return ", ".join(symbols) if len(symbols) <= SYMBOLS_NAMED else some_of(symbols, SYMBOLS_NAMED)
