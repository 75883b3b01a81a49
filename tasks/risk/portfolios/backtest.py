"""Backtest the VaR of the covariance models, into the tables that hold the evidence for single assets."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_order, isolated
from tasks.core.run import VERSION, Run, report_checks
from tasks.core.validate import Findings
from tasks.forecasting.due import newest_origin
from tasks.forecasting.plans import ModelPlan
from tasks.risk import evidence
from tasks.risk.checks import check_risk
from tasks.risk.portfolios.holdings import Holdings
from tasks.risk.portfolios.jobs import PortfolioJob, on_covariances
from tasks.risk.portfolios.live import portfolios_of
from tasks.risk.portfolios.settings import PortfolioSettings
from tasks.risk.settings import RiskSettings
from volmodels.risk.outlook import Outlook
from volmodels.risk.rules import Rules
from warehouse import risk as stored
from warehouse.database import Database
from warehouse.due import EVER
from warehouse.risk import Extension

STAGE = "portfolio-backtest"
#: Sets these models apart from those of the portfolio as one symbol.
PREFIX = "covariance_"


@dataclass(frozen=True)
class Assignment:
    job: PortfolioJob
    rules: Rules
    settings: str
    #: The first origin to compute, the stored rows before it, and the position of the last date to use.
    since: pd.Timestamp
    earlier: pd.DataFrame
    last: int


@task(name=STAGE, cache_policy=NO_CACHE)
def portfolio_backtest_stage(
    run: Run,
    portfolios: Mapping[str, PortfolioSettings],
    as_of: date | None,
    risk: RiskSettings,
    min_window: int,
) -> None:
    """Start or extend the backtests, from when a portfolio has `min_window` common days."""
    plans = [
        (name, plan.waiting_for(min_window))
        for name in portfolios_of(run, portfolios)
        for plan in portfolios[name].plans()
        if risk.enabled
    ]

    def load(item: tuple[str, ModelPlan]) -> Assignment | None:
        return _assignment(run.db, *item, on_covariances(risk.rules()), as_of)

    for _, extension in in_order(run, plans, load, backtest_batch):
        if extension:
            stored.extend(run.db, extension, VERSION)
    report_checks(run, STAGE)


def outdate_portfolio_backtests(
    db: Database, portfolios: Mapping[str, PortfolioSettings], risk: RiskSettings, min_window: int
) -> None:
    for name, portfolio in portfolios.items():
        for plan in portfolio.plans():
            settings = _settings_of(plan.waiting_for(min_window), on_covariances(risk.rules()))
            stored.outdate(db, PREFIX + plan.name, settings, name)


@task(name=f"{STAGE}-batch", cache_policy=NO_CACHE)
def backtest_batch(work: Assignment | None) -> tuple[Extension | None, Findings]:
    findings, extension = Findings(), None
    if work:
        with isolated(findings, f"backtesting {work.job}"):
            extension = _extend(work, findings)
    return extension, findings


def _assignment(
    db: Database, name: str, plan: ModelPlan, rules: Rules, as_of: date | None
) -> Assignment | None:
    """None if the backtest is up to date, or cannot begin."""
    job, model = PortfolioJob(Holdings.load(db, name), plan), PREFIX + plan.name
    settings = _settings_of(plan, rules)
    progress = stored.progress(db, name, model, settings)
    last = newest_origin(job, progress.last_wanted(as_of))
    if last < job.first_origin and progress.has_begun:  # the prices that it rested on are gone
        stored.discard(db, name, model)
    if last < job.first_origin or not progress.is_behind(job.dates[last]):
        return None
    days = job.holdings.total.index
    first_open = days.searchsorted(progress.first_unseen) - max(rules.horizons)
    since = days[first_open] if first_open >= 0 else EVER
    return Assignment(job, rules, settings, since, stored.backtest_rows(db, name, model, since.date()), last)


def _settings_of(plan: ModelPlan, rules: Rules) -> str:
    return json.dumps({"model": asdict(plan), **asdict(rules)}, sort_keys=True)


def _extend(work: Assignment, findings: Findings) -> Extension:
    job, model, through = work.job, PREFIX + work.job.plan.name, work.job.dates[work.last]
    windows = job.plan.schedule(job.dates[: work.last + 1], job.first_origin, work.since, job.plan.window)
    ends = windows.end

    outlooks = [
        _outlook(job, *span, max(work.rules.horizons)) for span in zip(ends, windows.last_origin, strict=True)
    ]
    found = job.assess(windows, outlooks, work.rules, model)
    rows = check_risk(
        STAGE, "risk_backtest_forecasts", [found.only(found.rows.origin_date >= work.since)], findings
    )
    returns = job.holdings.total.loc[:through]
    tables = evidence.gather(rows, work.earlier, returns, round(job.days_per_year(ends[-1])))
    tables["risk_tails"] = evidence.tails(outlooks[-1], job.dates[ends[-1]])
    return Extension(job.holdings.portfolio, model, work.settings, work.since.date(), through.date(), tables)


def _outlook(job: PortfolioJob, end: int, last_origin: int, steps: int) -> Outlook | None:
    params = job.model.estimate(job.window(end))
    if params is None:
        return None
    return job.outlook(job.project(job.model, params, end, np.arange(end, last_origin + 1), steps), end)
