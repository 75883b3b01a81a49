"""Screen the symbols whose prices have changed, and record what is found."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from tasks.core.rows import each_symbol
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.core.validation import validate
from tasks.data.ingest.suites import series_suite
from tasks.data.screening.history import BARS, Finding, Found, History
from tasks.data.screening.moves import DOUBTED_MOVES
from tasks.data.screening.screen import returns_lost, screen
from tasks.data.screening.suspects import as_suspects, decided
from warehouse import ledger, screening, suspects
from warehouse.database import Database
from warehouse.sources import known_markets

SYMBOLS_PER_BATCH, BARS_PER_WINDOW = 50, 500_000
#: A finding on a bar can change until this much later, and rests on nothing older than that.
AHEAD, BACK = pd.Timedelta(days=BARS.days_ahead + 1), pd.Timedelta(days=BARS.days_back + 3 * BARS.days_ahead)
NONE_FOUND = pd.DataFrame(columns=["suspect_id", "symbol", "date", "ts", "treatment", "reason"])

#: Rows of one symbol, which of them to report on if not all, and whether they are its newest.
Window = tuple[pd.DataFrame, pd.Series | None, bool]


@dataclass
class Screen(Stage):
    """A part of every stage that stores prices. The withheld rows must be in their tables."""

    #: Gives the file and line of rows of a table.
    origins: Callable[[str, pd.DataFrame], pd.DataFrame]

    name = "screen"
    reads = (*suspects.SCREENED_TABLES, "price_decisions")
    writes = ("suspect_prices",)
    computes = False

    def plan(self, run: Run) -> list[str]:
        ledger.enter(run.db, self.name, known_markets(run.db), self.reads)
        return [symbol for symbol, done in self.progress(run).items() if pd.notna(done.due_from)]

    def store(self, run: Run, done: list[str], tables: Tables) -> None:
        decisions = suspects.decisions(run.db)
        for table in suspects.SCREENED_TABLES:
            if len(due := screening.symbols_to_screen(run.db, table)):
                self._screen(run, table, due, decisions)
        self.record(run, done)

    def _screen(self, run: Run, table: str, due: pd.DataFrame, decisions: pd.DataFrame) -> None:
        has_bars = table == "intraday_prices"
        due["since"] = due.settled - AHEAD if has_bars else ledger.EVER
        calendar_of = due.dropna(subset="calendar").set_index("symbol").calendar.to_dict()
        windows = _bar_windows(run.db, due) if has_bars else _whole_histories(run.db, table, due)
        parts = [find_suspects(table, window, decisions, calendar_of) for window in windows if len(window[0])]
        found = pd.concat([part for part in parts if len(part)] or [NONE_FOUND], ignore_index=True)
        found[["source", "line"]] = self.origins(table, found)[["source", "line"]]
        news = suspects.store_findings(run.db, table, due[["symbol", "since"]], found, run.id)
        _report(run, due, found[found.suspect_id.isin(news)])


def _whole_histories(db: Database, table: str, due: pd.DataFrame) -> Iterator[Window]:
    for start in range(0, len(due), SYMBOLS_PER_BATCH):
        batch = screening.daily_rows(db, table, due.symbol[start : start + SYMBOLS_PER_BATCH].tolist())
        for _, rows in each_symbol(batch):
            yield rows, None, True


def _bar_windows(db: Database, due: pd.DataFrame) -> Iterator[Window]:
    for symbol, start, last, seconds in due[["symbol", "since", "last", "seconds"]].to_numpy():
        length = pd.Timedelta(days=min(max(BARS_PER_WINDOW * seconds / 86_400, 30), 36_500))
        while start <= last:
            stop = start + length
            rows = screening.bars_between(db, symbol, start - BACK, stop + AHEAD)
            # In the column's own unit, or every stamp would be converted first.
            within = rows.ts.between(start.as_unit("us"), stop.as_unit("us"), inclusive="left")
            yield rows, within, stop + AHEAD > last
            start = stop


def find_suspects(
    table: str, window: Window, decisions: pd.DataFrame, calendar_of: dict[str, Any]
) -> pd.DataFrame:
    rows, is_reported, is_open_ended = window
    history = History.of(table, rows)
    own, rejected, false_moves = decisions, {}, []
    if len(decisions):
        own = decisions[(decisions.table_name == table) & (decisions.symbol == rows.symbol.iloc[0])]
        rejected, false_moves = _rejected(table, rows, own[own.withholds]), _false_moves(rows, own)

    def describe(found: Found) -> pd.DataFrame:
        findings = pd.DataFrame(map(asdict, found.values()), list(found))
        described = as_suspects(table, rows.loc[findings.index].join(findings), calendar_of)
        return described.assign(decision=decided(described, own))

    found = screen(history, rejected, is_open_ended, false_moves)
    if not found:
        return NONE_FOUND
    described = describe(found)
    withheld = described.index[(described.treatment == "withheld") & (described.decision != "released")]
    if lost := returns_lost(history, withheld):
        splits = {label: finding for label, finding in found.items() if finding.treatment == "split"}
        described = describe(found | lost | splits)
    return described if is_reported is None else described[is_reported[described.index]]


def _rejected(table: str, rows: pd.DataFrame, rejections: pd.DataFrame) -> Found:
    if rejections.empty:
        return {}
    time = "ts" if "ts" in rows else "date"
    ids = as_suspects(table, rows[rows[time].isin(rejections[time])], {}).suspect_id
    reasons = ids.map(rejections.set_index("suspect_id").reason).dropna()
    return {label: Finding("withheld", reason) for label, reason in reasons.items()}


def _false_moves(rows: pd.DataFrame, decisions: pd.DataFrame) -> list[int]:
    """By date and not by value, so that the decision outlasts a vendor's rescaling."""
    disowned = decisions[(decisions.decision == "rejected") & decisions.reason.isin(DOUBTED_MOVES)]
    time = "ts" if "ts" in rows else "date"
    return rows.index[rows[time].isin(disowned[time])].tolist() if len(disowned) else []


def _report(run: Run, due: pd.DataFrame, news: pd.DataFrame) -> None:
    """One row per symbol stands for all its new rows about which nothing was found."""
    sound = (due.rows - due.symbol.map(news.symbol.value_counts()).fillna(0)).clip(lower=0)
    when = news.ts.astype("str").fillna(news.date.astype("str"))
    rows = pd.concat(
        [
            due[["symbol"]].assign(stands_for=sound),
            news[["symbol", "treatment", "reason"]].assign(when=when, stands_for=1),
        ],
        ignore_index=True,
    )
    validate("ingest", *series_suite(rows), "{when}: {reason}", run.findings)
