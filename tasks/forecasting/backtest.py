"""The backtest stage: what each model would have forecast from every past origin, beside what came true."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from tasks.core.cache import Cache, checkpoint_path, discard_checkpoints
from tasks.core.problems import Kind
from tasks.core.rows import as_frame
from tasks.core.run import VERSION, Run
from tasks.core.stage import Stage, Tables, isolated
from tasks.core.text import count, some_of
from tasks.core.validation import Findings, never
from tasks.data.history import History, load_histories
from tasks.data.series import tables_of
from tasks.data.vintages import with_vintages
from tasks.forecasting.jobs import FORECASTS, VarianceJob, jobs_for
from tasks.forecasting.plans import DAILY, WEEKLY, Backtest, code_of, minutes_of, periods_of, series_of
from tasks.forecasting.resampling import BarHistory, bar_histories, weekly_history, with_pattern
from tasks.forecasting.walk_forward import BacktestSchedule, first_open_origin, walk_forward
from volmodels.core.model import Target
from warehouse import backtests
from warehouse.ledger import Progress
from warehouse.measures import all_bars
from warehouse.sources import known_markets

log = logging.getLogger("volcast")

BACKTEST_FORECASTS = replace(
    FORECASTS,
    table="backtest_forecasts",
    rules=[
        *FORECASTS.rules,
        never("has_no_fit", "a failed fit was replaced by the historical forecast", "warning"),
    ],
)


class ResumableStage(Stage):
    """A backtest: a symbol at a time, whose finished pieces outlast an interruption."""

    batch_size = 1

    def __post_init__(self) -> None:
        self._paths: set[Path] = set()
        self._resumed = 0

    def checkpoints(self, run: Run, *names: str) -> Cache:
        self._paths.add(path := checkpoint_path(run.home, self.name, *names))
        return Cache(path, writes_at_once=run.workers.sees_home)

    def store(self, run: Run, done: list[Any], tables: Tables) -> None:
        for work in done:
            self._resumed += work.cache.hits
            self.extend(run, work, tables)

    def extend(self, run: Run, work: Any, tables: Tables) -> None:
        """Store the results of one piece of work."""

    def finish(self, run: Run) -> None:
        if self._resumed:
            log.info(
                "%s: resumed, with %s of an interrupted run",
                self.name,
                count(self._resumed, "finished piece"),
            )
        run.after_commit.append(partial(discard_checkpoints, run.home, self._paths))


@dataclass(frozen=True)
class BacktestWork:
    symbol: str
    backtest: Backtest
    history: History
    #: Nothing that the stored rows rest on has changed before this.
    changed: pd.Timestamp
    cache: Cache


@dataclass
class VarianceBacktest(ResumableStage):
    """Start or extend the backtest with these settings."""

    backtest: Backtest
    #: Those of the run's symbols to backtest; None for all.
    symbols: Sequence[str] | None = None

    name = "backtest"
    writes = ("backtests", "backtest_forecasts", "nondaily_backtest_forecasts", "backtest_scores")
    suites = (BACKTEST_FORECASTS,)

    def plan(self, run: Run) -> list[str]:
        has_bars = minutes_of(self.backtest.frequency) is not None
        self.reads = [*tables_of(series_of(self.backtest.plans)), *["intraday_prices"] * has_bars]
        self._progress, self._markets = self.progress(run, self.backtest.id), known_markets(run.db)
        if unknown := sorted(set(self.symbols or ()) - set(self._markets)):
            run.report(Kind.USAGE, f"the warehouse lacks {some_of(unknown)}", source="backtest.symbols")
        self._first_problem = len(run.findings.problems)
        self._planned = among(run.symbols, self.symbols)
        return self._planned

    def load(self, run: Run, items: list[str]) -> list[BacktestWork]:
        found: list[BacktestWork] = []
        for whole in load_histories(run.db, items, series=series_of(self.backtest.plans)):
            with isolated(run.findings, self.describe(whole), whole.symbol):
                progress = self._progress[whole.symbol].under(None, code_of(self.backtest.plans))
                found += filter(None, [self._work_on(run, whole, progress)])
        return found

    def _work_on(self, run: Run, whole: History, progress: Progress) -> BacktestWork | None:
        symbol, backtest, changed = whole.symbol, self.backtest, progress.first_unseen
        last = progress.last_wanted(run.as_of)
        if not len(dates := whole.until(last).dates) or not progress.is_behind(dates[-1]):
            return None
        if backtest.frequency != DAILY:  # a week or a session begins before its date
            changed -= pd.Timedelta(days=7 if backtest.frequency == WEEKLY else 1)
        if minutes_of(backtest.frequency):
            whole = replace(whole, bars=all_bars(run.db, symbol), calendar=self._markets[symbol][0])
            if whole.calendar is None or not len(whole.bars):  # type: ignore[arg-type]
                return None
            # Generously, since a horizon in bars spans fewer days.
            since = first_open_origin(dates, changed, max(backtest.horizons))
        else:
            [sampled] = _resample(whole.until(last), backtest)
            since = _first_open_origins(sampled, changed, backtest.horizons).min(axis=None)
        [whole] = with_vintages(run.db, [whole], {symbol: since})
        vintages = [each for each in whole.vintages if whole.bars is None or "bars" in each.rows]
        history = replace(whole, vintages=vintages).until(last)
        return BacktestWork(symbol, backtest, history, changed, self.checkpoints(run, backtest.id, symbol))

    @classmethod
    def describe(cls, work: BacktestWork | History) -> str:
        return f"backtesting {work.symbol}"

    @classmethod
    def compute_one(cls, work: BacktestWork, findings: Findings) -> Tables:
        backtest, today = work.backtest, _resample(work.history, work.backtest)
        # By the target that is stored: the first origin to replace at each horizon, and what came true.
        since, outcomes = {}, {}
        for sampled in today:
            origins = _first_open_origins(sampled, work.changed, backtest.horizons)
            for own, target in _stored_targets(sampled).items():
                since[target], outcomes[target] = origins[own], sampled.outcomes(own, backtest.horizons)

        def jobs_on(history: History) -> Iterator[VarianceJob]:
            for sampled in today if history is work.history else _resample(history, backtest):
                for job in jobs_for(sampled, backtest.plans):
                    job.serves = [target for target in job.serves if target in _stored_targets(sampled)]
                    yield from [job] * bool(job.serves)

        parts = []
        for segment in walk_forward(work.history, jobs_on, BacktestSchedule(min(map(min, since.values())))):
            sampled = segment.job.history
            for part in segment.job.forecast(segment, backtest.horizons, work.cache):
                target = _stored_targets(sampled)[part.labels["target"]]
                rows = _with_outcomes(as_frame([part]), outcomes[target], since[target])
                parts.append(sampled.label(rows) if isinstance(sampled, BarHistory) else rows)
        rows = BACKTEST_FORECASTS.check(pd.concat(parts or [pd.DataFrame()], ignore_index=True), findings)
        scope = pd.concat(since, names=["target", "horizon"]).reset_index(name="first_origin")
        return {
            BACKTEST_FORECASTS.table: with_pattern(rows) if "pattern" in rows else rows,
            "replaced": scope,
        }

    def extend(self, run: Run, work: BacktestWork, tables: Tables) -> None:
        backtest, through = self.backtest, work.history.dates[-1].date()
        header = {
            "backtest_id": backtest.id,
            "symbol": work.symbol,
            "settings": backtest.settings,
            "frequency": backtest.frequency,
            "through_date": through,
            "volcast_version": VERSION,
        }
        backtests.extend_backtest(run.db, header, tables["replaced"], tables[BACKTEST_FORECASTS.table])
        self.record(run, [work.symbol], backtest.id, through=through, code=code_of(backtest.plans))

    def finish(self, run: Run) -> None:
        super().finish(run)
        self.scored = backtests.scored_symbols(run.db, self.backtest.id, self._planned)
        if self.backtest.frequency == DAILY:
            backtests.show_on_leaderboard(run.db, self.backtest.id, self.scored)
        failed = {problem.symbol for problem in run.findings.problems[self._first_problem :]}
        if left_out := [symbol for symbol in self._planned if symbol not in {*self.scored, *failed}]:
            log.warning("backtest: too little data for %s", some_of(left_out))

    def require_scores(self, run: Run) -> None:
        """For a run that does nothing else: its symbols are those scored, and having none is a problem."""
        run.symbols = self.scored
        if not run.symbols and not run.findings.problems:
            needed = f"{self.backtest.fewest_periods} {periods_of(self.backtest.frequency)}"
            run.report(Kind.DATA, f"nothing to backtest: no symbol has {needed} of what the models need")


def among(symbols: Sequence[str], named: Sequence[str] | None) -> list[str]:
    return sorted(symbols if named is None else set(symbols) & set(named))


def _resample(history: History, backtest: Backtest) -> Sequence[History]:
    if minutes := minutes_of(backtest.frequency):
        return bar_histories(history, minutes, backtest.horizons)
    return [weekly_history(history) if backtest.frequency == WEEKLY else history]


def _stored_targets(history: History) -> dict[Any, Target]:
    """The targets that are forecast on this history, each with the name that it is stored under."""
    if isinstance(history, BarHistory):
        return {"close_to_close": history.target}
    return {target: target for target in get_args(Target)}


def _first_open_origins(history: History, changed: pd.Timestamp, horizons: Sequence[int]) -> pd.DataFrame:
    """By horizon and target."""
    days = {target: history.trading_days(target).index for target in get_args(Target)}
    return pd.DataFrame(
        {
            target: [first_open_origin(own, changed, ahead) for ahead in horizons]
            for target, own in days.items()
        },
        horizons,
    )


def _with_outcomes(rows: pd.DataFrame, outcomes: pd.DataFrame, since: pd.Series) -> pd.DataFrame:
    """The rows of one target from each horizon's origin in `since` on, if their `actual` is known."""
    # An origin whose price was withheld later has the outcome of the days after it.
    origin = outcomes.index.searchsorted(rows.origin_date, "right") - 1
    horizon = outcomes.columns.get_indexer(rows.horizon)
    actual = np.vstack([outcomes.to_numpy(), np.full(outcomes.shape[1], np.nan)])[origin, horizon]
    is_wanted = ~np.isnan(actual) & (rows.origin_date.to_numpy() >= since.to_numpy()[horizon])
    return rows.assign(actual=actual)[is_wanted]
