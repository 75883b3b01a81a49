"""The portfolio stage: estimate what is due, then forecast covariances, volatility and risk."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_order, isolated
from tasks.core.calendars import LONGEST_GAP
from tasks.core.problems import InputError
from tasks.core.run import Run, report_checks
from tasks.core.validate import Findings, validate
from tasks.forecasting.doubts import split_doubts, with_doubts
from tasks.forecasting.due import newest_origin, origins_due
from tasks.forecasting.work import Request
from tasks.risk.checks import check_risk
from tasks.risk.portfolios.estimate import estimate_due
from tasks.risk.portfolios.forecast import STAGE, Tables, forecast
from tasks.risk.portfolios.holdings import Holdings
from tasks.risk.portfolios.jobs import NEEDED, PortfolioJob, on_covariances
from tasks.risk.portfolios.returns import find_mistake
from tasks.risk.portfolios.settings import PortfolioSettings
from tasks.risk.portfolios.suites import fits_suite, holdings_suite
from tasks.risk.settings import RiskSettings
from volmodels.core.windows import Windows, window_starts
from volmodels.risk.rules import LEAST_RETURNS
from warehouse import portfolios as stored
from warehouse.forecasts import Origins

log = logging.getLogger("volcast")


@dataclass(frozen=True)
class Work:
    holdings: Holdings
    settings: PortfolioSettings
    request: Request
    risk: RiskSettings
    #: Results from this date on rest on data or weights that have changed; NaT if none do.
    due_from: pd.Timestamp
    fits: pd.DataFrame
    origins: dict[str, Origins]


@task(name=STAGE, cache_policy=NO_CACHE)
def portfolio_stage(
    run: Run, portfolios: Mapping[str, PortfolioSettings], request: Request, risk: RiskSettings
) -> None:
    """For the portfolios that hold a symbol of the run. The request's plans are not theirs, and unused."""

    def load(name: str) -> Work:
        progress = stored.progress(run.db, name, request.as_of)
        return Work(Holdings.load(run.db, name), portfolios[name], request, risk, *progress)

    for name, tables in in_order(run, portfolios_of(run, portfolios), load, portfolio_batch):
        stored.store_results(run.db, name, tables, run.id)
        _report(name, tables, risk.enabled)
    report_checks(run, STAGE)


def portfolios_of(run: Run, portfolios: Mapping[str, PortfolioSettings]) -> list[str]:
    return [
        name
        for name, settings in portfolios.items()
        if {name, *settings.weights} & set(run.symbols) and not find_mistake(run.db, name, settings)
    ]


@task(name=f"{STAGE}-batch", cache_policy=NO_CACHE)
def portfolio_batch(work: Work) -> tuple[Tables, Findings]:
    findings = Findings()
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    _check_freshness(work.holdings, work.request.as_of, findings)
    for plan in work.settings.plans():
        with isolated(findings, f"{plan.name} on the portfolio {work.holdings.portfolio}"):
            for tables in _serve(PortfolioJob(work.holdings, plan, work.due_from), work, findings):
                for table, rows in tables.items():
                    parts[table] += [rows] if len(rows) else []
    return {table: pd.concat(rows, ignore_index=True) for table, rows in parts.items() if rows}, findings


def _serve(job: PortfolioJob, work: Work, findings: Findings) -> list[Tables]:
    request, name = work.request, job.plan.name
    newest = newest_origin(job, request.as_of)
    origins = origins_due(job, work.origins.get(name), request.as_of, request.since)
    if not len(origins):
        raise InputError(
            f"it needs {job.plan.min_window} days on which every holding has {NEEDED[job.model.needs]}, "
            f"and there are {newest + 1}; {work.holdings.scarcest(job.model.needs)} has the fewest"
        )
    forced = newest if request.estimate_all else None
    params, fits = estimate_due(job, origins, work.fits[work.fits.model == name], forced)
    if len(fits):
        validate(STAGE, *fits_suite(fits), "{model} on {fit_date:%Y-%m-%d}", findings)

    every_end = np.array(list(params))
    served = pd.Series(origins).groupby(every_end[every_end.searchsorted(origins, "right") - 1])
    horizons = sorted({1, *request.horizons, *work.risk.horizons})
    made = [forecast(job, params[end], end, own.to_numpy(), horizons, findings) for end, own in served]
    tables = [{"portfolio_fits": fits}, *(rows for rows, _ in made)]
    forecasts = pd.concat(rows["portfolio_forecasts"] for rows, _ in made)
    if forecasts.empty:
        findings.problems.append(
            f"{job}: no forecast is possible, as its value does not move or moves absurdly"
        )
    elif work.risk.enabled:
        last = served.max()
        ends = last.index.to_numpy()
        windows = Windows(window_starts(ends, job.plan.window), ends, last.to_numpy())
        found = job.assess(windows, [each for _, each in made], on_covariances(work.risk.rules()), name)
        risk = check_risk(STAGE, "portfolio_risk", [found.only(found.rows.origin.isin(origins))], findings)
        is_partial = risk.origin_date.isin(forecasts.origin_date[forecasts.status == "partial"])
        status = risk.status.astype("str")
        tables.append(
            {"portfolio_risk": risk.assign(status=status.mask(is_partial & (status == "ok"), "partial"))}
        )
    if (splits := request.hindsight.splits.get(portfolio := work.holdings.portfolio)) is not None:
        doubts = list(split_doubts((portfolio, name), splits, job.dates, origins, params, job.plan.window))
        for made_tables in tables:
            for table in made_tables.keys() & {"portfolio_forecasts", "portfolio_risk"}:
                made_tables[table] = with_doubts(made_tables[table].assign(symbol=portfolio), doubts)
    return tables


def _check_freshness(holdings: Holdings, as_of: date | None, findings: Findings) -> None:
    rows = holdings.last_dates(as_of).rename_axis("holding").reset_index()
    rows = rows.assign(symbol=holdings.portfolio, days_behind=(rows.date.max() - rows.date).dt.days)
    checked = holdings_suite(rows.assign(is_behind=rows.days_behind > 0))
    validate(STAGE, *checked, "{holding} ends on {date:%Y-%m-%d}", findings)
    findings.problems += [
        f"portfolio {holdings.portfolio}: {row.holding} ends on {row.date:%Y-%m-%d}, {row.days_behind} days "
        "before another holding, and so does the portfolio's risk; update it, or take it out of the weights"
        for row in rows[rows.days_behind > LONGEST_GAP].tail(5).itertuples()
    ]


def _report(name: str, tables: Tables, has_risk: bool) -> None:
    """The first model's and method's newest figure, at the first horizon and level."""
    if "portfolio_risk" in tables:
        rows = tables["portfolio_risk"]
        row = rows.loc[rows.origin_date.idxmax()]
        log.info(
            "portfolio %s from %s: %d-day VaR at %g%% is %.2f%% (%s, %s: %s)",
            *(name, row.origin_date.date(), row.horizon, 100 * row.level, 100 * row.value_at_risk),
            *(row.model, row.method, row.status),
        )
    elif has_risk and "portfolio_forecasts" in tables:
        log.warning("portfolio %s: no VaR yet, as that takes %d common days", name, LEAST_RETURNS)
