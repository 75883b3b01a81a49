"""The command that reruns a published experiment."""

from typing import Annotated

from cyclopts import Parameter

from flows.home import find_home, home_in_use
from flows.launch import run_flow
from flows.settings_errors import explained
from tasks.analysis.studies.options import StudyName, StudyOptions
from volcast.cli.flags import AsOf, Home, OutputFormat, parse_date, parse_symbols


def study(
    name: StudyName,
    /,
    *,
    symbols: str | None = None,
    since: Annotated[str | None, Parameter(metavar="DATE")] = None,
    as_of: AsOf = None,
    origins: int | None = None,
    refit_every: int | None = None,
    home: Home = None,
    format: OutputFormat = "table",
) -> None:
    """Rerun a published experiment on your data, and print its tables.

    Parameters
    ----------
    name
        implied: forecasts of implied volatility (Hwang and Satchell 1998). long-memory: hourly returns
        (Zumbach 2004). long-run: five-year forecasts from weekly returns.
    symbols
        Symbols to study, as in AAPL,KO; default: all that suit.
    since
        Use no data before this date (YYYY-MM-DD).
    origins
        For implied: forecast from this many of the latest days; default: 1200.
    refit_every
        For long-memory: days between estimations; default: the fewest that need 20 estimations at most.
    """
    from volcast.printing.studies import print_study

    folder = find_home(home)
    dates = {"since": parse_date(since, "--since"), "as_of": parse_date(as_of)}
    given = {"symbols": parse_symbols(symbols, folder), "origins": origins, "refit_every": refit_every}
    with explained(StudyOptions, as_flags=True):
        options = StudyOptions.model_validate({"name": name, **dates, **given})
    run_flow(
        "studies.study", home_in_use(folder), lambda _: print_study(folder, options, format), options=options
    )
