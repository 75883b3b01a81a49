"""The risk backtest: the live figures as they would have been at every past origin, and their evidence."""

import json
from dataclasses import asdict, dataclass
from datetime import date
from functools import partial

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_batches, isolated
from tasks.core.run import VERSION, Run, report_checks
from tasks.core.validate import Findings
from tasks.forecasting.history import load_histories
from tasks.forecasting.jobs import Job, jobs_for
from tasks.forecasting.plans import ModelPlan
from tasks.forecasting.rolling import first_open_origins, scheduled_windows
from tasks.forecasting.vintages import Vintage, load_vintages
from tasks.forecasting.work import Request
from tasks.risk import evidence
from tasks.risk.checks import check_risk
from tasks.risk.figures import assess_job, best_job
from tasks.risk.settings import RiskSettings
from volmodels.risk.rules import Rules
from warehouse import risk
from warehouse.database import Database
from warehouse.risk import Extension

STAGE = "risk-backtest"


@dataclass(frozen=True)
class Assignment:
    """A model on a symbol, whose backtest is behind."""

    job: Job
    rules: Rules
    #: The first origin to compute, and the stored rows before it.
    since: pd.Timestamp
    earlier: pd.DataFrame
    vintages: list[Vintage]


@task(name=STAGE, cache_policy=NO_CACHE)
def risk_backtest_stage(
    run: Run, symbols: list[str], request: Request, settings: RiskSettings, min_window: int
) -> None:
    """Start or extend the backtest of the live models of risk, from when they have `min_window` days."""
    if not settings.enabled:
        return
    plans = [plan.waiting_for(min_window) for plan in settings.choose(request.plans)]
    load = partial(_load, run.db, plans, settings, request.as_of)
    for _, extensions in in_batches(run, STAGE, symbols, 1, load, backtest_batch):
        for extension in extensions:
            risk.extend(run.db, extension, VERSION)
    report_checks(run, STAGE)


def outdate_risk_backtests(db: Database, request: Request, settings: RiskSettings, min_window: int) -> None:
    for plan in request.plans:
        risk.outdate(db, plan.name, _settings_of(plan.waiting_for(min_window), settings.rules()))


@task(name=f"{STAGE}-batch", cache_policy=NO_CACHE)
def backtest_batch(assignments: list[Assignment]) -> tuple[list[Extension], Findings]:
    findings, extensions = Findings(), []
    for assignment in assignments:
        with isolated(findings, f"backtesting the risk of {assignment.job}"):
            extensions.append(_extend(assignment, findings))
    return extensions, findings


def _load(
    db: Database, plans: list[ModelPlan], settings: RiskSettings, as_of: date | None, symbols: list[str]
) -> list[Assignment]:
    assignments, rules = [], settings.rules()
    for whole in load_histories(db, symbols):
        for plan in plans:
            progress = risk.progress(db, whole.symbol, plan.name, _settings_of(plan, rules))
            history = whole.until(progress.last_wanted(as_of))
            if (job := best_job(jobs_for(history, [plan]))) is None:
                if progress.has_begun:  # the prices that it rested on are gone
                    risk.discard(db, whole.symbol, plan.name)
                continue
            if progress.is_behind(history.days.index[-1]):
                since = first_open_origins(
                    history, progress.first_unseen, rules.horizons
                ).close_to_close.min()
                earlier = risk.backtest_rows(db, whole.symbol, plan.name, before=since.date())
                assignments.append(Assignment(job, rules, since, earlier, load_vintages(db, whole, since)))
            if settings.models is None:
                break
    return assignments


def _extend(work: Assignment, findings: Findings) -> Extension:
    job, history = work.job, work.job.history
    through = history.days.index[-1].date()
    windows = scheduled_windows(job, work.since)
    found, newest = assess_job(job, windows, work.rules)
    found = found.only(found.rows.origin_date >= work.since)
    tails = evidence.tails(newest, job.dates[windows.end[-1]])
    parts = []
    # Where today's prices profit from hindsight, an origin gets the prices as they were known then.
    for vintage in work.vintages:
        found = found.only(~found.rows.origin_date.between(vintage.first, vintage.last))
        if then := best_job(jobs_for(vintage.history.until(through), [job.plan])):
            known, _ = assess_job(then, scheduled_windows(then, vintage.first), work.rules)
            parts.append(known.only(known.rows.origin_date >= max(vintage.first, work.since)))
    rows = check_risk(STAGE, "risk_backtest_forecasts", [found, *parts], findings)
    returns = history.days.returns[history.days.is_measured]
    tables = evidence.gather(rows, work.earlier, returns, history.days_per_year) | {"risk_tails": tails}
    settings = _settings_of(job.plan, work.rules)
    return Extension(history.symbol, job.plan.name, settings, work.since.date(), through, tables)


def _settings_of(plan: ModelPlan, rules: Rules) -> str:
    model = asdict(plan) | {"window": plan.stated_window}
    return json.dumps({"model": model, **asdict(rules)}, sort_keys=True)
