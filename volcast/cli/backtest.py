"""`volcast backtest`: out-of-sample forecasts, and the models' ranks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from flows.home import home_in_use
from flows.launch import run_flow
from volcast.cli.flags import Home, OutputFormat, WithPrefect, parse_symbols, split_list, validate_flags
from volcast.printing import Format, print_by_horizon, print_table

if TYPE_CHECKING:
    from tasks.forecasting.plans import Backtest


def backtest(
    *,
    models: str | None = None,
    symbols: str | None = None,
    horizons: str | None = None,
    window: int | None = None,
    expanding: Annotated[bool | None, Parameter(negative="--rolling")] = None,
    refit_every: int | None = None,
    frequency: str | None = None,
    prefect: WithPrefect = False,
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

    folder = home_in_use(home)
    items = split_list(horizons)
    ahead = None if items is None else [int(item) if item.isdecimal() else item for item in items]
    given = {"models": split_list(models), "symbols": parse_symbols(symbols, folder), "horizons": ahead}
    windows = {"window": window, "expanding": expanding, "refit_every": refit_every, "frequency": frequency}
    options = validate_flags(BacktestOptions, **given, **windows)
    planned = load_config(folder).plan_backtest(
        options
    )  # an unknown model fails here, before the flow starts
    run_flow(
        "backtest",
        folder,
        lambda scored: print_leaderboard(folder, planned, scored, format),
        prefect,
        options=options,
    )


def print_leaderboard(home: Path, backtest: "Backtest", symbols: list[str], format: Format) -> None:
    from tasks.forecasting.plans import DAILY, WEEKLY, periods_of
    from warehouse.backtests import scores_of
    from warehouse.files import reading
    from warehouse.listings import leaderboard

    with reading(home) as db:
        scores = (
            leaderboard(db, symbols) if backtest.frequency == DAILY else scores_of(db, backtest.id, symbols)
        )
    if format != "table":
        print_table(scores, format)
    elif scores.num_rows:
        periods = periods_of(backtest.frequency)
        print(f"Backtest {backtest.id}: QLIKE loss (lower is better) and rank, by horizon in {periods}\n")
        cells = [
            row | {"cell": f"{row['qlike']:.4f} ({row['rank']}){'+' if row['in_mcs'] else ''}"}
            for row in scores.to_pylist()
            if row["qlike"] is not None
        ]
        unit = {DAILY: "d", WEEKLY: "w"}.get(backtest.frequency, "b")
        print_by_horizon(cells, ["symbol", "target", "model"], unit)
        if any(scores["in_mcs"].to_pylist()):
            print("\n+ In the 90% model confidence set: not shown to be worse than the best.")
