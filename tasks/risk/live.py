"""The risk stage: VaR and expected shortfall from every origin that gets a forecast."""

from collections.abc import Sequence

from tasks.core.batches import isolated
from tasks.core.validate import Findings
from tasks.forecasting.plans import ModelPlan
from tasks.forecasting.work import Work
from tasks.risk.figures import assess_job, best_job
from tasks.risk.settings import RiskSettings
from volmodels.risk.assessment import Assessment


def assess_risk(
    works: list[Work], plans: Sequence[ModelPlan], settings: RiskSettings, findings: Findings
) -> list[Assessment]:
    """Of one symbol, whose `works` these are."""
    found = []
    for work in _chosen(works, plans, settings) if settings.enabled else ():
        with isolated(findings, f"the risk of {work.job}"):
            windows, params = work.estimations()
            found.append(assess_job(work.job, windows, settings.rules(), params, work.origins)[0])
    return found


def _chosen(works: list[Work], plans: Sequence[ModelPlan], settings: RiskSettings) -> list[Work]:
    chosen = []
    for plan in settings.choose(plans):
        by_job = {work.job: work for work in works if work.job.plan.name == plan.name}
        if job := best_job(by_job):
            chosen.append(by_job[job])
            if settings.models is None:
                break
    return chosen
