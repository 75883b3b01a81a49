"""The flows. Each is one transaction, and publishes the warehouse when it ends."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from flows.announcements import attach_forecasts, ending_in_report, notify_failure
from flows.config import BacktestOptions, Config, load_config
from flows.home import find_home
from flows.notify import notify
from flows.runners import workers_for
from flows.schedules import check_span, is_live
from flows.terminal import logging_to_terminal
from tasks.analysis.diagnose import diagnose_stage
from tasks.analysis.pricing.stage import pricing_stage
from tasks.core.problems import Kind, Problem, RunFailed, UsageError
from tasks.core.run import Run, recorded_run
from tasks.core.text import some_of
from tasks.data.chains.stage import chains_stage
from tasks.data.feeds.pull import ingest_feeds
from tasks.data.freshness import freshness_stage
from tasks.data.ingest.review import Decision, review_stage
from tasks.data.ingest.stage import Source, ingest_stage
from tasks.data.measure.stage import measure_stage
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.paths import find_files
from tasks.forecasting.backtest import backtest_stage
from tasks.forecasting.evaluate import evaluate_stage
from tasks.forecasting.frequency import periods_of
from tasks.forecasting.implied_series import link_implied_series
from tasks.forecasting.live import live_stages
from tasks.forecasting.work import Request
from tasks.risk.backtest import outdate_risk_backtests, risk_backtest_stage
from tasks.risk.portfolios.backtest import outdate_portfolio_backtests, portfolio_backtest_stage
from tasks.risk.portfolios.returns import portfolio_returns_stage
from warehouse.sources import known_markets, symbols_with_forecasts

__all__ = ["backtest", "daily", "ingest", "monthly"]

volcast_flow = flow(on_failure=[notify_failure], on_crashed=[notify_failure])


@volcast_flow
def ingest(paths: list[str], options: ReadOptions | None = None, home: str | None = None) -> list[str]:
    """Read files and folders into the warehouse, and measure them. Returns their symbols.

    Args:
        paths: CSV and Parquet files, or folders of them.
        options: How to read them, where they cannot tell.
        home: The folder with the warehouse.
    """
    folder, sources = find_home(home), _sources(paths, options)
    config = load_config(folder)
    with running(folder, config) as run:
        run.symbols = ingest_stage(run, sources)
        measure_stage(run, config.measures)
        chains_stage(run, config.options)
    return run.symbols


@volcast_flow
def daily(
    as_of: date | None = None,
    paths: list[str] | None = None,
    options: ReadOptions | None = None,
    home: str | None = None,
    since: date | None = None,
    estimate_all: bool = False,
) -> list[str]:
    """Read the feeds, estimate what is due or new, and forecast. Returns the symbols it worked on.

    Args:
        as_of: Forecast from this date, using nothing later; default: the newest data.
        paths: Read these files in place of the feeds, and forecast their symbols only.
        options: How to read `paths`.
        home: The folder with the warehouse.
        since: Backfill: forecast from every trading day from this date up to `as_of`.
        estimate_all: Estimate every model at the newest origin, due or not.
    """
    check_span(since, as_of)
    folder = find_home(home)
    config = load_config(folder)
    sources = _sources(paths, options) if paths else None
    with ending_in_report(folder, config), running(folder, config) as run:
        ingested = ingest_stage(run, sources) if sources else ingest_feeds(run, folder, config.feeds, as_of)
        run.symbols = ingested if sources else _all_symbols(run)
        prepare(run, config)
        request = Request(config.live_plans(), config.horizons, as_of, since=since, estimate_all=estimate_all)
        _forecast(run, request, config)
        evaluate_stage(run)
        _conclude(run, config, as_of)
    return run.symbols


@volcast_flow
def monthly(as_of: date | None = None, home: str | None = None, since: date | None = None) -> list[str]:
    """Read the feeds, estimate every model, forecast, diagnose, extend the backtests. Returns the symbols.

    Args:
        as_of: Use nothing later than this date; default: the newest data.
        home: The folder with the warehouse.
        since: Backfill: forecast from every trading day from this date up to `as_of`.
    """
    check_span(since, as_of)
    folder = find_home(home)
    config = load_config(folder)
    with ending_in_report(folder, config), running(folder, config) as run:
        ingest_feeds(run, folder, config.feeds, as_of)
        run.symbols = _all_symbols(run)
        prepare(run, config)
        request = Request(config.live_plans(), config.horizons, as_of)
        _forecast(run, replace(request, since=since, estimate_all=True), config)
        diagnose_stage(run, run.symbols, as_of)
        pricing_stage(run, config.pricing, config.options, as_of)
        tested = _backtested_symbols(run, config)
        backtest_stage(run, tested, replace(config.plan_backtest(BacktestOptions()), as_of=as_of))
        evaluate_stage(run)
        risk_backtest_stage(run, tested, request, config.risk, config.backtest.min_window)
        portfolio_backtest_stage(run, config.portfolio, as_of, config.risk, config.backtest.min_window)
        _conclude(run, config, as_of)
    return run.symbols


@volcast_flow
def backtest(options: BacktestOptions | None = None, home: str | None = None) -> list[str]:
    """Forecast from every past origin, out of sample, and score the models. Returns the symbols scored.

    Args:
        options: Models, symbols, horizons, windows and frequency; default: those of `monthly`.
        home: The folder with the warehouse.
    """
    folder, options = find_home(home), options or BacktestOptions()
    config = load_config(folder)
    planned = config.plan_backtest(options)
    with running(folder, config) as run:
        prepare(run, config)
        known = _all_symbols(run)
        unknown = [symbol for symbol in options.symbols or () if symbol not in known]
        if unknown:
            raise UsageError(f"no symbol {unknown[0]!r} in the warehouse; `volcast status` lists them")
        run.symbols = backtest_stage(run, sorted(set(options.symbols or known)), planned)
        evaluate_stage(run)
        if not run.symbols and not run.findings.problems:
            needed = f"{planned.fewest_periods} {periods_of(planned.frequency)}"
            run.findings.problems.append(
                f"nothing to backtest: no symbol has {needed} of what the models need"
            )
    return run.symbols


@volcast_flow
def review(ids: list[str], decision: Decision, home: str | None = None) -> list[str]:
    """Release or reject suspect prices, and recompute what rests on them. Returns their symbols.

    Args:
        ids: Values of `suspect_prices.suspect_id`.
        decision: released or rejected.
        home: The folder with the warehouse.
    """
    folder = find_home(home)
    config = load_config(folder)
    with running(folder, config) as run:
        reviewed = run.symbols = review_stage(run, ids, decision)
        prepare(run, config)
        run.symbols = symbols_with_forecasts(run.db, run.symbols)
        request = Request(config.live_plans(), config.horizons, as_of=None)
        _forecast(run, request, config)
        run.symbols = reviewed
    return run.symbols


@contextmanager
def running(home: Path, config: Config) -> Iterator[Run]:
    name, record = str(flow_run.flow_name), config.for_the_record()
    with logging_to_terminal():
        # Workers start inside the run, so that a dead cluster is on record, and end after it.
        with ExitStack() as stack, recorded_run(home, name, flow_run.parameters, record) as run:
            run.workers = stack.enter_context(workers_for(config))
            yield run
        if run.alerts:
            notify(home, name, "warning", run.alerts, run.id)
    if run.mistakes:
        raise UsageError("\n".join([*run.mistakes, *run.findings.problems]))
    if run.findings.problems:
        raise RunFailed([Problem(Kind.DATA, text) for text in run.findings.problems], run.symbols)


def _sources(paths: list[str], options: ReadOptions | None) -> list[Source]:
    return [Source(file, options or ReadOptions()) for file in find_files(paths)]


def _all_symbols(run: Run) -> list[str]:
    symbols = list(known_markets(run.db))
    if not symbols and not run.findings.problems:
        run.findings.problems.append(
            "there are no prices yet: run `volcast ingest FILE`, or name a feed in volcast.toml"
        )
    return symbols


def _backtested_symbols(run: Run, config: Config) -> list[str]:
    named = set(run.symbols if config.backtest.symbols is None else config.backtest.symbols)
    if unknown := sorted(named - set(run.symbols)):
        run.mistakes.append(f"backtest.symbols: the warehouse lacks {some_of(unknown)}")
    return sorted(named - set(unknown))


def prepare(run: Run, config: Config) -> None:
    """Bring up to date all that models see."""
    measure_stage(run, config.measures)
    chains_stage(run, config.options)
    link_implied_series(run, config.implied_series)
    portfolio_returns_stage(run, config.portfolio, config.measures)


def _forecast(run: Run, request: Request, config: Config) -> None:
    """Verdicts on other settings must not stand beside the new figures."""
    live_stages(run, request, config.risk, config.portfolio)
    if config.risk.enabled:
        outdate_risk_backtests(run.db, request, config.risk, config.backtest.min_window)
        outdate_portfolio_backtests(run.db, config.portfolio, config.risk, config.backtest.min_window)


def _conclude(run: Run, config: Config, as_of: date | None) -> None:
    freshness_stage(run, config.monitor, is_live(run.home, config), as_of)
    run.after_commit.append(lambda: attach_forecasts(run, config, as_of))
