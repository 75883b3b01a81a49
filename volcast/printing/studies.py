"""A study's results: laid out as in its paper for people, and as they are stored for programs."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from scipy import special

from tasks.analysis.studies.options import StudyOptions
from tasks.core.text import count, printable
from volcast.printing.output import Format, print_rows, print_table
from warehouse.files import reading
from warehouse.studies import studied_symbols, study_results

AVERAGES_IN_TABLE_2 = {
    "return_average_plus_premium(60)": "returns(60)+premium",
    "implied_average(20)": "implied(20)",
}
STATISTICS = ("minimum", "maximum", "mean", "median", "deviation")
MEASURES = ("mre", "mrae", "mrse")


def print_study(home: Path, options: StudyOptions, format: Format) -> None:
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


def _print_implied(title: str, rows: pd.DataFrame) -> None:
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
    _print("Table 2: models, estimated daily", _errors(daily, ["horizon"], "model"))
    fitted = fitted[fitted.model.isin(["garch", "log_arfima"])]
    _print("Table 3: by the days between estimations", _errors(fitted, ["model", "horizon"], "refit_every"))
    _print("Table 5: moving averages, by their days", _errors(averages, ["model", "horizon"], "average_days"))


def _errors(rows: pd.DataFrame, down: list[str], across: str) -> pd.DataFrame:
    errors = rows[["mafe", "msfe"]]
    is_best = (errors == errors.groupby(rows.horizon.to_numpy()).transform("min")).any(axis=1)
    cells = [
        f"{'*' if best else ' '}{100 * mafe:5.2f} {1e4 * msfe:6.2f}"
        for mafe, msfe, best in zip(rows.mafe, rows.msfe, is_best, strict=True)
    ]
    table = rows.assign(cell=cells).pivot_table("cell", down, across, "first", sort=False)
    return table.rename(columns=str).reset_index()


def _print_long_memory(title: str, rows: pd.DataFrame) -> None:
    rows, first = rows.set_index("model"), rows.iloc[0]
    print(f"{title}: hourly returns, {first.hours_per_day} a day")
    print(
        f"In hours: build-up {first.build_up_hours:,}, moving window {first.window_hours:,}, "
        f"estimated every {first.refit_hours:,}, out of sample {first.origins:,}.\n"
    )
    lags = {"6_hours": 6, "day": first.hours_per_day, "week": first.hours_per_week}
    likelihoods = {
        "loglik": _fixed(rows.loglik, 4),
        "relative": _fixed(100 * rows.relative_loglik, 3),
        "nu": _fixed(rows.nu, 1),
        **{span: rows[f"ljung_box_{span}"].apply(_starred, lags=each) for span, each in lags.items()},
    }
    errors = {
        name: _fixed(100 * rows[name], 2)
        for sample in ("in_sample", "out_of_sample")
        for name in (f"{sample}_error", f"relative_{sample}_error")
    }
    tables = {
        "Table 2: log-likelihood, against garch in %; Ljung-Box of squares (* 5%, ** 1%)": likelihoods,
        "Table 3: error in the next day's volatility, annualised, in %; and relative to garch": errors,
        "Table 4: robustness, in % of annualised volatility": {"Q": _fixed(100 * rows.robustness, 2)},
    }
    for name, columns in tables.items():
        _print(name, pd.DataFrame(columns).reset_index())


def _starred(statistic: float, lags: int) -> str | None:
    if pd.isna(statistic):
        return None
    p_value = special.chdtrc(lags, statistic)
    return f"{statistic:6.1f}" + "*" * int(p_value < 0.05) + "*" * int(p_value < 0.01)


def _print_long_run(rows: pd.DataFrame, symbols: int) -> None:
    print(
        f"Relative errors of five-year volatility forecasts: means across up to {count(symbols, 'symbol')}."
    )
    print("Each cell is MRE, MRAE and MRSE, over weekly windows; valid is the share that did not fail.\n")
    for (years, period, failures), block in rows.groupby(
        ["estimation_years", "period", "failures"], sort=False
    ):
        by_measure = {measure: own.set_index("model") for measure, own in block.groupby("measure")}
        valid = by_measure["valid_share"]
        table = pd.DataFrame(
            {name: _joined([by_measure[measure][name] for measure in MEASURES]) for name in STATISTICS}
        )
        winners = {
            name: _clear_winner([by_measure[measure][name] for measure in MEASURES]) for name in STATISTICS
        }
        table.loc["clear winner"] = winners
        if failures == "discarded":
            valid_columns = [valid[name] for name in STATISTICS if name != "median"]
            table["valid: min, max, mean, deviation"] = _joined(valid_columns)
        span = valid.iloc[0]
        _print(
            f"Table {1 if years == 2 else 2}: {years}+5 years, {period} series, failures {failures}: "
            f"{count(span.windows, 'origin')} from {span.first_origin_date} to {span.last_origin_date}",
            table.reset_index(),
        )


def _joined(columns: Sequence[pd.Series]) -> pd.Series:
    return pd.concat(columns, axis=1).apply(
        lambda row: " ".join(f"{x:6.3f}".replace("nan", "  -") for x in row), axis=1
    )


def _clear_winner(columns: Sequence[pd.Series]) -> str | None:
    """The one model that is nearest to zero by every measure."""
    sizes = pd.concat(columns, axis=1).abs()
    winners = sizes.index[(sizes == sizes.min()).all(axis=1)]
    return winners[0] if len(winners) == 1 else None


def _fixed(values: pd.Series, digits: int) -> pd.Series:
    return values.map(f"{{:.{digits}f}}".format, na_action="ignore")


def _print(title: str, table: pd.DataFrame) -> None:
    print(title + "\n")
    print_rows(
        list(table.columns), table.astype(object).where(table.notna(), None).to_numpy().tolist(), "table"
    )
    print()
