"""`volcast run`, `ingest`, `daily`, `monthly` and `serve`: run the pipeline, and print its forecasts."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from flows.home import find_home, home_in_use
from flows.launch import run_flow
from tasks.core.problems import UsageError
from tasks.data.readers.paths import find_files
from volcast.cli.flags import (
    NO_READ_FLAGS,
    AsOf,
    Home,
    OutputFormat,
    ReadFlags,
    Replace,
    WithPrefect,
    parse_date,
    parse_symbols,
    split_list,
    validate_flags,
)
from volcast.printing import (
    Format,
    Row,
    mark_origin,
    marks,
    print_by_horizon,
    print_doubts,
    print_footnotes,
    print_table,
)

if TYPE_CHECKING:
    from flows.config import Config

OnlySymbols = Annotated[str | None, Parameter(help="Only these symbols; default: all.", metavar="A,B")]
OnlyStages = Annotated[
    str | None,
    Parameter(
        help="Only these stages, to redo a part alone; the error for a wrong name lists them.", metavar="a,b"
    ),
]

INTERVAL = "80% interval"


def run(
    *paths: Path,
    reading: ReadFlags = NO_READ_FLAGS,
    replace: Replace = False,
    prefect: WithPrefect = False,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Read price files into the warehouse, and print their volatility forecasts.

    Parameters
    ----------
    paths
        Files (CSV or other text, Excel, JSON or Parquet; packed or not), folders, or quoted patterns.
    """
    _forecast(
        "daily", find_home(home), format, prefect, paths=_check_paths(paths), options=reading.options(replace)
    )


def ingest(
    *paths: Path,
    reading: ReadFlags = NO_READ_FLAGS,
    replace: Replace = False,
    prefect: WithPrefect = False,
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
            status = listings.symbol_status(db, symbols)
        print_table(
            status.drop_columns(["forecast_date", "is_current", "old_forecasts", "fallbacks"]), format
        )

    run_flow("ingest", folder, show, prefect, paths=_check_paths(paths), options=reading.options(replace))


def daily(
    *,
    as_of: AsOf = None,
    since: Annotated[str | None, Parameter(name=("--from", "--since"), metavar="DATE")] = None,
    to: Annotated[str | None, Parameter(metavar="DATE")] = None,
    estimate_all: bool = False,
    symbols: OnlySymbols = None,
    stages: OnlyStages = None,
    prefect: WithPrefect = False,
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
    from flows.health import check_span

    if to and as_of:
        raise UsageError("--to and --as-of mean the same", "give one of them")
    first, last = parse_date(since, "--from"), parse_date(to, "--to") or parse_date(as_of)
    check_span(first, last)
    folder = home_in_use(home)
    part = _parse_part(symbols, stages, folder)
    _forecast("daily", folder, format, prefect, as_of=last, since=first, estimate_all=estimate_all, **part)


def monthly(
    *,
    as_of: AsOf = None,
    symbols: OnlySymbols = None,
    stages: OnlyStages = None,
    prefect: WithPrefect = False,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Run `daily` with every model estimated anew, and extend the backtests.

    It backtests both forecasts and VaR, and stores the diagnostics and any configured option prices.
    """
    folder = home_in_use(home)
    _forecast(
        "monthly", folder, format, prefect, as_of=parse_date(as_of), **_parse_part(symbols, stages, folder)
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
    from flows.serve import supervise
    from warehouse.errors import explaining_full_disk

    folder = find_home(home)
    with failure_notified(folder, "serve"), explaining_full_disk(folder):
        config = load_config(folder)
        supervise(folder, validate_flags(ServerSection, config.server, host=host, port=port), config.schedule)


def _check_paths(paths: tuple[Path, ...]) -> list[str]:
    if not paths:
        raise UsageError("name at least one file or folder")
    find_files(paths)
    return [str(path.absolute()) for path in paths]


def _parse_part(symbols: str | None, stages: str | None, home: Path) -> dict[str, Any]:
    """The flow's `symbols` and `stages`, each only if its flag was given."""
    part = {"symbols": parse_symbols(symbols, home), "stages": split_list(stages)}
    for flag, names in part.items():
        if names == []:  # an empty shell variable must not stand for all, or for none
            raise UsageError(f"--{flag}: name at least one")
    return {flag: names for flag, names in part.items() if names}


def _forecast(flow: str, home: Path, format: Format, prefect: bool, **parameters: Any) -> None:
    from flows.config import load_config

    def show(symbols: list[str]) -> None:
        print_forecasts(home, load_config(home), symbols, parameters.get("as_of"), format)

    run_flow(flow, home, show, prefect, **parameters)


def print_forecasts(
    home: Path, config: "Config", symbols: list[str], as_of: date | None, format: Format
) -> None:
    """For people a column for each horizon, and for programs a row."""
    from flows.health import newest_forecasts
    from warehouse.files import reading
    from warehouse.listings import newest_date

    with reading(home) as db:
        forecasts = newest_forecasts(db, home, config, symbols, as_of)
        newest = None if as_of else newest_date(db)
    if format != "table":
        print_table(forecasts, format)
    elif forecasts.num_rows:
        _print_for_people(forecasts.to_pylist(), config.model_names[0], newest)


def _print_for_people(rows: list[Row], headline: str, newest: date | None) -> None:
    """The `headline` model's intervals get a line of their own. `newest` is the last date of any symbol."""
    from tasks.data.freshness import is_behind

    last = {row["symbol"]: row["origin_date"] for row in sorted(rows, key=lambda row: row["origin_date"])}
    cells = []
    for row in rows:
        row["lacks_input"] = row["origin_date"] < last[row["symbol"]]
        row["has_ended"] = not row["is_late"] and is_behind(last[row["symbol"]], newest)
        origin = mark_origin(row["origin_date"], row["lacks_input"] or row["has_ended"], row["is_late"])
        cells.append(row | {"origin_date": origin, "cell": f"{row['volatility']:.1%}{marks(row)}"})
        if row["model"] == headline and row["lower_80"] is not None:
            low, high = (
                row["volatility"] * (row[end] / row["variance"]) ** 0.5 for end in ("lower_80", "upper_80")
            )
            cells.append(cells[-1] | {"model": f"  {INTERVAL}", "cell": f"{100 * low:.1f}-{high:.1%}"})

    print("Forecast volatility, annualised, by horizon in trading days\n")
    print_by_horizon(cells, ["symbol", "target", "model", "origin_date"])
    if len(cells) > len(rows):
        print(f"\nThe volatility that comes true should lie in the {INTERVAL} four times in five.")
    if any(row["status"] == "fallback" for row in rows):
        print("\n* The model failed here, and the historical volatility stands in.")
    print_doubts(rows)
    footnotes = {
        "lacks_input": "(old) The data that this model needs end before the symbol's other data.",
        "has_ended": f"(old) This symbol's data end before those of others, which go on to {newest}.",
        "is_late": "(late) The data of a later trading day are missing: this is not today's forecast.",
    }
    print_footnotes({text: any(row[flag] for row in rows) for flag, text in footnotes.items()})
