"""The risk backtests: the live figures as they would have been at every past origin, and their evidence."""

import json
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tasks.core.cache import Cache
from tasks.core.run import VERSION, Run
from tasks.core.stage import Tables
from tasks.core.validation import Findings
from tasks.data.history import History, load_histories
from tasks.data.holdings import Holdings
from tasks.data.series import tables_of
from tasks.data.vintages import load_holdings, with_vintages
from tasks.forecasting.backtest import ResumableStage, among
from tasks.forecasting.jobs import VarianceJob
from tasks.forecasting.plans import ModelPlan, code_of, series_of
from tasks.forecasting.walk_forward import BacktestSchedule, Job, Segment, first_open_origin, walk_forward
from tasks.risk import evidence
from tasks.risk.figures import RISK_FORECASTS, risk_jobs, risk_rows, segment_var_es
from tasks.risk.portfolio_jobs import (
    PortfolioJob,
    on_covariances,
    portfolio_jobs,
    portfolios_of,
)
from tasks.risk.settings import PortfolioSettings, RiskSettings
from volmodels.core.memo import Entry
from volmodels.risk.spec import RiskSpec
from warehouse import ledger
from warehouse import risk as stored

RISK_BACKTEST_FORECASTS = replace(RISK_FORECASTS, table="risk_backtest_forecasts")


def backtest_settings(plan: ModelPlan, spec: RiskSpec) -> str:
    return json.dumps(
        {"model": asdict(plan) | {"window": plan.stated_window}, **asdict(spec)}, sort_keys=True
    )


@dataclass(frozen=True)
class RiskBacktestWork:
    """A model on a symbol or a portfolio, whose backtest is behind."""

    symbol: str
    #: The name that its results are stored under.
    model: str
    plan: ModelPlan
    spec: RiskSpec
    #: A history or holdings, with their vintages, up to the date `through`.
    data: Any
    through: pd.Timestamp
    #: The first origin to compute, and the stored rows before it.
    since: pd.Timestamp
    earlier: pd.DataFrame
    cache: Cache


class RiskBacktestStage(ResumableStage):
    """What the backtests of symbols and of covariance models share. An item is a symbol and its plans."""

    writes = ("risk_backtests", RISK_BACKTEST_FORECASTS.table, *stored.EVIDENCE)
    suites = (RISK_BACKTEST_FORECASTS,)
    unit = "backtest"
    #: Of the name that a model's results are stored under.
    prefix = ""
    spec: RiskSpec
    #: A static method, as it also runs on the workers.
    jobs_on: Callable[[Any, Sequence[ModelPlan]], Iterator[Any]]

    @abstractmethod
    def load_data(self, run: Run, symbol: str, plans: Sequence[ModelPlan], since: pd.Timestamp) -> Any:
        """With the vintages from `since` on; None if there are no data."""

    @staticmethod
    @abstractmethod
    def outcomes(job: Any) -> tuple[pd.Series, pd.Timestamp, int]:
        """The returns that came true, the last date that the job uses, and its days per year."""

    def load(self, run: Run, items: list[tuple[str, list[ModelPlan]]]) -> list[RiskBacktestWork]:
        """For the first of the plans that the data allow."""
        [(symbol, plans)] = items
        whole = self.load_data(run, symbol, plans, pd.NaT)
        for plan in plans if whole else ():
            model, settings = self.prefix + plan.name, backtest_settings(plan, self.spec)
            progress = ledger.progress(run.db, self.name, model, symbol)[symbol].under(
                settings, code_of([plan])
            )
            job = next(self.jobs_on(whole.until(progress.last_wanted(run.as_of)), [plan]), None)
            if job is None:
                if progress.has_begun:  # the prices that it rested on are gone
                    stored.discard(run.db, symbol, model)
                continue
            returns, through, _ = self.outcomes(job)
            if not progress.is_behind(through):
                break
            # At least the job's last origin, where its own series has ended before the returns.
            since = min(
                first_open_origin(returns.index, progress.first_unseen, max(self.spec.horizons)),
                job.dates[-1],
            )
            data = self.load_data(run, symbol, [plan], since).until(progress.last_wanted(run.as_of))
            earlier, cache = (
                stored.backtest_rows(run.db, symbol, model, since.date()),
                self.checkpoints(run, symbol, model),
            )
            return [RiskBacktestWork(symbol, model, plan, self.spec, data, through, since, earlier, cache)]
        return []

    @classmethod
    def describe(cls, work: RiskBacktestWork) -> str:
        return f"backtesting the risk of {work.model} on {work.symbol}"

    @classmethod
    def compute_one(cls, work: RiskBacktestWork, findings: Findings) -> Tables:
        def jobs_on(data: Any) -> Iterator[Job]:
            return cls.jobs_on(data.until(work.through), [work.plan])

        parts, tails = [], {}
        for segment in walk_forward(work.data, jobs_on, BacktestSchedule(work.since)):
            columns = dict(segment.resumed(work.cache, work.spec, partial(_assess, segment, work.spec)))
            dates = segment.job.dates
            tails[dates[segment.origins[-1]]] = columns.pop("residuals"), dates[segment.windows.end[-1]]
            parts.append(risk_rows(segment, columns, work.spec, work.model))
        rows = RISK_BACKTEST_FORECASTS.check(pd.concat(parts, ignore_index=True), findings)
        returns, _, days_per_year = cls.outcomes(next(cls.jobs_on(work.data, [work.plan])))
        tables = evidence.gather(rows, work.earlier, returns, days_per_year)
        return tables | {"risk_tails": evidence.tails(*tails[max(tails)])}

    def extend(self, run: Run, work: RiskBacktestWork, tables: Tables) -> None:
        key, through = {"symbol": work.symbol, "model": work.model}, work.through.date()
        settings, code = backtest_settings(work.plan, work.spec), code_of([work.plan])
        stored.discard(run.db, work.symbol, work.model, work.since.date())
        for table in (RISK_BACKTEST_FORECASTS.table, *stored.EVIDENCE):
            run.db.append(table, tables[table].assign(**key))
        header = key | {"settings": settings, "through_date": through, "volcast_version": VERSION}
        run.db.append("risk_backtests", pd.DataFrame([header]))
        self.record(run, [work.symbol], work.model, through=through, settings=settings, code=code)


def _assess(segment: Segment, spec: RiskSpec) -> Entry:
    """With the residuals of the last estimation, for its tails."""
    return_forecasts = segment.job.return_forecasts(segment, max(spec.horizons))
    residuals = np.empty(0) if return_forecasts[-1] is None else return_forecasts[-1].residuals
    return {**segment_var_es(segment, return_forecasts, spec), "residuals": residuals}


@dataclass
class RiskBacktest(RiskBacktestStage):
    """Start or extend the backtests of the live models of risk, from when they have `min_window` days."""

    plans: Sequence[ModelPlan]
    settings: RiskSettings
    min_window: int
    #: Those of the run's symbols to backtest; None for all.
    symbols: Sequence[str] | None = None

    name = "risk-backtest"
    jobs_on = staticmethod(risk_jobs)

    def plan(self, run: Run) -> list[tuple[str, list[ModelPlan]]]:
        """Each symbol with the models to choose from: all, or each of those that the settings name."""
        plans = [plan.with_min_window(self.min_window) for plan in self.settings.choose(self.plans)]
        self.reads, self.spec = tables_of(series_of(plans)), self.settings.spec()
        choices = [plans] if self.settings.models is None else [[plan] for plan in plans]
        symbols = among(run.symbols, self.symbols) if self.settings.enabled else []
        return [(symbol, choice) for symbol in symbols for choice in choices]

    def load_data(
        self, run: Run, symbol: str, plans: Sequence[ModelPlan], since: pd.Timestamp
    ) -> History | None:
        histories = load_histories(run.db, [symbol], series=series_of(plans))
        return next(iter(with_vintages(run.db, histories, {symbol: since})), None)

    @staticmethod
    def outcomes(job: VarianceJob) -> tuple[pd.Series, pd.Timestamp, int]:
        days = job.history.days
        return days.returns[days.is_measured], days.index[-1], job.history.days_per_year


@dataclass
class PortfolioBacktest(RiskBacktestStage):
    """The same for the covariance models, from when a portfolio has `min_window` common days."""

    portfolios: Mapping[str, PortfolioSettings]
    settings: RiskSettings
    min_window: int

    name = "portfolio-backtest"
    reads = ("portfolio_returns",)
    prefix = "covariance_"
    jobs_on = staticmethod(portfolio_jobs)

    def plan(self, run: Run) -> list[tuple[str, list[ModelPlan]]]:
        self.spec = on_covariances(self.settings.spec())
        return [
            (name, [plan.with_min_window(self.min_window)])
            for name in (portfolios_of(run, self.portfolios) if self.settings.enabled else ())
            for plan in self.portfolios[name].plans()
        ]

    def load_data(self, run: Run, symbol: str, plans: Sequence[ModelPlan], since: pd.Timestamp) -> Holdings:
        return load_holdings(run.db, symbol, since)

    @staticmethod
    def outcomes(job: PortfolioJob) -> tuple[pd.Series, pd.Timestamp, int]:
        last_fit = job.plan.schedule(job.dates, job.first_origin, job.dates[-1], job.window).end[-1]
        return job.holdings.total.loc[: job.dates[-1]], job.dates[-1], round(job.days_per_year(last_fit))
