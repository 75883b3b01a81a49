"""The risk stage: VaR and expected shortfall from the fits that the forecast stage has stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import pandas as pd

from tasks.core.cache import Cache, memo_path
from tasks.core.run import Run
from tasks.core.stage import Computed, Tables, isolated
from tasks.core.validation import Findings
from tasks.forecasting.doubts import Doubt, doubts_about, with_doubts
from tasks.forecasting.forecast import FITS
from tasks.forecasting.live import LiveStage, each_segment, in_turn, store_live
from tasks.forecasting.walk_forward import Key, Segment, estimate_due, walk_forward
from tasks.risk.backtest import RiskBacktest, backtest_settings
from tasks.risk.figures import RISK_FORECASTS, RiskWork, risk_jobs, risk_rows, segment_var_es
from tasks.risk.settings import RiskSettings
from warehouse import ledger
from warehouse.forecasts import Origins, origins_in


@dataclass
class ValueAtRisk(LiveStage):
    settings: RiskSettings
    #: The backtests' `min_window`. Only `finish` uses it, to tell which backtests are out of date.
    backtest_min_window: int

    name = "risk"
    writes = (RISK_FORECASTS.table,)
    suites = (RISK_FORECASTS,)
    unit = None

    def stored_origins(self, run: Run) -> Mapping[Key, Origins]:
        return origins_in(run.db, RISK_FORECASTS.table, "symbol", run.as_of)

    def cache(self, run: Run, symbol: str) -> Cache:
        """What the forecasts have worked out serves here too."""
        return Cache(memo_path(run.home, symbol, self.name), also=memo_path(run.home, symbol))

    def load(self, run: Run, items: list[str]) -> list[RiskWork]:
        if self.settings.enabled:
            return [RiskWork(**vars(work), settings=self.settings) for work in super().load(run, items)]
        # Without data nothing is computed, but figures on revised prices are still withdrawn.
        return [
            RiskWork(symbol, None, self.schedule(run, symbol), self.request, self.settings)
            for symbol in items
        ]

    @classmethod
    def compute(cls, batch: Sequence[RiskWork], findings: Findings) -> Computed:
        spec, segments = batch[0].settings.spec(), [_segments(work) for work in batch]
        estimate_due(in_turn(segments), FITS, findings)  # usually nothing: only past vintages lack a fit
        parts: list[pd.DataFrame] = []
        doubts: list[Doubt] = []
        for segment in each_segment(segments):
            job = segment.job
            with isolated(findings, f"the risk of {job}", job.key[0]):
                columns = segment_var_es(segment, job.return_forecasts(segment, max(spec.horizons)), spec)
                parts.append(risk_rows(segment, columns, spec, job.plan.name))
                doubts += doubts_about(segment, spec.historical_days)
        rows = with_doubts(pd.concat(parts or [pd.DataFrame()], ignore_index=True), doubts)
        return Computed({RISK_FORECASTS.table: rows}, range(len(batch)))

    def store(self, run: Run, done: list[RiskWork], tables: Tables) -> None:
        store_live(self, run, done, tables, {RISK_FORECASTS.table: ["symbol", "model", "origin_date"]})

    def finish(self, run: Run) -> None:
        """Mark risk backtests with other settings as out of date, so that no figure shows their tests."""
        for plan in self.request.plans if self.settings.enabled else ():
            settings = backtest_settings(plan.with_min_window(self.backtest_min_window), self.settings.spec())
            ledger.outdate(run.db, RiskBacktest.name, plan.name, settings)


def _segments(work: RiskWork) -> list[Segment]:
    """Segments for the models in `risk.models`; by default for one, `auto` if the data allow it."""
    plans, as_of = work.settings.choose(work.request.plans), work.schedule.as_of
    if work.data is None:
        return []
    if work.settings.models is None:
        # If none can run by `as_of`, later origins may still be due after a revision.
        ready = (job for job in risk_jobs(work.data, plans, as_of) if job.can_run_by(as_of))
        first = next(chain(ready, risk_jobs(work.data, plans)), None)
        plans = [first.plan] if first else []
    return list(walk_forward(work.data, partial(risk_jobs, plans=plans, as_of=as_of), work.schedule))
