"""The flows, each a list of stages. They run alike under Prefect (`flows.pipeline`) and without it."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from flows.config import BacktestOptions, Config, load_config
from flows.execution import chosen_stages, ending_in_report, running, show_forecasts
from flows.health import check_span, is_live
from flows.home import find_home
from tasks.analysis.diagnose import Diagnose
from tasks.analysis.pricing.price import Pricing
from tasks.analysis.studies.options import StudyOptions
from tasks.analysis.studies.run_study import RunStudy
from tasks.core.stage import Stage, run_stages
from tasks.core.text import find_symbol
from tasks.data.chains.chains import Chains
from tasks.data.feeds.pull import Feeds, all_symbols
from tasks.data.freshness import Freshness
from tasks.data.implied_links import LinkImplied
from tasks.data.ingest.detection import CheckDetection
from tasks.data.ingest.ingest import Decision, Ingest, InputFile, Review
from tasks.data.measure.measure import Measure
from tasks.data.portfolios import PortfolioReturns
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.paths import find_files
from tasks.forecasting.backtest import VarianceBacktest
from tasks.forecasting.evaluate import Evaluate
from tasks.forecasting.forecast import Forecast
from tasks.forecasting.live import Request
from tasks.forecasting.score import ScoreLive
from tasks.risk.backtest import PortfolioBacktest, RiskBacktest
from tasks.risk.portfolio import Portfolio
from tasks.risk.value_at_risk import ValueAtRisk
from warehouse.sources import known_markets, symbols_with_forecasts


def data_stages(config: Config) -> list[Stage]:
    """They bring up to date all that models see."""
    return [
        Measure(config.measures),
        Chains(config.options),
        LinkImplied(config.implied_series),
        PortfolioReturns(config.portfolio, config.measures),
    ]


def live_stages(config: Config, since: date | None = None, estimate_all: bool = False) -> list[Stage]:
    request = Request(config.live_plans(), config.horizons, since, estimate_all)
    return [
        CheckDetection(since),
        Forecast(request),
        ValueAtRisk(request, config.risk, config.backtest.min_window),
        ScoreLive(),
        Portfolio(config.portfolio, request, config.risk, config.backtest.min_window),
    ]


def monthly_stages(config: Config) -> list[Stage]:
    """Those that `monthly` has beyond the daily ones."""
    tested, min_window = config.backtest.symbols, config.backtest.min_window
    return [
        Diagnose(),
        Pricing(config.pricing, config.options),
        VarianceBacktest(config.plan_backtest(BacktestOptions()), tested),
        Evaluate(),
        RiskBacktest(config.live_plans(), config.risk, min_window, tested),
        PortfolioBacktest(config.portfolio, config.risk, min_window),
    ]


def ingest(paths: list[str], options: ReadOptions | None = None, home: str | None = None) -> list[str]:
    """Read files and folders into the warehouse, and measure them. Returns their symbols.

    Args:
        paths: Files (CSV or other text, Excel, JSON or Parquet), or folders of them.
        options: How to read them, where they cannot tell.
        home: The folder with the warehouse.
    """
    folder, reading = find_home(home), _ingest_stage(paths, options)
    config = load_config(folder)
    with running(folder, config) as run:
        run_stages(run, [reading, Measure(config.measures), Chains(config.options)])
    return run.symbols


def daily(
    as_of: date | None = None,
    paths: list[str] | None = None,
    options: ReadOptions | None = None,
    home: str | None = None,
    since: date | None = None,
    estimate_all: bool = False,
    symbols: list[str] | None = None,
    stages: list[str] | None = None,
) -> list[str]:
    """Read the feeds, estimate what is due or new, and forecast. Returns the symbols it worked on.

    Args:
        as_of: Forecast from this date, using nothing later; default: the newest data.
        paths: Read these files in place of the feeds, and forecast their symbols only.
        options: How to read `paths`.
        home: The folder with the warehouse.
        since: Backfill: forecast from every trading day from this date up to `as_of`.
        estimate_all: Estimate every model at the newest origin, due or not.
        symbols: Work on these symbols only; default: all.
        stages: Run these stages only, as in ["forecast", "risk"]; default: all.
    """
    check_span(since, as_of)
    config = load_config(folder := find_home(home))
    every = [
        _ingest_stage(paths, options) if paths else Feeds(config.feeds),
        *data_stages(config),
        *live_stages(config, since, estimate_all),
        Evaluate(),
        Freshness(config.monitor, is_live(folder, config)),
    ]
    return _run_scheduled(folder, config, chosen_stages(every, stages), as_of, symbols)


def monthly(
    as_of: date | None = None,
    home: str | None = None,
    since: date | None = None,
    symbols: list[str] | None = None,
    stages: list[str] | None = None,
) -> list[str]:
    """Read the feeds, estimate every model, forecast, diagnose, extend the backtests. Returns the symbols.

    Args:
        as_of: Use nothing later than this date; default: the newest data.
        home: The folder with the warehouse.
        since: Backfill: forecast from every trading day from this date up to `as_of`.
        symbols: Work on these symbols only; default: all.
        stages: Run these stages only, as in ["backtest", "evaluate"]; default: all.
    """
    check_span(since, as_of)
    config = load_config(folder := find_home(home))
    every = [
        Feeds(config.feeds),
        *data_stages(config),
        *live_stages(config, since, estimate_all=True),
        *monthly_stages(config),
        Freshness(config.monitor, is_live(folder, config)),
    ]
    return _run_scheduled(folder, config, chosen_stages(every, stages), as_of, symbols)


def backtest(options: BacktestOptions | None = None, home: str | None = None) -> list[str]:
    """Forecast from every past origin, out of sample, and score the models. Returns the symbols scored.

    Args:
        options: Models, symbols, horizons, windows and frequency; default: those of `monthly`.
        home: The folder with the warehouse.
    """
    folder, options = find_home(home), options or BacktestOptions()
    config = load_config(folder)
    stage = VarianceBacktest(config.plan_backtest(options))
    with running(folder, config) as run:
        run_stages(run, data_stages(config))
        known = all_symbols(run)
        run.symbols = [find_symbol(name, known) for name in options.symbols or known]
        run_stages(run, [stage, Evaluate()])
        stage.require_scores(run)
    return run.symbols


def review(ids: list[str], decision: Decision, home: str | None = None) -> list[str]:
    """Release or reject suspect prices, and recompute what rests on them. Returns their symbols.

    Args:
        ids: Values of `suspect_prices.suspect_id`.
        decision: released or rejected.
        home: The folder with the warehouse.
    """
    config = load_config(folder := find_home(home))
    with running(folder, config) as run:
        run_stages(run, [Review(ids, decision)])
        reviewed = run.symbols
        run_stages(run, data_stages(config))
        run.symbols = symbols_with_forecasts(run.db, run.symbols)
        run_stages(run, live_stages(config))
        run.symbols = reviewed
    return run.symbols


def study(options: StudyOptions, home: str | None = None) -> list[str]:
    """Rerun a published experiment on the warehouse, and store its results. Returns the symbols studied.

    Args:
        options: The study's name: implied, long-memory or long-run; and any choice of symbols and dates.
        home: The folder with the warehouse.
    """
    config = load_config(folder := find_home(home))
    with running(folder, config) as run:
        run_stages(run, [*data_stages(config), RunStudy(options)])
    return run.symbols


def _ingest_stage(paths: list[str], options: ReadOptions | None) -> Stage:
    return Ingest([InputFile(file, options or ReadOptions()) for file in find_files(paths)])


def _run_scheduled(
    home: Path, config: Config, stages: Sequence[Stage], as_of: date | None, symbols: list[str] | None
) -> list[str]:
    with ending_in_report(home, config), running(home, config) as run:
        known = list(known_markets(run.db))
        run.as_of = as_of
        if symbols is not None:
            run.selection = {find_symbol(name, [*known, *config.portfolio]) for name in symbols}
        run.symbols = run.selected(known)
        run_stages(run, stages)
        run.after_commit.append(lambda: show_forecasts(run, config))
    return run.symbols
