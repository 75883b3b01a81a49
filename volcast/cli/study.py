"""`volcast study`: rerun a published experiment, and print its tables."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from flows.home import find_home, home_in_use
from flows.launch import run_flow
from tasks.analysis.studies.options import StudyName, StudyOptions
from tasks.core.text import count, printable
from volcast.cli.flags import AsOf, Home, OutputFormat, WithPrefect, parse_date, parse_symbols, validate_flags
from volcast.printing import Format, print_frame, print_table

if TYPE_CHECKING:
    import pandas as pd

AVERAGES_IN_TABLE_2 = {
    "return_average_plus_premium(60)": "returns(60)+premium",
    "implied_average(20)": "implied(20)",
}
STATISTICS = ("minimum", "maximum", "mean", "median", "deviation")
MEASURES = ("mre", "mrae", "mrse")


def study(
    name: StudyName,
    /,
    *,
    symbols: str | None = None,
    since: Annotated[str | None, Parameter(metavar="DATE")] = None,
    as_of: AsOf = None,
    origins: int | None = None,
    refit_every: int | None = None,
    prefect: WithPrefect = False,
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
    folder = find_home(home)
    dates = {"since": parse_date(since, "--since"), "as_of": parse_date(as_of)}
    given = {"symbols": parse_symbols(symbols, folder), "origins": origins, "refit_every": refit_every}
    options = validate_flags(StudyOptions, name=name, **dates, **given)
    run_flow(
        "study",
        home_in_use(folder),
        lambda _: _print_study(folder, options, format),
        prefect,
        options=options,
    )


def _print_study(home: Path, options: StudyOptions, format: Format) -> None:
    """For people laid out as in the paper, and for programs as the results are stored."""
    from warehouse.analysis import studied_symbols, study_results
    from warehouse.files import reading

    with reading(home) as db:
        results = study_results(db, options.name, options.study_id)
        symbols = studied_symbols(db, options.study_id).set_index("symbol")
    if format != "table":
        print_table(results, format)
        return
    rows = results.to_pandas()
    if options.name == "long-run":
        _print_long_run(rows, len(symbols))
    else:
        for symbol, own in rows.groupby("symbol"):
            used = symbols.loc[symbol]
            title = f"{printable(symbol)}, {used.first_date:%Y-%m-%d} to {used.last_date:%Y-%m-%d}"
            (_print_implied if options.name == "implied" else _print_long_memory)(title, own)
            if failed := own.model[own.fallbacks > 0].unique().tolist():
                print(f"Some fits failed, and the window's mean stands in: {', '.join(failed)}.\n")
    print(f"Stored under study_id = '{options.study_id}'.")


def _print_implied(title: str, rows: "pd.DataFrame") -> None:
    import pandas as pd

    print(f"{title}: {rows.origins.max():,} forecasts of implied volatility")
    print("Each cell is MAFE and MSFE, in percentage points and their squares; * marks the least of either.")
    print("Horizons are trading days. A geometric forecast lacks Jensen's correction.\n")
    averages = (
        rows.dropna(subset="average_days").astype({"average_days": int}).sort_values("model", kind="stable")
    )
    fitted = rows.dropna(subset="refit_every").astype({"refit_every": int})
    named = averages.assign(model=averages.model + "(" + averages.average_days.astype(str) + ")")
    daily = pd.concat([fitted[fitted.refit_every == 1], named[named.model.isin(AVERAGES_IN_TABLE_2)]])
    daily["model"] = daily.model.replace(AVERAGES_IN_TABLE_2).str.replace("_log_arfima", "")
    _print_titled("Table 2: models, estimated daily", _pivot_errors(daily, ["horizon"], "model"))
    fitted = fitted[fitted.model.isin(["garch", "log_arfima"])]
    _print_titled(
        "Table 3: by the days between estimations", _pivot_errors(fitted, ["model", "horizon"], "refit_every")
    )
    _print_titled(
        "Table 5: moving averages, by their days",
        _pivot_errors(averages, ["model", "horizon"], "average_days"),
    )


def _pivot_errors(rows: "pd.DataFrame", down: list[str], across: str) -> "pd.DataFrame":
    errors = rows[["mafe", "msfe"]]
    is_best = (errors == errors.groupby(rows.horizon.to_numpy()).transform("min")).any(axis=1)
    cells = [
        f"{'*' if best else ' '}{100 * mafe:5.2f} {1e4 * msfe:6.2f}"
        for mafe, msfe, best in zip(rows.mafe, rows.msfe, is_best, strict=True)
    ]
    table = rows.assign(cell=cells).pivot_table("cell", down, across, "first", sort=False)
    return table.rename(columns=str).reset_index()


def _print_long_memory(title: str, rows: "pd.DataFrame") -> None:
    rows, first = rows.set_index("model"), rows.iloc[0]
    print(f"{title}: hourly returns, {first.hours_per_day} a day")
    print(
        f"In hours: build-up {first.build_up_hours:,}, moving window {first.window_hours:,}, "
        f"estimated every {first.refit_hours:,}, out of sample {first.origins:,}.\n"
    )
    lags = {"6_hours": 6, "day": first.hours_per_day, "week": first.hours_per_week}
    likelihoods = {
        "loglik": _format_column(rows.loglik, 4),
        "relative": _format_column(100 * rows.relative_loglik, 3),
        "nu": _format_column(rows.nu, 1),
        **{
            span: rows[f"ljung_box_{span}"].apply(_format_ljung_box, lags=each) for span, each in lags.items()
        },
    }
    errors = {
        name: _format_column(100 * rows[name], 2)
        for sample in ("in_sample", "out_of_sample")
        for name in (f"{sample}_error", f"relative_{sample}_error")
    }
    tables = {
        "Table 2: log-likelihood, against garch in %; Ljung-Box of squares (* 5%, ** 1%)": likelihoods,
        "Table 3: error in the next day's volatility, annualised, in %; and relative to garch": errors,
        "Table 4: robustness, in % of annualised volatility": {"Q": _format_column(100 * rows.robustness, 2)},
    }
    for name, columns in tables.items():
        _print_titled(name, rows[[]].assign(**columns).reset_index())


def _format_ljung_box(statistic: float, lags: int) -> str | None:
    from scipy import special

    if math.isnan(statistic):
        return None
    p_value = special.chdtrc(lags, statistic)
    return f"{statistic:6.1f}" + "*" * int(p_value < 0.05) + "*" * int(p_value < 0.01)


def _print_long_run(rows: "pd.DataFrame", symbols: int) -> None:
    import pandas as pd

    print(
        f"Relative errors of five-year volatility forecasts: means across up to {count(symbols, 'symbol')}."
    )
    print("Each cell is MRE, MRAE and MRSE, over weekly windows; valid is the share that did not fail.\n")
    for (years, period, failures), block in rows.groupby(
        ["estimation_years", "period", "failures"], sort=False
    ):
        by_measure = {measure: own.set_index("model") for measure, own in block.groupby("measure")}
        valid = by_measure["valid_share"]
        errors = {
            name: pd.concat([by_measure[each][name] for each in MEASURES], axis=1) for name in STATISTICS
        }
        table = pd.DataFrame({name: _join_columns(errors[name]) for name in STATISTICS})
        table.loc["clear winner"] = {name: _clear_winner(errors[name]) for name in STATISTICS}
        if failures == "discarded":
            shown = [name for name in STATISTICS if name != "median"]
            table["valid: min, max, mean, deviation"] = _join_columns(valid[shown])
        span = valid.iloc[0]
        _print_titled(
            f"Table {1 if years == 2 else 2}: {years}+5 years, {period} series, failures {failures}: "
            f"{count(span.windows, 'origin')} from {span.first_origin_date} to {span.last_origin_date}",
            table.reset_index(),
        )


def _join_columns(columns: "pd.DataFrame") -> "pd.Series":
    return columns.apply(lambda row: " ".join(f"{x:6.3f}".replace("nan", "  -") for x in row), axis=1)


def _clear_winner(columns: "pd.DataFrame") -> str | None:
    """The one model that is nearest to zero by every measure."""
    sizes = columns.abs()
    winners = sizes.index[(sizes == sizes.min()).all(axis=1)]
    return winners[0] if len(winners) == 1 else None


def _format_column(values: "pd.Series", digits: int) -> "pd.Series":
    return values.map(f"{{:.{digits}f}}".format, na_action="ignore")


def _print_titled(title: str, table: "pd.DataFrame") -> None:
    print(title + "\n")
    print_frame(table, "table")
    print()
