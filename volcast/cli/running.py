"""Commands that run a flow."""

import logging
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from flows.home import find_home, home_in_use
from flows.launch import run_flow
from flows.settings_errors import explained
from tasks.core.problems import UsageError
from tasks.data.readers.paths import find_files
from volcast.cli.flags import (
    NO_READ_FLAGS,
    AsOf,
    Home,
    OutputFormat,
    ReadFlags,
    Replace,
    parse_date,
    parse_symbols,
    split_list,
)
from volcast.printing.output import Format, print_table

log = logging.getLogger("volcast")


def run(
    *paths: Path,
    reading: ReadFlags = NO_READ_FLAGS,
    replace: Replace = False,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Read price files into the warehouse, and print their volatility forecasts.

    Parameters
    ----------
    paths
        Files (CSV or other text, Excel, JSON or Parquet; packed or not), folders, or quoted patterns.
    """
    _forecast("daily", find_home(home), format, paths=_checked(paths), options=reading.options(replace))


def ingest(
    *paths: Path,
    reading: ReadFlags = NO_READ_FLAGS,
    replace: Replace = False,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Read price files into the warehouse and measure them, without forecasting.

    Parameters
    ----------
    paths
        Files (CSV or other text, Excel, JSON or Parquet; packed or not), folders, or quoted patterns.
    """
    from warehouse import files, listings

    folder = find_home(home)

    def show(symbols: list[str]) -> None:
        with files.reading(folder) as db:
            print_table(
                listings.symbol_status(db, symbols).drop_columns(
                    ["forecast_date", "is_current", "old_forecasts", "fallbacks"]
                ),
                format,
            )

    run_flow("ingest", folder, show, paths=_checked(paths), options=reading.options(replace))


def daily(
    *,
    as_of: AsOf = None,
    since: Annotated[str | None, Parameter(name=("--from", "--since"), metavar="DATE")] = None,
    to: Annotated[str | None, Parameter(metavar="DATE")] = None,
    estimate_all: bool = False,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Read the feeds, and bring all forecasts and VaR up to date.

    Only models that are due or new are estimated. Days that were missed are made up for.

    Parameters
    ----------
    since
        Backfill: forecast from every trading day since this date (YYYY-MM-DD).
    to
        The last day of the backfill; the same as --as-of.
    estimate_all
        Estimate every model anew, as `monthly` does, but extend no backtest.
    """
    from flows.schedules import check_span

    if to and as_of:
        raise UsageError("--to and --as-of mean the same; give one of them")
    first, last = parse_date(since, "--from"), parse_date(to, "--to") or parse_date(as_of)
    check_span(first, last)
    _forecast("daily", home_in_use(home), format, as_of=last, since=first, estimate_all=estimate_all)


def monthly(*, as_of: AsOf = None, home: Home = None, format: OutputFormat = "table") -> None:
    """Run `daily` with every model estimated anew, and extend the backtests.

    It backtests both forecasts and VaR, and stores the diagnostics and any configured option prices.
    """
    _forecast("monthly", home_in_use(home), format, as_of=parse_date(as_of))


def backtest(
    *,
    models: str | None = None,
    symbols: str | None = None,
    horizons: str | None = None,
    window: int | None = None,
    expanding: Annotated[bool | None, Parameter(negative="--rolling")] = None,
    refit_every: int | None = None,
    frequency: str | None = None,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Forecast from every past day, out of sample, and rank the models.

    Parameters
    ----------
    models
        Models to compare, as in garch,gjr; default: those that the home runs.
    symbols
        Symbols to backtest, as in AAPL,KO; default: all.
    horizons
        Periods ahead, as in 1,5,22; default for days: those of the live forecasts.
    window
        Periods in each estimation; forecasts begin once that many are there.
    expanding
        Estimate on all earlier data, or on a rolling window; default: as the live forecasts do.
    refit_every
        Periods between estimations; default: each model's live schedule.
    frequency
        Length of a period: daily (the default), weekly (Wednesday to Wednesday), or a bar as in 60min.
    """
    from flows.config import BacktestOptions, load_config
    from volcast.printing.results import print_leaderboard

    folder = home_in_use(home)
    days = (
        None
        if horizons is None
        else [int(item) if item.isdecimal() else item for item in split_list(horizons) or ()]
    )
    given = {"models": split_list(models), "symbols": parse_symbols(symbols, folder), "horizons": days}
    windows = {"window": window, "expanding": expanding, "refit_every": refit_every, "frequency": frequency}
    with explained(BacktestOptions, as_flags=True):
        options = BacktestOptions.model_validate({**given, **windows})
    # A wrong name fails now, not once Prefect has started.
    planned = load_config(folder).plan_backtest(options)
    run_flow(
        "backtest", folder, lambda scored: print_leaderboard(folder, planned, scored, format), options=options
    )


def serve(*, host: str | None = None, port: int | None = None, home: Home = None) -> None:
    """Run `daily` and `monthly` on their schedules, with the Prefect UI, until stopped.

    Parameters
    ----------
    host
        Address to listen on; default: that of volcast.toml, else 127.0.0.1. Beyond loopback, set
        PREFECT_SERVER_API_AUTH_STRING to user:password.
    port
        Port of the UI and the API; default: that of volcast.toml, else 4200.
    """
    from flows.config import ServerSection, load_config
    from flows.notify import failure_notified
    from flows.serving.supervisor import supervise
    from warehouse.errors import explaining_full_disk

    folder = find_home(home)
    with failure_notified(folder, "serve"), explaining_full_disk(folder):
        config = load_config(folder)
        given = {name: value for name, value in {"host": host, "port": port}.items() if value is not None}
        with explained(ServerSection, as_flags=True):
            server = ServerSection.model_validate(config.server.model_dump() | given)
        supervise(folder, server, config.schedule)


def _forecast(flow: str, home: Path, format: Format, **parameters: Any) -> None:
    from flows.config import load_config
    from flows.notify import failure_notified
    from volcast.printing.results import print_forecasts

    with failure_notified(home, flow):
        config, as_of = load_config(home), parameters.get("as_of")
    run_flow(flow, home, lambda symbols: print_forecasts(home, config, symbols, as_of, format), **parameters)


def _checked(paths: tuple[Path, ...]) -> list[str]:
    if not paths:
        raise UsageError("name at least one file or folder")
    find_files(paths)
    return [str(path.absolute()) for path in paths]
