"""The estimate, forecast and risk stages of a live run. A batch goes through all three on one reading."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.batches import in_batches
from tasks.core.run import Run, report_checks
from tasks.core.text import some_of
from tasks.core.validate import Findings
from tasks.forecasting.doubts import with_doubts
from tasks.forecasting.estimate import checked_fits, estimate, with_fits
from tasks.forecasting.forecast import checked_forecasts, forecast
from tasks.forecasting.hindsight import Hindsight
from tasks.forecasting.memos import read_memo, write_memo
from tasks.forecasting.outcomes import score_live_stage
from tasks.forecasting.work import LiveBatch, Progress, Request, Work
from tasks.risk.checks import check_risk
from tasks.risk.live import assess_risk
from tasks.risk.portfolios.live import portfolio_stage
from tasks.risk.portfolios.settings import PortfolioSettings
from tasks.risk.settings import RiskSettings
from volmodels.core.memo import Entry
from warehouse.chains import symbols_with_chains_alone
from warehouse.forecasts import keep_first_issued, store_fits, store_forecasts, update_origins
from warehouse.risk import store_risk

log = logging.getLogger("volcast")

#: A backfill has many origins for each symbol, and so smaller batches.
SYMBOLS_PER_BATCH, BACKFILLED_DAYS_PER_BATCH = 100, 10_000


@dataclass(frozen=True)
class Results:
    fits: pd.DataFrame
    forecasts: pd.DataFrame
    risk: pd.DataFrame
    #: The symbols that had enough data for any model.
    tried: set[str]
    #: By symbol, where they have changed.
    memos: dict[str, Mapping[str, Entry]]


def live_stages(
    run: Run, request: Request, risk: RiskSettings, portfolios: Mapping[str, PortfolioSettings]
) -> None:
    request = replace(request, hindsight=Hindsight.load(run.db, run.symbols, request.as_of, request.since))
    forecast_stage(run, request, risk)
    request.hindsight.expire(run.db)
    score_live_stage(run, run.symbols, request.as_of)
    portfolio_stage(run, portfolios, request, risk)


@task(name="forecast", cache_policy=NO_CACHE)
def forecast_stage(run: Run, request: Request, risk: RiskSettings) -> None:
    progress, kept, tried = Progress.load(run.db, request), request.hindsight.closed, set()

    def load(symbols: list[str]) -> tuple[LiveBatch, RiskSettings]:
        batch = LiveBatch.load(run.db, request, progress, symbols)
        histories = [replace(each, memo=read_memo(run.home, each.symbol)) for each in batch.histories]
        return replace(batch, histories=histories), risk

    for symbols, made in in_batches(run, "forecast", run.symbols, _batch_size(request), load, forecast_batch):
        store_fits(run.db, symbols, made.fits, run.id)
        store_risk(run.db, symbols, made.risk, run.id, kept)
        store_forecasts(run.db, symbols, made.forecasts, run.id, kept)  # last: it ends what was due
        for symbol, entries in made.memos.items():
            write_memo(run.home, symbol, entries)
        tried |= made.tried
    keep_first_issued(run.db, run.id)
    update_origins(run.db)
    for stage in ("estimate", "forecast", "risk"):
        report_checks(run, stage)
    _report_left_out(run, request, tried)


@task(name="forecast-batch", cache_policy=NO_CACHE)
def forecast_batch(loaded: tuple[LiveBatch, RiskSettings]) -> tuple[Results, Findings]:
    (batch, risk), findings = loaded, Findings()
    request, works = batch.request, [list(batch.work(history)) for history in batch.histories]
    estimates = [fit for own in _in_turn(works) for fit in estimate(own, findings)]
    fits = checked_fits(estimates, findings)

    rows, assessments, doubts = [], [], []
    for own in _in_turn(with_fits(works, fits)):
        rows += forecast(own, request.horizons, findings)
        assessments += assess_risk(own, request.plans, risk, findings)
        splits = request.hindsight.splits.get(own[0].job.history.symbol)
        doubts += [doubt for work in own for doubt in work.doubts(splits)]
    days_per_year = {each.symbol: each.days_per_year for each in batch.histories}
    memos = {each.symbol: each.memo for each in batch.histories if each.memo}
    return Results(
        fits,
        with_doubts(checked_forecasts(rows, days_per_year, findings), doubts),
        with_doubts(check_risk("risk", "risk_forecasts", assessments, findings), doubts),
        {part.labels["symbol"] for part in rows},
        {symbol: memo.used for symbol, memo in memos.items() if memo.used.keys() != memo.stored.keys()},
    ), findings


def _in_turn(works: list[list[Work]]) -> Iterator[list[Work]]:
    """Each symbol's work. What its models share is large, and is let go before the next symbol's turn."""
    for own in filter(None, works):
        yield own
        if memo := own[0].job.history.memo:
            memo.drop_shared()


def _batch_size(request: Request) -> int:
    days = ((request.as_of or date.today()) - request.since).days if request.since else 1
    return min(1 + BACKFILLED_DAYS_PER_BATCH // max(days, 1), SYMBOLS_PER_BATCH)


def _report_left_out(run: Run, request: Request, tried: set[str]) -> None:
    left_out = [symbol for symbol in run.symbols if symbol not in tried]
    if alone := sorted(set(symbols_with_chains_alone(run.db)) & set(left_out)):
        log.warning(
            "forecast: none yet for %s: the option chains are stored (see option_chains), "
            "but the models need prices, or a longer history of implied volatility",
            ", ".join(alone[:10]),
        )
    if not (left_out := [symbol for symbol in left_out if symbol not in alone]):
        return
    fewest = min(plan.min_window for plan in request.plans)
    by_when = "" if request.as_of is None else f" by {request.as_of}"
    message = (
        f"no forecast for {some_of(left_out)}: too little data{by_when}; "
        f"the models need at least {fewest} days"
    )
    if tried:
        log.warning("forecast: %s", message)
    else:
        run.findings.problems.append(message)
