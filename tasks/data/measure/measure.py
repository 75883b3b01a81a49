"""The measure stage: returns and variance measures for the days whose prices are new or revised."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from tasks.core.calendar_range import check_calendar_range
from tasks.core.rows import each_symbol
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, compute_in_order, isolated
from tasks.core.validation import (
    LARGEST_VARIANCE,
    Findings,
    RowFailures,
    Suite,
    between,
    never,
    positive,
)
from tasks.data.measure.daily import combine_measures
from tasks.data.measure.distribution import RETURN_DISTRIBUTION
from tasks.data.measure.sessions import (
    JUMP_MEMORY_DAYS,
    REALIZED,
    jump_rows,
    measure_sessions,
    signature_rows,
)
from tasks.data.settings import MeasureSettings
from warehouse import ledger
from warehouse import measures as stored
from warehouse.measures import BarSpan
from warehouse.suspects import screened_days

SYMBOLS_PER_BATCH = 50
#: A batch holds no bars, but it does hold their returns on the grid. The bars go to the workers in pieces.
BARS_PER_BATCH, BARS_PER_PIECE = 10_000_000, 500_000
NO_SESSIONS = pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[us]"))
EXTREME_RETURN = 0.4


def is_possible(sessions: pd.DataFrame) -> pd.Series:
    """The measured days that the suite will not reject."""
    return (sessions.rv > 0) & (sessions[["rv", "bv", "rk"]].max(axis=1) <= LARGEST_VARIANCE)


def _with_check_columns(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[
        ["symbol", "date", "rv", "bv", "rk", "log_return", "is_after_gap", "days_since_close"]
    ].assign(
        has_too_few_bars=rows.rv_status.eq("too_few_bars"),
        has_false_ranges=rows.withheld.str.endswith("ranges"),
        has_false_opens=rows.withheld.str.startswith("opens"),
    )


def _without_impossible(rows: pd.DataFrame, failures: RowFailures) -> pd.DataFrame:
    """The day keeps its return. Its `flag` is the error, else what screening found, else the warning."""
    impossible = failures.errors.index
    rows.loc[impossible, [*REALIZED, "jump", "signed_jump", "is_jump_day"]] = None
    rows.loc[impossible, "rv_status"] = "rejected"
    return rows.assign(flag=failures.errors.combine_first(rows.flag.astype("str")).fillna(failures.warnings))


DAILY_MEASURES = Suite(
    "daily_measures",
    "{date:%Y-%m-%d}",
    [
        positive("rv", "rv is not between 0 and 1", LARGEST_VARIANCE),
        between("bv", 0.0, LARGEST_VARIANCE, "bv is above 1"),
        between("rk", 0.0, LARGEST_VARIANCE, "rk is above 1"),
        between(
            "log_return",
            -EXTREME_RETURN,
            EXTREME_RETURN,
            "extreme return: a crash, a split or an error",
            "warning",
        ),
        never("has_too_few_bars", "too few bars to measure the day", "warning"),
        never("is_after_gap", "no return: too many days are missing before it", "warning"),
        between(
            "days_since_close", 0, 5, "the return spans over five days: a holiday, or missing data", "warning"
        ),
        never("has_false_ranges", "high and low are not real, and no measure uses them", "warning"),
        never("has_false_opens", "the open only repeats a close, and no measure uses it", "warning"),
    ],
    derive=_with_check_columns,
    repair=_without_impossible,
)


@dataclass(frozen=True)
class MeasureWork:
    """All daily rows of a symbol, and its sessions from well before its first unmeasured date."""

    symbol: str
    calendar: str | None
    due_from: pd.Timestamp
    settings: MeasureSettings
    daily: pd.DataFrame
    supplied: pd.DataFrame
    screened: pd.DataFrame
    sessions: pd.DataFrame


@dataclass
class Measure(Stage):
    settings: MeasureSettings

    name = "measure"
    reads = ("daily_prices", "intraday_prices", "supplied_measures", "symbols")
    writes = ("daily_measures", "intraday_jumps", "realized_variances")
    suites = (DAILY_MEASURES, RETURN_DISTRIBUTION)

    def plan(self, run: Run) -> list[Any]:
        settings, symbols = self.settings, stored.measurable_symbols(run.db)
        ledger.enter(run.db, self.name, symbols, self.reads, settings.model_dump_json())
        days_before = max(JUMP_MEMORY_DAYS, 2 * settings.yang_zhang_days)
        self._spans = stored.bar_spans(run.db, days_before, BARS_PER_PIECE)
        self._dated: list[pd.DataFrame] = []
        bars: Counter[str] = Counter()
        for span in self._spans:
            bars[span.symbol] += span.bars
        self.batch_size = min(SYMBOLS_PER_BATCH, 1 + BARS_PER_BATCH // max(bars.values(), default=1))
        due = stored.symbols_to_measure(run.db)
        return list(due[due.symbol.isin(run.selected(due.symbol))].itertuples(index=False))

    def load(self, run: Run, items: list[Any]) -> list[MeasureWork]:
        symbols = [item.symbol for item in items]
        spans = [span for span in self._spans if span.symbol in symbols]
        sessions = _measure_bars(run, spans, self.settings)
        failed = {span.symbol for span in spans} - set(sessions)
        daily = _by_symbol(stored.daily_rows(run.db, "daily_prices", symbols))
        supplied = _by_symbol(stored.daily_rows(run.db, "supplied_measures", symbols))
        screened = _by_symbol(screened_days(run.db, symbols))
        return [
            MeasureWork(
                symbol,
                calendar if isinstance(calendar, str) else None,
                due_from,
                self.settings,
                daily[symbol],
                supplied[symbol],
                screened[symbol],
                sessions.get(symbol, NO_SESSIONS),
            )
            for symbol, calendar, due_from in items
            if symbol not in failed
        ]

    @classmethod
    def describe(cls, work: MeasureWork) -> str:
        return f"measuring {work.symbol}"

    @classmethod
    def compute_one(cls, work: MeasureWork, findings: Findings) -> Tables:
        sessions, settings, tables = work.sessions, work.settings, {}
        if len(sessions):
            # A day that the suite will reject must not reach later days through a window.
            is_sound = is_possible(sessions)
            sessions = sessions.assign(high=sessions.high.where(is_sound), low=sessions.low.where(is_sound))
            if is_sound.any():
                for table, find in (("intraday_jumps", jump_rows), ("realized_variances", signature_rows)):
                    rows = find(sessions[is_sound], settings)
                    tables[table] = rows[rows.date >= work.due_from].assign(symbol=work.symbol)
        lost = work.screened.index[work.screened.has_no_return.to_numpy(bool)]
        days = combine_measures(
            work.daily, sessions, work.supplied, lost, work.calendar, settings, work.due_from
        )
        days["symbol"], days["flag"] = work.symbol, work.screened.flag.reindex(days.date).to_numpy()
        return tables | {"daily_measures": days}

    def store(self, run: Run, done: list[MeasureWork], tables: Tables) -> None:
        if symbols := [work.symbol for work in done]:
            stored.store_measures(run.db, symbols, tables)
            self.record(run, symbols, settings=self.settings.model_dump_json())
        if len(days := tables["daily_measures"]):
            self._dated.append(days[["symbol", "date"]].copy())

    def finish(self, run: Run) -> None:
        check_calendar_range(run, self._dated)


def _by_symbol(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = rows.set_index("date")
    none = rows[:0]
    return defaultdict(lambda: none, each_symbol(rows))


def _measure_bars(run: Run, spans: list[BarSpan], settings: MeasureSettings) -> dict[str, pd.DataFrame]:
    """The sessions of each symbol whose spans could all be measured."""
    pieces: list[list[BarSpan]] = []
    for span in spans:
        if not pieces or sum(other.bars for other in pieces[-1]) + span.bars > BARS_PER_PIECE:
            pieces.append([])
        pieces[-1].append(span)

    loaded = ({span: stored.bars_around(run.db, span) for span in piece} for piece in pieces)
    parts, failed = defaultdict(list), set()
    for piece, measured in compute_in_order(run, "measure-bars", loaded, partial(_measure_piece, settings)):
        failed |= {span.symbol for span in piece if span not in measured}
        for span, sessions in measured.items():
            parts[span.symbol].append(sessions)
    return {symbol: pd.concat(sessions) for symbol, sessions in parts.items() if symbol not in failed}


def _measure_piece(
    settings: MeasureSettings, piece: dict[BarSpan, pd.DataFrame], findings: Findings
) -> dict[BarSpan, pd.DataFrame]:
    measured = {}
    for span, bars in piece.items():
        with isolated(findings, f"measuring {span.symbol}", span.symbol):
            in_time = bars if bars.ts.is_monotonic_increasing else bars.sort_values("ts")
            sessions = measure_sessions(in_time, span.calendar, settings)
            measured[span] = sessions.loc[span.first_date : span.last_date]
    return measured
