"""The risk stage: VaR and expected shortfall from every origin that gets a forecast."""

from dataclasses import dataclass, replace
from itertools import groupby

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.batches import in_batches, isolated
from tasks.live import SYMBOLS_PER_BATCH, LiveBatch, Request, Work
from tasks.quality.validate import Findings
from tasks.risk.checks import check_risk
from tasks.risk.figures import assess_job, best_job
from tasks.risk.settings import RiskSettings
from tasks.run import Run, report_checks
from volmodels.risk.assessment import Assessment
from volmodels.risk.rules import Rules
from warehouse.risk import store_risk


@dataclass(frozen=True)
class RiskBatch:
    live: LiveBatch
    settings: RiskSettings


@task(name="risk", cache_policy=NO_CACHE)
def risk_stage(run: Run, symbols: list[str], request: Request, settings: RiskSettings) -> None:
    """It precedes the forecast stage, which clears the record of missed and revised origins."""
    request = replace(request, plans=settings.choose(request.plans))

    def load(batch: list[str]) -> RiskBatch:
        return RiskBatch(LiveBatch.load(run.db, request, batch), settings)

    if not settings.enabled:  # what was stored earlier must still go when its prices are revised
        store_risk(run.db, symbols, pd.DataFrame(), run.id, request.hindsight.closed)
        return
    for batch, rows in in_batches(run, "risk", symbols, SYMBOLS_PER_BATCH, load, risk_batch):
        store_risk(run.db, batch, rows, run.id, request.hindsight.closed)
    report_checks(run, "risk")


@task(name="risk-batch", cache_policy=NO_CACHE)
def risk_batch(batch: RiskBatch) -> tuple[pd.DataFrame, Findings]:
    findings, found, rules = Findings(), [], batch.settings.rules()
    for work in _chosen_work(batch):
        with isolated(findings, f"the risk of {work.job}"):
            found.append(_assess(work, rules))
    return check_risk("risk", "risk_forecasts", found, findings), findings


def _chosen_work(batch: RiskBatch) -> list[Work]:
    chosen: list[Work] = []
    live = batch.live
    for plan in batch.live.request.plans:
        of_plan = replace(live, request=replace(live.request, plans=[plan]))
        for _, works in groupby(of_plan.work(), lambda work: work.job.history.symbol):
            by_job = {work.job: work for work in works}
            if job := best_job(by_job):
                chosen.append(by_job[job])
        if batch.settings.models is None:
            served = {work.job.history.symbol for work in chosen}
            live = replace(live, histories=[each for each in live.histories if each.symbol not in served])
            if not live.histories:
                break
    return chosen


def _assess(work: Work, rules: Rules) -> Assessment:
    windows, params = work.estimations()
    found, _ = assess_job(work.job, windows, rules, params)
    return found.only(found.rows.origin.isin(work.origins))
