"""The screen stage, which records suspect prices; and the same screening as it stood on a past date."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from tasks.core import calendars
from tasks.core.calendars import ONE_DAY
from tasks.core.rows import each_symbol
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.data.ingest.suites import SCREENING
from tasks.data.screening.rules import (
    BLANK,
    COPY,
    DOUBTED_MOVES,
    OUTLYING_RANGE,
    STANDSTILL,
    find_anomalies,
    returns_lost,
)
from tasks.data.screening.splits import DAYS_AFTER
from tasks.data.screening.suspects import (
    BARS,
    Anomalies,
    Anomaly,
    PriceSeries,
    as_suspects,
    decided,
    unconfirmed_among,
)
from warehouse import ledger, screening, suspects
from warehouse.database import Database
from warehouse.ledger import EVER
from warehouse.prices import TIME_COLUMN
from warehouse.sources import known_markets
from warehouse.suspects import divide_splits

SYMBOLS_PER_BATCH, BARS_PER_WINDOW = 50, 500_000
#: The verdict on a bar depends on the bars up to `AHEAD` after it and `BACK` before it.
AHEAD, BACK = pd.Timedelta(days=BARS.days_ahead + 1), pd.Timedelta(days=BARS.days_back + 3 * BARS.days_ahead)
NONE_FOUND = pd.DataFrame(columns=["suspect_id", "symbol", "date", "ts", "treatment", "reason"])

#: Rows of one symbol, which of them to report on if not all, and whether they are its newest.
ScreeningWindow = tuple[pd.DataFrame, pd.Series | None, bool]

#: A verdict is final this long after the last row that it doubts.
OPEN_FOR = (DAYS_AFTER + 3) * ONE_DAY
#: Reasons that no later row can overturn, or that change no number.
FINAL_AT_ONCE = [anomaly.reason for anomaly in (OUTLYING_RANGE, BLANK, COPY, STANDSTILL)]

#: What is done to a row, by its stamp: `withheld`, `no_return`, or the factor of its split.
Verdicts = dict[pd.Timestamp, str | float | None]


@dataclass
class Screen(Stage):
    """Run by `store_and_screen`, inside `withheld_rows_restored`. It is in no flow's list of stages."""

    #: Gives the file and line of rows of a table.
    source_lines: Callable[[str, pd.DataFrame], pd.DataFrame]

    name = "screen"
    reads = (*suspects.SCREENED_TABLES, "price_decisions")
    writes = ("suspect_prices",)
    suites = (SCREENING,)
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
        found[["source", "line"]] = self.source_lines(table, found)[["source", "line"]]
        news = suspects.store_findings(run.db, table, due[["symbol", "since"]], found, run.id)
        _report(run, due, found[found.suspect_id.isin(news)])


def _whole_histories(db: Database, table: str, due: pd.DataFrame) -> Iterator[ScreeningWindow]:
    for start in range(0, len(due), SYMBOLS_PER_BATCH):
        batch = screening.daily_rows(db, table, due.symbol[start : start + SYMBOLS_PER_BATCH].tolist())
        for _, rows in each_symbol(batch):
            yield rows, None, True


def _bar_windows(db: Database, due: pd.DataFrame) -> Iterator[ScreeningWindow]:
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
    table: str, window: ScreeningWindow, decisions: pd.DataFrame, calendar_of: dict[str, Any]
) -> pd.DataFrame:
    rows, is_reported, is_open_ended = window
    series = PriceSeries.of(table, rows)
    own, rejected, false_moves = decisions, {}, []
    if len(decisions):
        own = decisions[(decisions.table_name == table) & (decisions.symbol == rows.symbol.iloc[0])]
        rejected, false_moves = _rejected(table, rows, own[own.withholds]), _false_moves(table, rows, own)

    def describe(found: Anomalies) -> pd.DataFrame:
        findings = pd.DataFrame(map(asdict, found.values()), list(found))
        described = as_suspects(table, rows.loc[findings.index].join(findings), calendar_of)
        return described.assign(decision=decided(described, own))

    found = find_anomalies(series, rejected, is_open_ended, false_moves)
    if not found:
        return NONE_FOUND
    described = describe(found)
    withheld = described.index[(described.treatment == "withheld") & (described.decision != "released")]
    if lost := returns_lost(series, withheld):
        splits = {label: anomaly for label, anomaly in found.items() if anomaly.treatment == "split"}
        described = describe(found | lost | splits)
    return described if is_reported is None else described[is_reported[described.index]]


def _rejected(table: str, rows: pd.DataFrame, rejections: pd.DataFrame) -> Anomalies:
    if rejections.empty:
        return {}
    time = TIME_COLUMN[table]
    ids = as_suspects(table, rows[rows[time].isin(rejections[time])], {}).suspect_id
    reasons = ids.map(rejections.set_index("suspect_id").reason).dropna()
    return {label: Anomaly("withheld", reason) for label, reason in reasons.items()}


def _false_moves(table: str, rows: pd.DataFrame, decisions: pd.DataFrame) -> list[int]:
    """By date and not by value, so that the decision survives a vendor's rescaling."""
    rejected = decisions[(decisions.decision == "rejected") & decisions.reason.isin(DOUBTED_MOVES)]
    time = TIME_COLUMN[table]
    return rows.index[rows[time].isin(rejected[time])].tolist() if len(rejected) else []


def _report(run: Run, due: pd.DataFrame, news: pd.DataFrame) -> None:
    """Validate the new suspects. One row per symbol stands for all its other new rows."""
    sound = (due.rows - due.symbol.map(news.symbol.value_counts()).fillna(0)).clip(lower=0)
    when = news.ts.astype("str").fillna(news.date.astype("str"))
    rows = pd.concat(
        [
            due[["symbol"]].assign(stands_for=sound),
            news[["symbol", "treatment", "reason"]].assign(when=when, stands_for=1),
        ],
        ignore_index=True,
    )
    SCREENING.judge(rows, run.findings)


class ReceivedPrices:
    """A symbol's rows of one table, the withheld ones included, to be screened as of a past date."""

    def __init__(self, db: Database, table: str, symbol: str, calendar: str | None) -> None:
        self.db, self.table, self.symbol, self.calendar = db, table, symbol, calendar
        self.time, self.has_bars = TIME_COLUMN[table], table == "intraday_prices"
        self._decisions = screening.decisions_on(db, symbol)
        self._findings = screening.findings(db, table, symbol)
        self._today = self._verdicts(self._findings)

    def changes(self, date: pd.Timestamp) -> Verdicts:
        """The verdicts of that date that are not today's; None where a row was then used as it is."""
        since, end = self._open_span(date)
        then = self._verdicts(self._screen(since, end))
        return {
            stamp: then.get(stamp)
            for stamp in then | self._today
            if since <= stamp <= end and then.get(stamp) != self._today.get(stamp)
        }

    def unconfirmed_splits(self, date: pd.Timestamp) -> pd.DataFrame:
        """As they stood on that date, with those that later days have shown to be crashes."""
        since, end = self._open_span(date)
        settled = self._findings[self._findings[self.time] < since]
        return pd.concat([unconfirmed_among(settled), unconfirmed_among(self._screen(since, end))])

    def screened(self, changes: Verdicts, since: pd.Timestamp, date: pd.Timestamp) -> pd.DataFrame:
        """The rows up to this date as the measures took them, with `has_no_return`."""
        rows, verdicts = self._received(since, self.end_of(date)), self._today | changes
        splits = [
            {"symbol": self.symbol, self.time: stamp, "split_factor": verdict}
            for stamp, verdict in sorted(verdicts.items())
            if isinstance(verdict, float)
        ]
        verdict = rows[self.time].map(pd.Series(verdicts, dtype=object))
        return divide_splits(rows.assign(has_no_return=verdict == "no_return")[verdict != "withheld"], splits)

    def end_of(self, date: pd.Timestamp) -> pd.Timestamp:
        """The last stamp that belongs to this trading date or an earlier one."""
        if not self.has_bars:
            return date
        calendar = self.calendar or "24/7"
        if calendars.is_round_the_clock(calendar):
            return calendars.sessions(calendar, pd.Series([date - 30 * ONE_DAY, date])).close[:date].iloc[-1]
        zone, midnight = calendars.time_zone(calendar), date + ONE_DAY
        return midnight.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")

    def _open_span(self, date: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The stamps whose verdicts on that date may have been other than today's."""
        end = self.end_of(date)
        return end - AHEAD if self.has_bars else EVER, end

    def _screen(self, since: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        rows = self._received(since - BACK, end)
        if rows.empty:
            return NONE_FOUND
        window = rows, rows[self.time] >= since, True
        return find_suspects(self.table, window, self._decisions, {self.symbol: self.calendar})

    def _received(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        if self.has_bars:
            return screening.received_rows(self.db, self.table, self.symbol, first, last)
        return self._days[self._days.date.between(first, last)]

    @cached_property
    def _days(self) -> pd.DataFrame:
        return screening.received_rows(self.db, self.table, self.symbol, EVER, pd.Timestamp("2200-01-01"))

    def _verdicts(self, suspects: pd.DataFrame) -> Verdicts:
        verdicts: Verdicts = {}
        for row in suspects.to_dict("records"):
            is_split = row["treatment"] == "split" or row["decision"] == "rejected"
            if row["decision"] == "released":
                continue
            if row["treatment"] in ("withheld", "no_return"):
                verdicts[row[self.time]] = row["treatment"]
            elif is_split and row["split_factor"] > 0:
                verdicts[row[self.time]] = row["split_factor"]
        return verdicts
