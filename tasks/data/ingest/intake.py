"""Check one file's rows, a chunk at a time, and stage those that are possible."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.core.problems import InputError
from tasks.core.run import Run
from tasks.core.validation import validate
from tasks.data.ingest.suites import (
    RowsAndRules,
    contract_suite,
    quote_suite,
    row_suite,
    shares_stamp,
    uniqueness_suite,
)
from tasks.data.ingest.unfinished import mark_unfinished
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import QUOTES, Market, Reading
from tasks.data.screening.suspects import as_suspects, decided
from warehouse.staging import Staging
from warehouse.suspects import SCREENED_TABLES

#: A few bad rows are a feed's bad day, even if the file has no others. This many are a misread file, at once.
FEW_FAULTS, MANY_FAULTS = 5, 100_000


class Intake:
    """What a file has given so far."""

    def __init__(
        self, run: Run, staging: Staging, path: Path, options: ReadOptions, decisions: pd.DataFrame
    ) -> None:
        self._run, self._staging, self._decisions = run, staging, decisions
        self.path, self.options = path, options
        self._written_at = pd.Timestamp(path.stat().st_mtime, unit="s", tz="UTC")
        self._part: str | None = None
        self._faults: Counter[str] = Counter()
        self._first_faults: dict[str, str] = {}
        self._incidental = False
        #: Rows staged, by table and symbol.
        self.staged: dict[str, Counter[str]] = {}
        self.markets: dict[str, Market] = {}
        self.refused: dict[str, InputError] = {}
        self.suspects: list[pd.DataFrame] = []

    def take(self, chunk: Reading) -> dict[str, pd.DataFrame]:
        """Returns the rows that passed, by table."""
        if chunk.part != self._part:
            self._end_part()
            self._part = chunk.part
            self._staging.begin_file(self._named(str(self.path)))
        self.markets |= chunk.markets
        self.refused |= chunk.refused
        self._incidental = "supplied_measures" in chunk.tables
        accepted = {}
        for table, read in chunk.tables.items():
            if table == QUOTES:
                self._take_quotes(read, chunk)
                continue
            rows = mark_unfinished(_distinct(read), self._calendars_with_hours(), self._written_at)
            for suite in (row_suite, uniqueness_suite):
                rows = self._check(table, rows, suite, lambda bad: chunk.cells.as_read(pd.Index(bad.line)))
            accepted[table] = self._stage(table, rows)
        self._refuse_if_misread(MANY_FAULTS)
        return accepted

    def finish(self, has_new_symbols: bool) -> None:
        self._end_part()
        self._refuse_if_misread(0 if has_new_symbols else FEW_FAULTS)

    def _take_quotes(self, read: pd.DataFrame, chunk: Reading) -> None:
        """Only what names no contract goes to quarantine. The chains stage counts the bad prices."""
        rows = read.reset_index(names="line")
        rows = self._check(QUOTES, rows, quote_suite, lambda bad: chunk.cells.as_read(pd.Index(bad.line)))
        if len(rows):
            self._staging.add_quotes(rows, self.options.replace)
            self.staged.setdefault(QUOTES, Counter()).update(rows.symbol.value_counts().to_dict())

    def _named(self, name: str) -> str:
        return f"{name} ({self._part})" if self._part else name

    def _calendars_with_hours(self) -> dict[str, str]:
        # Daily rates are fixed at all hours, so only a user's word makes their day end at five in New York.
        presumed = () if self.options.calendar else ("FX",)
        named = {symbol: market.calendar for symbol, market in self.markets.items()}
        return {symbol: name for symbol, name in named.items() if name and name not in presumed}

    def _check(
        self,
        table: str,
        rows: pd.DataFrame,
        suite: Callable[[pd.DataFrame], RowsAndRules],
        as_read: Callable[[pd.DataFrame], pd.DataFrame],
    ) -> pd.DataFrame:
        """Quarantine the rows that fail and that the user has not released, and return the others."""
        where = self._named(self.path.name).replace("{", "{{").replace("}", "}}") + " line {line}"
        errors = validate("ingest", *suite(rows), where, self._run.findings).errors
        if errors.empty:
            return rows
        bad = rows.loc[errors.index]
        bad = bad.assign(reason=bad.unreadable.fillna(errors))
        suspects = self._suspects(table, bad)
        bad = bad.drop(suspects.index[suspects.decision == "released"])
        source, cells = self._named(str(self.path)), as_read(bad).set_axis(bad.index)
        more = {"symbol": bad.symbol, "line": bad.line, "suspect_id": suspects.suspect_id.reindex(bad.index)}
        self._run.findings.quarantine("ingest", source, cells, bad.reason, **more)
        self._faults[table] += len(bad)
        if len(bad):
            self._first_faults.setdefault(table, f"line {bad.line.iloc[0]}: {bad.reason.iloc[0]}")
        return rows.drop(bad.index)

    def _suspects(self, table: str, bad: pd.DataFrame) -> pd.DataFrame:
        """The bad rows that the user can decide on: prices whose every cell could be read."""
        legible = bad[bad.unreadable.isna()]
        if table not in SCREENED_TABLES or legible.empty:
            return pd.DataFrame(columns=["suspect_id", "decision"], dtype="str")
        calendar_of = {symbol: market.calendar for symbol, market in self.markets.items()}
        suspects = as_suspects(table, legible, calendar_of)
        suspects = suspects.assign(decision=decided(suspects, self._decisions).where(is_usable(suspects)))
        self.suspects.append(suspects.assign(treatment="refused", run_id=self._run.id))
        return suspects

    def _stage(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        if len(rows):
            is_incidental = self._incidental and table == "daily_prices"
            self._staging.add(table, without_placeholders(rows), is_incidental, self.options.replace)
            self.staged.setdefault(table, Counter()).update(rows.symbol.value_counts().to_dict())
        return rows

    def _end_part(self) -> None:
        if self._part is None:
            return
        if QUOTES in self.staged and len(rows := self._staging.take_contradicted_quotes()):
            self.staged[QUOTES].subtract(rows.symbol.value_counts().to_dict())
            self._check(QUOTES, rows.assign(unreadable=pd.Series(dtype="str")), contract_suite, _as_parsed)
        for table, rows in self._staging.take_contradictions().items():
            self.staged[table].subtract(rows.symbol.value_counts().to_dict())
            rows = rows.assign(unreadable=pd.Series(dtype="str"))
            self._stage(table, self._check(table, rows, uniqueness_suite, _as_parsed))

    def _refuse_if_misread(self, allowed: int) -> None:
        """What is left of a misread file would look right and be wrong."""
        for table, faults in self._faults.items():
            if faults > max(allowed, self.staged.get(table, Counter()).total()):
                raise InputError(
                    f"{self._first_faults[table]}, and most other rows are impossible too; nothing was stored"
                )


def is_usable(rows: pd.DataFrame) -> pd.Series:
    """Whether a return can be taken from each row."""
    closes = rows.reindex(columns=["close", "adj_close", "volatility"]).astype(float)
    return closes.notna().any(axis=1) & ~((closes <= 0) | np.isinf(closes)).any(axis=1)


def without_placeholders(rows: pd.DataFrame) -> pd.DataFrame:
    """An open, high or low of zero means none. So does a negative one, in a released row."""
    prices = rows.columns.intersection(["open", "high", "low"])
    return rows.assign(**{name: rows[name].mask((rows[name] <= 0) | np.isinf(rows[name])) for name in prices})


def _as_parsed(bad: pd.DataFrame) -> pd.DataFrame:
    """For rows of earlier chunks, whose cells are gone."""
    return bad.drop(columns=["line", "unreadable", "reason"])


def _distinct(read: pd.DataFrame) -> pd.DataFrame:
    """The rows under a new index, with their `line`, each once."""
    rows = read.reset_index(names="line").assign(is_repeated=False)
    sharing = rows.loc[shares_stamp(rows) & rows.unreadable.isna(), read.columns]
    if sharing.empty:
        return rows
    rows.loc[sharing.index, "is_repeated"] = sharing.duplicated(keep=False)
    return rows.drop(sharing.index[sharing.duplicated()])
