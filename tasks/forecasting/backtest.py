"""The backtest stage: what each model would have forecast from every past origin, beside what came true."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_batches, isolated
from tasks.core.run import VERSION, Run, report_checks
from tasks.core.text import count, some_of
from tasks.core.validate import Findings
from tasks.forecasting.bar_history import bar_histories
from tasks.forecasting.checkpoints import Checkpoints, discard_checkpoints
from tasks.forecasting.fallback import check_forecasts
from tasks.forecasting.frequency import DAILY, WEEKLY, minutes_of
from tasks.forecasting.history import History, load_histories
from tasks.forecasting.plans import Backtest
from tasks.forecasting.rolling import first_open_origins, forecasts_from, with_outcomes
from tasks.forecasting.suites import backtest_suite
from tasks.forecasting.vintages import Vintage, load_vintages
from tasks.forecasting.weekly import wednesday_of, weekly_history
from warehouse import backtests
from warehouse.backtests import Extension, Progress
from warehouse.sources import known_markets

log = logging.getLogger("volcast")


@dataclass(frozen=True)
class Assignment:
    """A symbol that the backtest is behind on."""

    backtest: Backtest
    history: History
    #: Nothing that the stored rows rest on has changed before this.
    changed: pd.Timestamp
    checkpoints: Checkpoints
    vintages: list[Vintage]
    #: For intraday returns: the bars, and their calendar.
    bars: tuple[pd.DataFrame, str] | None


@task(name="backtest", cache_policy=NO_CACHE)
def backtest_stage(run: Run, symbols: list[str], backtest: Backtest) -> list[str]:
    """Start or extend the backtest with these settings, and return the symbols that it has scores for."""
    load, reused = partial(_load, run, backtest, backtests.progress(run.db, backtest.id)), 0
    for _, (extensions, used) in in_batches(run, "backtest", symbols, 1, load, backtest_batch):
        for checkpoints in used:
            checkpoints.unpack()
            reused += checkpoints.reused
        for extension in extensions:
            backtests.extend(run.db, backtest.id, backtest.settings, backtest.frequency, VERSION, extension)
    if reused:
        log.info("backtest: resumed, with %s of an interrupted run", count(reused, "finished piece"))
    run.after_commit.append(partial(discard_checkpoints, run.home, backtest.id, symbols))
    report_checks(run, "backtest")

    scored = backtests.scored_symbols(run.db, backtest.id, symbols)
    if backtest.frequency == DAILY:
        backtests.show_on_leaderboard(run.db, backtest.id, scored)
    failures = "\n".join(run.findings.problems)
    left_out = [each for each in symbols if each not in scored and f"backtesting {each}:" not in failures]
    if left_out:
        log.warning("backtest: too little data for %s", some_of(left_out))
    return scored


def _load(
    run: Run, backtest: Backtest, progress: dict[str, Progress], symbols: list[str]
) -> list[Assignment]:
    assignments = []
    for whole in load_histories(run.db, symbols):
        with isolated(run.findings, f"backtesting {whole.symbol}"):
            assignment = _assign(run, backtest, whole, progress.get(whole.symbol, Progress()))
            assignments += [assignment] if assignment else []
    return assignments


def _assign(run: Run, backtest: Backtest, whole: History, progress: Progress) -> Assignment | None:
    symbol, changed = whole.symbol, progress.first_unseen
    history = whole.until(progress.last_wanted(backtest.as_of))
    if history.days.empty or not progress.is_behind(history.days.index[-1]):
        return None
    if backtest.frequency != DAILY:  # a week or a session begins before its date
        changed -= pd.Timedelta(days=7 if backtest.frequency == WEEKLY else 1)

    checkpoints = Checkpoints.of(run.home, backtest.id, symbol, carry=not run.workers.sees_home)
    if minutes_of(backtest.frequency):
        bars, calendar = backtests.all_bars(run.db, symbol), known_markets(run.db)[symbol][0]
        if bars.empty or calendar is None:
            return None
        return Assignment(backtest, history, changed, checkpoints, [], (bars, calendar))
    since = first_open_origins(_resampled(history, backtest), changed, backtest.horizons).min(axis=None)
    return Assignment(backtest, history, changed, checkpoints, load_vintages(run.db, whole, since), None)


@task(name="backtest-batch", cache_policy=NO_CACHE)
def backtest_batch(
    assignments: list[Assignment],
) -> tuple[tuple[list[Extension], list[Checkpoints]], Findings]:
    """The extensions, and their checkpoints."""
    findings, extensions = Findings(), []
    for assignment in assignments:
        with isolated(findings, f"backtesting {assignment.history.symbol}"):
            extensions.append(_extend(assignment, findings))
    return (extensions, [assignment.checkpoints for assignment in assignments]), findings


def _extend(work: Assignment, findings: Findings) -> Extension:
    backtest, daily, parts, replaced = work.backtest, work.history, [], {}
    if work.bars and (minutes := minutes_of(backtest.frequency)):
        for bars in bar_histories(daily, *work.bars, minutes, backtest.horizons):
            since = first_open_origins(bars, work.changed, backtest.horizons)[["close_to_close"]]
            replaced[bars.target] = since.close_to_close
            if len(rows := _checked_rows(work, bars, since, findings)):
                parts.append(bars.restore(rows))
    else:
        history = _resampled(daily, backtest)
        since = first_open_origins(history, work.changed, backtest.horizons)
        replaced = dict(since.items())
        parts.append(_checked_rows(work, history, since, findings))
    scope = pd.concat(replaced, names=["target", "horizon"]).reset_index(name="first_origin")
    rows = pd.concat(parts or [pd.DataFrame()], ignore_index=True)
    return Extension(daily.symbol, scope, daily.days.index[-1].date(), rows)


def _resampled(history: History, backtest: Backtest) -> History:
    return weekly_history(history) if backtest.frequency == WEEKLY else history


def _checked_rows(
    work: Assignment, history: History, since: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """`since` has the first origin wanted, by horizon and target."""
    outcomes = {target: history.outcomes(target, work.backtest.horizons) for target in since}
    parts = [
        with_outcomes(rows, outcomes[target], since[target])
        for made in _as_known_then(work, history, since)
        for target, rows in made.groupby("target")
    ]
    if not parts:
        return pd.DataFrame()
    rows = pd.concat(parts, ignore_index=True)
    return check_forecasts("backtest", "backtest_forecasts", backtest_suite, rows, findings)


def _as_known_then(work: Assignment, history: History, since: pd.DataFrame) -> Iterator[pd.DataFrame]:
    roll = partial(forecasts_from, backtest=work.backtest, targets=list(since), checkpoints=work.checkpoints)
    for rows in roll(history, since.min(axis=None)):
        made_on = pd.DatetimeIndex(rows.origin_date)
        if work.backtest.frequency == WEEKLY:  # a withheld Wednesday makes Tuesday an origin in hindsight
            made_on = wednesday_of(made_on)
        is_replaced = np.zeros(len(rows), bool)
        for vintage in work.vintages:
            is_replaced |= (made_on >= vintage.first) & (made_on <= vintage.last)
        yield rows[~is_replaced]
    for vintage in work.vintages:
        for rows in roll(_resampled(vintage.history, work.backtest), vintage.first):
            yield rows[rows.origin_date >= vintage.first]
