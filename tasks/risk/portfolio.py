"""The portfolio stage: estimate what is due, then forecast covariances, volatility and risk.

In the rows that its suites see, `symbol` is the portfolio.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from tasks.core.calendars import LONGEST_GAP
from tasks.core.problems import DataError, Kind, Problem
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables, isolated, joined
from tasks.core.validation import (
    FINITE,
    LARGEST_VARIANCE,
    Findings,
    Suite,
    absent,
    between,
    never,
    positive,
    present,
)
from tasks.data.covariances import pair_rows
from tasks.data.holdings import Holdings
from tasks.data.vintages import load_holdings
from tasks.forecasting.doubts import split_doubts, with_doubts
from tasks.forecasting.live import Request, no_forecast, store_live
from tasks.forecasting.plans import ModelPlan
from tasks.forecasting.walk_forward import Key, LiveSchedule, Segment, estimate_due, walk_forward
from tasks.risk.backtest import PortfolioBacktest, backtest_settings
from tasks.risk.figures import RISK_FORECASTS, RiskWork, risk_rows, segment_var_es
from tasks.risk.portfolio_jobs import (
    NEEDED,
    PortfolioJob,
    fit_settings,
    on_covariances,
    portfolio_jobs,
    portfolios_of,
)
from tasks.risk.settings import PortfolioSettings, RiskSettings
from volmodels.core.sample import Array, Positions
from volmodels.multivariate.matrices import correlation
from volmodels.multivariate.model import Params
from volmodels.multivariate.portfolio import Projection
from volmodels.risk.return_forecast import ReturnForecast
from volmodels.risk.spec import LEAST_RETURNS
from warehouse import ledger
from warehouse.forecasts import Origins, origins_in
from warehouse.portfolios import portfolio_fits

log = logging.getLogger("volcast")

#: With fewer common days a year, a horizon of one is well over a trading day.
LEAST_DAYS_A_YEAR = 200
#: The key by which each table's rows are superseded.
KEYS = {"portfolio_fits": ["portfolio", "model", "fit_date"]} | {
    f"portfolio_{name}": ["portfolio", "model", "origin_date"]
    for name in ("forecasts", "correlations", "variance_shares", "risk")
}

HOLDINGS = Suite(
    "portfolio_holdings",
    "{holding} ends on {date:%Y-%m-%d}",
    [
        between(
            "days_behind", 0, LONGEST_GAP, "a holding is stale, and the portfolio's risk with it", "warning"
        ),
        never(
            "is_behind", "a holding lacks the newest date, so the portfolio's origin is earlier", "warning"
        ),
    ],
)
PORTFOLIO_FITS = Suite(
    "portfolio_fits",
    "{model} on {fit_date:%Y-%m-%d}",
    [
        absent("failure", "the covariance model could not be fitted, and the EWMA stands in", "warning"),
        absent("stand_ins", "a holding's variance model failed, and an EWMA stands in", "warning"),
        between("observations", 250, FINITE, "estimated on fewer than 250 common days", "warning"),
        between(
            "days_a_year",
            LEAST_DAYS_A_YEAR,
            FINITE,
            "the holdings share few days, and a horizon counts only those",
            "warning",
        ),
        absent(
            "early_closers",
            "markets close at different times: covariances are corrected, the portfolio as one symbol is not",
            "warning",
        ),
    ],
)
PORTFOLIO_FORECASTS = Suite(
    "portfolio_forecasts",
    "{model} from {origin_date:%Y-%m-%d}, horizon {horizon}",
    [
        present("variance", "the forecast is no number"),
        positive("variance", "the forecast is not between 0 and 1", LARGEST_VARIANCE),
        never("is_absurd", "the forecast explodes or collapses beside the portfolio's own returns"),
        positive("least_eigenvalue", "the covariance matrix is not positive definite"),
    ],
    derive=lambda rows: rows.assign(is_absurd=~rows.is_plausible),
)
PORTFOLIO_RISK = replace(RISK_FORECASTS, table="portfolio_risk")


@dataclass
class Portfolio(Stage):
    """For the portfolios that hold a symbol of the run."""

    portfolios: Mapping[str, PortfolioSettings]
    #: Its plans are the symbols', and unused.
    request: Request
    risk: RiskSettings
    backtest_min_window: int

    name = "portfolio"
    reads = ("portfolio_returns",)
    writes = tuple(KEYS)
    suites = (HOLDINGS, PORTFOLIO_FITS, PORTFOLIO_FORECASTS, PORTFOLIO_RISK)
    batch_size, unit = 1, None

    def plan(self, run: Run) -> list[str]:
        return portfolios_of(run, self.portfolios)

    def load(self, run: Run, items: list[str]) -> list[RiskWork]:
        [name], progress = items, self.progress(run)[items[0]]
        plans, horizons = (
            self.portfolios[name].plans(),
            sorted({1, *self.request.horizons, *self.risk.horizons}),
        )
        request = replace(self.request, plans=plans, horizons=horizons)
        done, due_from = self._stored_origins(run, name, plans), progress.due_from
        schedule = LiveSchedule(
            run.as_of, request.since, done, due_from, due_from, forced=request.to_estimate(progress)
        )
        holdings = load_holdings(run.db, name, schedule.first_date)
        settings = {plan.name: fit_settings(plan, holdings) for plan in plans}
        for model, day, params, made_with in portfolio_fits(run.db, name):
            if made_with == settings.get(model):
                schedule.fits[name, model][day] = params
        return [RiskWork(name, holdings, schedule, request, self.risk)]

    def _stored_origins(self, run: Run, name: str, plans: Sequence[ModelPlan]) -> dict[Key, Origins]:
        """Days that have a forecast and no VaR, as risk was switched off, count as missed."""
        forecasts, risk = (
            origins_in(run.db, suite.table, "portfolio", run.as_of)
            for suite in (PORTFOLIO_FORECASTS, PORTFOLIO_RISK)
        )
        running = {plan.name for plan in plans}
        done = {key: origins for key, origins in forecasts.items() if key[0] == name and key[1] in running}
        for key in done.keys() & risk.keys() if self.risk.enabled else ():
            done[key] = done[key]._replace(latest=risk[key].latest or done[key].latest)
        return done

    @classmethod
    def compute_one(cls, work: RiskWork, findings: Findings) -> Tables:
        _check_freshness(work.data, work.schedule.as_of, findings)
        parts = []
        for plan in work.request.plans:
            with isolated(findings, f"{plan.name} on the portfolio {work.symbol}", work.symbol):
                parts += list(_run_model(work, plan, findings))
        return {table: rows.assign(portfolio=work.symbol) for table, rows in joined(parts).items()}

    def store(self, run: Run, done: list[RiskWork], tables: Tables) -> None:
        for work in done:
            store_live(self, run, [work], tables, KEYS)
            _log_newest(work.symbol, tables, self.risk.enabled)

    def finish(self, run: Run) -> None:
        """Mark backtests with other settings as out of date, so that no figure shows their tests."""
        for name, portfolio in self.portfolios.items() if self.risk.enabled else ():
            for plan in portfolio.plans():
                settings = backtest_settings(
                    plan.with_min_window(self.backtest_min_window), on_covariances(self.risk.spec())
                )
                ledger.outdate(
                    run.db, PortfolioBacktest.name, PortfolioBacktest.prefix + plan.name, settings, name
                )


def _run_model(work: RiskWork, plan: ModelPlan, findings: Findings) -> Iterator[Tables]:
    segments = list(walk_forward(work.data, partial(portfolio_jobs, plans=[plan]), work.schedule))
    if not segments:
        job = PortfolioJob(work.data, plan)
        needs, days = job.model.needs, job.days_through(work.schedule.as_of)
        raise DataError(
            f"it needs {plan.min_window} days on which every holding has {NEEDED[needs]}, "
            f"and there are {days}; {work.data.scarcest(needs)} has the fewest"
        )
    yield {PORTFOLIO_FITS.table: estimate_due([segments], PORTFOLIO_FITS, findings)}
    tables = joined(
        _forecast_segment(work, segment, findings) for segment in segments if len(segment.origins)
    )
    if PORTFOLIO_FORECASTS.table not in tables:
        findings.problems.append(
            no_forecast(work.symbol, str(segments[0].job), "its value does not move or moves absurdly")
        )
    yield tables


def _forecast_segment(work: RiskWork, segment: Segment, findings: Findings) -> Tables:
    job, windows, origins = segment.job, segment.windows, segment.origins
    made = [
        _forecast_window(
            job, params, end, origins[(origins >= end) & (origins <= last)], work.request.horizons, findings
        )
        for params, end, last in zip(segment.params or (), windows.end, windows.last_origin, strict=True)
    ]
    tables = joined(rows for rows, _ in made)
    if (forecasts := tables.get(PORTFOLIO_FORECASTS.table)) is None:
        return tables
    doubts = list(split_doubts(segment, job.holdings.splits))
    tables[PORTFOLIO_FORECASTS.table] = with_doubts(forecasts, doubts)
    if work.settings.enabled:
        spec = on_covariances(work.settings.spec())
        risk = risk_rows(
            segment, segment_var_es(segment, [each for _, each in made], spec), spec, job.plan.name
        )
        is_partial = risk.origin_date.isin(forecasts.origin_date[forecasts.status == "partial"])
        tables[PORTFOLIO_RISK.table] = with_doubts(
            risk.assign(status=np.where(is_partial, "partial", "ok")), doubts
        )
    return tables


def _forecast_window(
    job: PortfolioJob,
    params: Params | None,
    end: int,
    origins: Positions,
    horizons: Sequence[int],
    findings: Findings,
) -> tuple[Tables, ReturnForecast | None]:
    """Volatility, shares and correlations by table, and the outlook for risk. `horizons` begin with 1.

    The EWMA stands in for a failed fit and for an impossible forecast, unless it is impossible too.
    """
    names, dates = job.panel.names, job.dates[origins]
    rows = pd.MultiIndex.from_product([dates, horizons], names=["origin_date", "horizon"]).to_frame(
        index=False
    )
    rows = rows.assign(symbol=job.holdings.symbol, model=job.plan.name, fit_date=job.dates[end])
    ahead = job.project(
        *(job.stand_in() if params is None else (job.model, params)), end, origins, horizons[-1]
    )
    parts, tomorrow = _parts(ahead, horizons), ahead.tomorrow
    is_rejected = _is_rejected(rows, ahead, parts, horizons, findings)
    if is_rejected.any():
        stand_in = job.project(*job.stand_in(), end, origins, horizons[-1])
        parts = np.where(is_rejected[:, None], _parts(stand_in, horizons), parts)
        tomorrow = np.where(is_rejected[:: len(horizons), None, None], stand_in.tomorrow, tomorrow)

    status = "fallback" if params is None else "partial" if job.model.stand_ins(params, names) else "ok"
    rows = rows.assign(variance=parts.sum(axis=1), status=np.where(is_rejected, "fallback", status))
    rows = rows[rows.variance.between(0, LARGEST_VARIANCE, inclusive="right")]
    shares = rows.loc[rows.index.repeat(len(names)), ["model", "origin_date", "horizon"]].assign(
        symbol=np.tile(names, len(rows)),
        weight=np.tile(job.holdings.weights, len(rows)),
        variance_share=(parts[rows.index] / rows.variance.to_numpy()[:, None]).ravel(),
    )
    pairs = pd.concat(
        pair_rows(matrix, list(names)).assign(model=job.plan.name, origin_date=day)
        for day, matrix in zip(dates, tomorrow, strict=True)
    )
    tables = {
        "portfolio_forecasts": rows.assign(volatility=np.sqrt(rows.variance * job.days_per_year(end))),
        "portfolio_variance_shares": shares,
        "portfolio_correlations": pairs[pairs.origin_date.isin(rows.origin_date)],
    }
    return tables, None if params is None else job.return_forecast(ahead, end)


def _parts(ahead: Projection, horizons: Sequence[int]) -> Array:
    """Of the mean variance: a row per origin and horizon, a column per holding."""
    days = np.array(horizons)
    return (ahead.parts.cumsum(axis=1)[:, days - 1] / days[:, None]).reshape(-1, ahead.parts.shape[2])


def _is_rejected(
    rows: pd.DataFrame, ahead: Projection, parts: Array, horizons: Sequence[int], findings: Findings
) -> np.ndarray:
    with np.errstate(all="ignore"):
        least = np.linalg.eigvalsh(np.nan_to_num(correlation(ahead.tomorrow), posinf=0, neginf=0))[:, 0]
        rows = rows.assign(
            variance=parts.sum(axis=1),
            is_plausible=ahead.is_plausible[:, np.array(horizons) - 1].ravel(),
            least_eigenvalue=least.repeat(len(horizons)),
        )
    return ~rows.index.isin(PORTFOLIO_FORECASTS.check(rows, findings).index)


def _check_freshness(holdings: Holdings, as_of: date | None, findings: Findings) -> None:
    rows, name = holdings.last_dates(as_of).rename_axis("holding").reset_index(), holdings.symbol
    rows = rows.assign(symbol=name, days_behind=(rows.date.max() - rows.date).dt.days)
    HOLDINGS.check(rows.assign(is_behind=rows.days_behind > 0), findings)
    for row in rows[rows.days_behind > LONGEST_GAP].tail(5).itertuples():
        cause = (
            f"{row.holding} ends on {row.date:%Y-%m-%d}, {row.days_behind} days before another holding, "
            "and so does the portfolio's risk"
        )
        findings.problems.append(
            Problem(Kind.DATA, cause, name, f"portfolio {name}", "update it, or take it out of the weights")
        )


def _log_newest(name: str, tables: Tables, has_risk: bool) -> None:
    """The first model's and method's newest figure, at the first horizon and level."""
    if len(rows := tables[PORTFOLIO_RISK.table]):
        row = rows.loc[rows.origin_date.idxmax()]
        log.info(
            "portfolio %s from %s: %d-day VaR at %g%% is %.2f%% (%s, %s: %s)",
            *(name, row.origin_date.date(), row.horizon, 100 * row.level, 100 * row.value_at_risk),
            *(row.model, row.method, row.status),
        )
    elif has_risk and len(tables[PORTFOLIO_FORECASTS.table]):
        log.warning("portfolio %s: no VaR yet, as that takes %d common days", name, LEAST_RETURNS)
