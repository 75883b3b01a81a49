"""The backtest stage: what each model would have forecast from every past origin, beside what came true."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import in_batches, isolated
from tasks.errors import count
from tasks.fallback import check_forecasts
from tasks.history import History, load_histories
from tasks.jobs import Job, jobs_for
from tasks.live import Request
from tasks.quality.suites import backtest_suite
from tasks.quality.validate import Findings
from tasks.run import VERSION, Run, report_checks
from volmodels.model import Target
from volmodels.windows import Windows
from warehouse import backtests
from warehouse.backtests import Extension

log = logging.getLogger("volcast")

SYMBOLS_PER_BATCH = 2


@dataclass(frozen=True)
class BacktestBatch:
    request: Request
    histories: list[History]
    #: By symbol, where it was backtested before: the last date used, and the first changed since.
    progress: dict[str, tuple[date, date | None]]


@task(name="backtest", cache_policy=NO_CACHE)
def backtest_stage(run: Run, symbols: list[str], request: Request) -> list[str]:
    """Start or extend the backtest with these settings, and return the symbols that it has scores for."""
    plans = sorted((asdict(plan) for plan in request.plans), key=lambda plan: plan["name"])
    settings = json.dumps({"models": plans, "horizons": sorted(request.horizons)}, sort_keys=True)
    backtest_id = hashlib.sha256(settings.encode()).hexdigest()[:12]
    progress = backtests.progress(run.db, backtest_id)

    def load(batch: list[str]) -> BacktestBatch:
        known = {symbol: progress[symbol] for symbol in batch if symbol in progress}
        return BacktestBatch(request, load_histories(run.db, batch), known)

    for _, extensions in in_batches(run, "backtest", symbols, SYMBOLS_PER_BATCH, load, backtest_batch):
        for extension in extensions:
            backtests.extend(run.db, backtest_id, settings, VERSION, extension)
    report_checks(run, "backtest")

    scored = backtests.show_on_leaderboard(run.db, backtest_id, symbols)
    left_out = [symbol for symbol in symbols if symbol not in scored]
    if left_out:
        log.warning(
            "backtest: too little data for %s (%s)", count(len(left_out), "symbol"), ", ".join(left_out[:10])
        )
    return scored


@task(name="backtest-batch", cache_policy=NO_CACHE)
def backtest_batch(batch: BacktestBatch) -> tuple[list[Extension], Findings]:
    findings, extensions = Findings(), []
    for history in batch.histories:
        with isolated(findings, f"backtesting {history.symbol}"):
            extension = _extend(history, batch.request, batch.progress.get(history.symbol), findings)
            extensions += [extension] if extension else []
    return extensions, findings


def _extend(
    history: History, request: Request, progress: tuple[date, date | None] | None, findings: Findings
) -> Extension | None:
    through, due_from = progress or (None, None)
    # An earlier `as_of` does not take back what is stored.
    history = history.until(request.as_of and max(request.as_of, through or request.as_of))
    if history.days.empty:
        return None
    dates = history.days.index
    first_origin = pd.Timestamp.min.ceil("D")
    if through is not None:
        unseen = pd.Timestamp(through) + pd.Timedelta(days=1)
        changed = unseen if due_from is None else min(unseen, pd.Timestamp(due_from))
        if changed > max(dates[-1], pd.Timestamp(through)):
            return None
        first_origin = _first_affected_origin(history, changed, max(request.horizons))

    parts = [
        part
        for job in jobs_for(history, request.plans)
        for part in _roll(job, first_origin, request.horizons)
    ]
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    if parts:
        rows = check_forecasts("backtest", "backtest_forecasts", backtest_suite, rows, findings)
    return Extension(history.symbol, first_origin.date(), dates[-1].date(), rows)


def _first_affected_origin(history: History, changed: pd.Timestamp, horizon: int) -> pd.Timestamp:
    """The earliest origin whose outcome reaches the first changed date."""
    targets: tuple[Target, ...] = ("close_to_close", "implied")
    axes = [history.trading_days(target).index for target in targets]
    return min(changed, *(days[max(days.searchsorted(changed) - horizon, 0)] for days in axes if len(days)))


def _roll(job: Job, first_origin: pd.Timestamp, horizons: Sequence[int]) -> list[pd.DataFrame]:
    """The job's forecasts from `first_origin` on whose outcome is known, a frame per target."""
    periods = job.plan.periods(job.dates[job.first_origin :].to_numpy())
    ends = job.first_origin + np.flatnonzero(np.diff(periods, prepend=periods[0] - 1))
    ends = ends[max(job.dates[ends].searchsorted(first_origin, "right") - 1, 0) :]
    windows = Windows.ending_at(ends, job.plan.window, len(job.dates) - 1)
    # On a live schedule each search starts cold, as it does live, so the two give the same numbers.
    rolled = job.model.roll(job.sample, windows, horizons, warm_start=isinstance(job.plan.refit, int))
    rows = job.rows(windows, rolled.variance, rolled.converged, horizons)

    parts = []
    for target, part in rows[rows.origin_date >= first_origin].groupby("target"):
        outcomes = job.history.outcomes(target, horizons)
        actual = outcomes.to_numpy()[
            outcomes.index.get_indexer(part.origin_date), outcomes.columns.get_indexer(part.horizon)
        ]
        parts.append(part.assign(actual=actual).dropna(subset="actual"))
    return parts
