"""The measure stage: returns and variance measures for the days whose prices are new or revised."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_batches, isolated
from tasks.core.calendar_range import check_calendar_range
from tasks.core.rows import each_symbol
from tasks.core.run import Run, report_checks
from tasks.core.validate import Findings, validate
from tasks.data.measure.bars import BARS_PER_PIECE, measure_bars
from tasks.data.measure.days import combine_measures
from tasks.data.measure.sessions import REALIZED
from tasks.data.measure.settings import MeasureSettings
from tasks.data.measure.suites import is_possible, measure_suite
from tasks.data.measure.within_days import JUMP_MEMORY_DAYS, jump_rows, signature_rows
from warehouse import measures as stored
from warehouse.screened import screened_days

SYMBOLS_PER_BATCH = 50
#: A batch holds no bars, but it does hold their returns on the grid.
BARS_PER_BATCH = 10_000_000
NO_SESSIONS = pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[us]"))

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Batch:
    """All daily rows of some symbols, and their sessions from well before their first unmeasured date."""

    settings: MeasureSettings
    symbols: pd.DataFrame
    daily: pd.DataFrame
    supplied: pd.DataFrame
    screened: pd.DataFrame
    sessions: dict[str, pd.DataFrame]


@task(name="measure", cache_policy=NO_CACHE)
def measure_stage(run: Run, settings: MeasureSettings) -> None:
    due = stored.symbols_to_measure(run.db, settings.model_dump_json())
    spans = stored.bar_spans(run.db, max(JUMP_MEMORY_DAYS, 2 * settings.yang_zhang_days), BARS_PER_PIECE)
    bars: Counter[str] = Counter()
    for span in spans:
        bars[span.symbol] += span.bars
    most = min(SYMBOLS_PER_BATCH, 1 + BARS_PER_BATCH // max(bars.values(), default=1))
    load = partial(_load, run, settings, due, spans)
    dated = []
    for _, (measured, tables) in in_batches(run, "measure", due.symbol.tolist(), most, load, measure_batch):
        stored.store_measures(run.db, measured, tables, settings.model_dump_json())
        if tables:
            dated.append(tables["daily_measures"][["symbol", "date"]].copy())
    report_checks(run, "measure")
    check_calendar_range(run, dated)


def _load(
    run: Run, settings: MeasureSettings, due: pd.DataFrame, spans: list[stored.Span], symbols: list[str]
) -> Batch:
    spans = [span for span in spans if span.symbol in symbols]
    sessions = measure_bars(run, spans, settings)
    failed = {span.symbol for span in spans} - set(sessions)
    return Batch(
        settings,
        due[due.symbol.isin(set(symbols) - failed)],
        stored.daily_rows(run.db, "daily_prices", symbols),
        stored.daily_rows(run.db, "supplied_measures", symbols),
        screened_days(run.db, symbols),
        sessions,
    )


@task(name="measure-batch", cache_policy=NO_CACHE)
def measure_batch(batch: Batch) -> tuple[tuple[list[str], Tables], Findings]:
    """The symbols that could be measured, and their rows by table."""
    findings = Findings()
    parts: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    daily, supplied, screened = map(_by_symbol, (batch.daily, batch.supplied, batch.screened))
    for symbol, named, due_from in batch.symbols[["symbol", "calendar", "due_from"]].to_numpy():
        calendar = named if isinstance(named, str) else None
        with isolated(findings, f"measuring {symbol}"):
            sessions, tables = batch.sessions.get(symbol, NO_SESSIONS), {}
            if len(sessions):
                # A day that the suite will reject must not reach later days through a window.
                is_sound = is_possible(sessions)
                sessions = sessions.assign(
                    high=sessions.high.where(is_sound), low=sessions.low.where(is_sound)
                )
                if is_sound.any():
                    tables["intraday_jumps"] = jump_rows(sessions[is_sound], batch.settings)
                    tables["realized_variances"] = signature_rows(sessions[is_sound], batch.settings)
            lost = screened[symbol].index[screened[symbol].has_no_return.to_numpy(bool)]
            parts["daily_measures"][symbol] = combine_measures(
                daily[symbol], sessions, supplied[symbol], lost, calendar, batch.settings, due_from
            )
            for table, rows in tables.items():
                parts[table][symbol] = rows[rows.date >= due_from]
    tables = {
        table: pd.concat(rows, names=["symbol"]).reset_index("symbol").reset_index(drop=True)
        for table, rows in parts.items()
    }
    if tables:
        tables["daily_measures"] = _validated(tables["daily_measures"], batch.screened, findings)
    return (list(parts["daily_measures"]), tables), findings


def _by_symbol(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = rows.set_index("date")
    none = rows[:0]
    return defaultdict(lambda: none, each_symbol(rows))


def _validated(rows: pd.DataFrame, screened: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    verdict = validate("measure", *measure_suite(rows), "{date:%Y-%m-%d}", findings)
    impossible = verdict.errors.index
    findings.quarantine("measure", "daily_measures", rows.loc[impossible], verdict.errors)
    rows.loc[impossible, [*REALIZED, "jump", "signed_jump", "is_jump_day"]] = None
    rows.loc[impossible, "rv_status"] = "rejected"
    rows = rows.merge(screened[["symbol", "date", "flag"]], how="left")
    return rows.assign(flag=verdict.errors.combine_first(rows.flag.astype("str")).fillna(verdict.warnings))
