"""A valuation as one document: sections of rows, each row named by its first cell."""

from importlib.metadata import version
from typing import Any

import pandas as pd

from tasks.analysis.eso import cautions
from tasks.analysis.eso.dividends import last_years_dividends
from tasks.analysis.eso.grant import Grant
from tasks.analysis.eso.inputs import settle_inputs
from tasks.analysis.eso.prices import Known, require_fresh
from tasks.analysis.eso.values import Option, Row, fair_values, sensitivity, workings
from tasks.analysis.eso.volatility import (
    SIX_DAYS,
    Expectation,
    expectations,
    horizon_weeks,
    shortcoming,
    used_returns,
    window_weeks,
)
from tasks.analysis.studies.long_run_method import MOST_TIMES_HISTORICAL
from tasks.core.problems import InputError, UsageError
from tasks.forecasting.weekly import WEEKS_PER_YEAR

ASSUMPTIONS = {
    "returns": "Weekly log returns, Wednesday to Wednesday, of the adjusted close where there is one. Where "
    "a Wednesday has no close, the last before it counts. No price after the grant date is used.",
    "exclusions": "A week with an excluded day or an unknown return is dropped whole. The others are joined "
    "end to end, and the window is not lengthened.",
    "volatility": "historical is the sample standard deviation of the weekly returns. The other models are "
    "fitted by normal maximum likelihood, and give the root of their mean expected variance over the life. "
    "All are multiplied by sqrt(weeks_per_year). egarch_geometric is EGARCH with the lower exp(E ln h).",
    "substitution": "The historical volatility stands in where a fit fails, or where a forecast is more than "
    f"{MOST_TIMES_HISTORICAL:g} times as high.",
    "market": "The price is lognormal, with a constant volatility, rate and dividend yield. New shares do "
    "not dilute it. The whole grant vests on one date, with no market condition.",
    "black_scholes": "A European call that ends at the expected term, which alone allows for early exercise. "
    "Unless it is given, that term is midway between vesting and expiry: the SEC's simplified method, for "
    "plain options at the money where there is no record of exercises.",
    "lattice": "Hull and White (2004), trinomial. Once it has vested, the option is exercised when the price "
    "reaches the barrier. A holder who leaves exercises it if it is in the money, and else loses it.",
    "forfeiture": "Leaving before vesting is not in the fair value: under IFRS 2 and ASC 718 it lowers the "
    "number of options that are expensed. net_of_forfeitures is the fair value x share_that_vests.",
}


def value_grant(grant: Grant, known: Known) -> dict[str, list[Row]]:
    weeks = window_weeks(known.returns, grant.window, grant.exclude)
    lack = shortcoming(weeks)
    if grant.volatility is None:
        require_fresh(known)
        if lack:
            raise InputError(
                f"{known.symbol} has no volatility as of {known.grant_date}: {lack}. "
                "Pass --volatility, such as that of similar companies"
            )
    elif "model" in grant.model_fields_set:
        raise UsageError("--volatility takes the place of --model: pass only one of them")
    expected = [] if lack else expectations(used_returns(weeks), grant.life)
    chosen = None if grant.volatility else next(each for each in expected if each.model == grant.model)
    inputs = settle_inputs(grant, known, chosen)
    option = Option.of(inputs)
    first = weeks.index[0] - SIX_DAYS if len(weeks) else known.returns.index[0]
    findings = known.findings[known.findings.date >= first]

    warnings = [
        *cautions.about_inputs(grant, known, inputs),
        *cautions.about_window(grant, weeks, findings),
        *cautions.about_splits(known, first),
        *(cautions.about_model(chosen, expected) if chosen else ()),
        *([f"No model is fitted: {lack}."] if lack else []),
    ]
    paid = last_years_dividends(known.closes) if grant.dividend_yield is None else None
    return {
        "fair_value": fair_values(option),
        "warnings": [{"number": number, "text": text} for number, text in enumerate(warnings, 1)],
        "inputs": [{"name": name, **each._asdict()} for name, each in inputs.items()],
        "volatility": [_model_row(each, option) for each in expected],
        "sensitivity": sensitivity(option),
        "workings": workings(option),
        "estimates": [{"model": each.model, **each.estimates} for each in expected if each.estimates],
        "data": [{"name": name, "value": value} for name, value in _data(grant, known, weeks).items()],
        "findings": _dated(findings.set_index("date"), "date"),
        "dividends": [] if paid is None else _dated(paid.to_frame("share_of_price"), "ex_date"),
        "assumptions": [{"topic": topic, "text": text} for topic, text in ASSUMPTIONS.items()],
        "weeks": _dated(weeks, "wednesday"),
    }


def _model_row(expected: Expectation, option: Option) -> Row:
    return {
        "model": expected.model,
        "forecast": expected.forecast,
        "volatility": expected.volatility,
        **option.values(expected.volatility),
        "substituted": expected.failure is not None,
        "reason": expected.failure,
    }


def _data(grant: Grant, known: Known, weeks: pd.DataFrame) -> dict[str, Any]:
    has_adjusted = known.closes.adj_close.notna().any()
    return {
        "volcast_version": version("volcast"),
        "first_price_date": known.returns.index[0].date(),
        "last_price_date": known.last_date,
        "returns_from": "adjusted closes" if has_adjusted else "closes or returns as given",
        "window_start_date": (weeks.index[0] - pd.Timedelta(days=7)).date() if len(weeks) else None,
        "window_end_date": weeks.index[-1].date() if len(weeks) else None,
        **{f"weeks_{each}": int((weeks.status == each).sum()) for each in ("used", "excluded", "missing")},
        "weeks_forecast": horizon_weeks(grant.life),
        "weeks_per_year": WEEKS_PER_YEAR,
    }


def _dated(rows: pd.DataFrame, name: str) -> list[Row]:
    return [{name: day.date(), **row} for day, row in zip(rows.index, rows.to_dict("records"), strict=True)]
