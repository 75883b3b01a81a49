"""The risk stage: VaR and expected shortfall from the fits that the forecast stage has stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from tasks.core.run import Run
from tasks.core.stage import Computed, Tables, isolated
from tasks.core.validation import Findings
from tasks.forecasting.doubts import Doubt, doubts_about, with_doubts
from tasks.forecasting.forecast import FITS, LiveStage, LiveWork, in_turn, store_live
from tasks.forecasting.plans import code_of
from tasks.forecasting.walk_forward import Key, Segment, estimate_due, walk_forward
from tasks.risk.backtest import RiskBacktest, backtest_settings
from tasks.risk.figures import RISK_FORECASTS, assess_segment, risk_jobs, risk_rows
from tasks.risk.settings import RiskSettings
from warehouse import ledger
from warehouse.forecasts import Origins, origins_in


@dataclass
class ValueAtRisk(LiveStage):
    settings: RiskSettings
    #: That of the backtests, whose verdicts stand beside the figures.
    backtest_min_window: int

    name = "risk"
    writes = (RISK_FORECASTS.table,)
    suites = (RISK_FORECASTS,)
    unit = None

    def stored_origins(self, run: Run) -> Mapping[Key, Origins]:
        return origins_in(run.db, RISK_FORECASTS.table, "symbol", run.as_of)

    def load(self, run: Run, items: list[str]) -> list[LiveWork]:
        """If risk is switched off, figures on revised prices are still withdrawn."""
        chosen = self.settings.choose(self.request.plans)
        return self.load_work(run, items, (self.settings, chosen), self.settings.enabled)

    @classmethod
    def compute(cls, batch: Sequence[LiveWork], findings: Findings) -> Computed:
        rules, segments = batch[0].stage_settings[0].rules(), [_segments(work) for work in batch]
        estimate_due(in_turn(segments), FITS, findings)  # only on past vintages of the data, as a rule
        parts: list[pd.DataFrame] = []
        doubts: list[Doubt] = []
        for segment in (each for own in in_turn(segments) for each in own if len(each.origins)):
            job = segment.job
            with isolated(findings, f"the risk of {job}", job.key[0]):
                columns = assess_segment(segment, job.outlooks(segment, max(rules.horizons)), rules)
                parts.append(risk_rows(segment, columns, rules, job.plan.name))
                doubts += doubts_about(segment, rules.historical_days)
        rows = with_doubts(pd.concat(parts or [pd.DataFrame()], ignore_index=True), doubts)
        return Computed({RISK_FORECASTS.table: rows}, range(len(batch)))

    def store(self, run: Run, done: list[LiveWork], tables: Tables) -> None:
        work = {each.symbol: (each.history, each.schedule) for each in done}
        keys = {RISK_FORECASTS.table: ["symbol", "model", "origin_date"]}
        store_live(self, run, work, tables, keys, code_of(self.request.plans))

    def finish(self, run: Run) -> None:
        """Mark risk backtests with other settings as out of date, so that no figure shows their verdicts."""
        for plan in self.request.plans if self.settings.enabled else ():
            settings = backtest_settings(plan.waiting_for(self.backtest_min_window), self.settings.rules())
            ledger.outdate(run.db, RiskBacktest.name, plan.name, settings)


def _segments(work: LiveWork) -> list[Segment]:
    """Unless the settings name the models, of the first one that the data allow."""
    (settings, plans), as_of = work.stage_settings, work.schedule.as_of
    if work.history is None:
        return []
    if settings.models is None:
        first = next(risk_jobs(work.history, plans, as_of), None)
        plans = [first.plan] if first else []
    return list(walk_forward(work.history, partial(risk_jobs, plans=plans, as_of=as_of), work.schedule))
