"""Check one file's rows, a chunk at a time, and stage those that pass."""

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.core import calendars
from tasks.core.problems import InputError
from tasks.core.run import Run
from tasks.core.validation import Suite
from tasks.data.ingest.suites import ROW_SUITES, UNIQUENESS_SUITES, shares_stamp
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.results import QUOTES, Convention, Market, Reading
from tasks.data.screening.suspects import as_suspects, decided
from warehouse.database import Database
from warehouse.prices import stored_closes
from warehouse.staging import Staging
from warehouse.suspects import SCREENED_TABLES

#: A file is refused if its bad rows outnumber the good and exceed these: once it is read, and while reading.
FEW_FAULTS, MANY_FAULTS = 5, 100_000

#: Of a chunk, so many rows are compared. Two sources for one instrument differ by less than this share.
ROWS_COMPARED, MOST_APART = 1000, 0.02
#: The returns of two instruments differ by this share of a usual one or more, even if both are stock indices.
LEAST_RETURNS, LEAST_DISAGREEMENT = 20, 0.2


class FileLoader:
    """Validates and stages the chunks of one file, and counts what it has given so far."""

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
        self.conventions: dict[str, dict[Convention, str]] = {}
        self.refused_symbols: dict[str, InputError] = {}
        self.suspects: list[pd.DataFrame] = []

    def take(self, chunk: Reading) -> dict[str, pd.DataFrame]:
        """Returns the rows that passed, by table."""
        if chunk.part != self._part:
            self._end_part()
            self._part = chunk.part
            self._staging.begin_file(self._named(str(self.path)))
        self.markets |= chunk.markets
        self.conventions |= chunk.conventions
        self.refused_symbols |= chunk.refused
        self._incidental = "supplied_measures" in chunk.tables
        accepted = {}
        for table, read in chunk.tables.items():
            if table == QUOTES:
                self._take_quotes(read, chunk)
                continue
            rows = mark_unfinished(_distinct(read), self._calendars_with_hours(), self._written_at)
            for suite in (ROW_SUITES[table], UNIQUENESS_SUITES[table]):
                rows = self._check(suite, rows, lambda bad: chunk.cells.as_read(pd.Index(bad.line)))
            accepted[table] = self._stage(table, rows)
        self._refuse_if_misread(MANY_FAULTS)
        return accepted

    def finish(self, has_new_symbols: bool) -> None:
        self._end_part()
        self._refuse_if_misread(0 if has_new_symbols else FEW_FAULTS)
        for symbol in self.markets:
            self._run.findings.files.setdefault(symbol, set()).add(str(self.path))

    def _take_quotes(self, read: pd.DataFrame, chunk: Reading) -> None:
        """Only what names no contract goes to quarantine. The chains stage counts the bad prices."""
        rows = read.reset_index(names="line")
        rows = self._check(ROW_SUITES[QUOTES], rows, lambda bad: chunk.cells.as_read(pd.Index(bad.line)))
        if len(rows):
            self._staging.add_quotes(rows, self.options.replace)
            self.staged.setdefault(QUOTES, Counter()).update(rows.symbol.value_counts().to_dict())

    def _named(self, name: str) -> str:
        return f"{name} ({self._part})" if self._part else name

    def _calendars_with_hours(self) -> dict[str, str]:
        # Daily rates are fixed at all hours, so their day ends at 17:00 in New York only by --calendar.
        presumed = () if self.options.calendar else ("FX",)
        named = {symbol: market.calendar for symbol, market in self.markets.items()}
        return {symbol: name for symbol, name in named.items() if name and name not in presumed}

    def _check(
        self, suite: Suite, rows: pd.DataFrame, as_read: Callable[[pd.DataFrame], pd.DataFrame]
    ) -> pd.DataFrame:
        """Quarantine the rows that fail and that the user has not released, and return the others."""
        where = self._named(self.path.name).replace("{", "{{").replace("}", "}}") + " line {line}"
        table, errors = suite.table, suite.judge(rows, self._run.findings, where).errors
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
            rows = rows.assign(unreadable=pd.Series(dtype="str"))
            self._check(UNIQUENESS_SUITES[QUOTES], rows, _as_parsed)
        for table, rows in self._staging.take_contradictions().items():
            self.staged[table].subtract(rows.symbol.value_counts().to_dict())
            rows = rows.assign(unreadable=pd.Series(dtype="str"))
            self._stage(table, self._check(UNIQUENESS_SUITES[table], rows, _as_parsed))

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


def mark_unfinished(
    rows: pd.DataFrame, calendar_of: Mapping[str, str], written_at: pd.Timestamp
) -> pd.DataFrame:
    """Adds `is_unfinished`: the day or bar was under way when its file was written, or is so now.

    Daily rows whose hours are not known get `is_dated_today` instead.
    """
    now = pd.Timestamp.now("UTC")

    def is_under_way(starts: pd.Series, ends: pd.Series) -> pd.Series:
        # Only if the file's time falls inside: an archive may give its files any time at all.
        return (ends > now) | ((starts <= written_at) & (written_at < ends))

    rows = rows.assign(is_unfinished=False, is_dated_today=False)
    if "ts" in rows:
        late = rows[rows.ts > min(now, written_at)]
        rows.loc[late.index, "is_unfinished"] = is_under_way(
            late.ts - pd.to_timedelta(late.bar_seconds, "s"), late.ts
        )
        return rows
    today = now.tz_localize(None).normalize()
    late = rows[
        rows.date.between(written_at.tz_localize(None) - pd.Timedelta(days=3), today + pd.Timedelta(days=1))
    ]
    hours = late.symbol.map(calendar_of)
    rows.loc[late.index, "is_dated_today"] = hours.isna() & (late.date >= today)
    for calendar, dates in late.date.groupby(hours):
        sessions = calendars.sessions(calendar, dates).reindex(dates).set_axis(dates.index)
        rows.loc[dates.index, "is_unfinished"] = is_under_way(sessions.open, sessions.close)
    return rows


class SymbolCollisions:
    """Keeps `AAPL/prices.csv` and `KO/prices.csv`, whose symbol is their name, from becoming one symbol."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._seen: dict[tuple[str, str], tuple[Path, pd.Series]] = {}

    def check(self, path: Path, tables: Mapping[str, pd.DataFrame], replaces: bool) -> None:
        """Raise InputError if an earlier file of this name, or what is stored, is another instrument's."""
        for table, rows in tables.items():
            rows = rows.tail(ROWS_COMPARED)
            if rows.empty:
                continue
            symbol, names = rows.symbol.iloc[0], ("close", "adj_close", "rv", "log_return", "volatility")
            value = next(name for name in names if name in rows and rows[name].count())
            values = rows.set_index("ts" if "ts" in rows else "date")[value]
            if table == "daily_prices" and not replaces and self._contradicts_stored(symbol, values):
                raise InputError(
                    f"{symbol} is stored with unrelated prices, so these seem to be two instruments; "
                    "give this one its own --symbol, or let it take the other's place with --replace"
                )
            other, earlier = self._seen.setdefault((table, symbol), (path, values))
            if _lie_apart(values, earlier):
                raise InputError(
                    f"{other} has the same name and other values, so they seem to be two instruments; "
                    "ingest each with its own --symbol"
                )

    def _contradicts_stored(self, symbol: str, closes: pd.Series) -> bool:
        """Between runs a vendor may adjust the level anew, which leaves the returns as they were."""
        if len(closes) <= LEAST_RETURNS:
            return False
        stored = stored_closes(self._db, symbol, closes.index.min(), closes.index.max())
        if not _lie_apart(closes, stored):
            return False
        returns = np.log(pd.DataFrame({"old": stored, "new": closes}).dropna().sort_index()).diff()
        returns = returns[returns.old.abs() > 0]  # a price that stood still may now be corrected
        disagreement = (returns.new - returns.old).abs().median() / returns.old.abs().median()
        return len(returns) >= LEAST_RETURNS and disagreement > LEAST_DISAGREEMENT


def _lie_apart(values: pd.Series, others: pd.Series) -> bool:
    differences = np.abs(values / others - 1).dropna()
    return len(differences) > 2 and differences.median() > MOST_APART
