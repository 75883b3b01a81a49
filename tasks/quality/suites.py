"""What each stage's output must satisfy. The first rule that a row fails gives its reason.

Each function takes a stage's rows and returns them with the derived columns that its rules look at.
"""

import sys
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd

from tasks.quality.validate import Rule

Severity = Literal["error", "warning"]
Suite = tuple[pd.DataFrame, list[Rule]]

FINITE = sys.float_info.max
#: Vendors round or adjust each price on its own, so a close may miss the range by this share.
ROUNDING = 1e-4
#: Per day. 1 is a volatility of 100% a day; more is a mistake of units.
LARGEST_VARIANCE = 1.0
EXTREME_RETURN = 0.4


def _present(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, gxe.ExpectColumnValuesToNotBeNull, {"column": column})


def _between(
    column: str, low: float, high: float, finding: str, severity: Severity = "error", **strict: Any
) -> Rule:
    arguments = {"column": column, "min_value": low, "max_value": high, **strict}
    return Rule(severity, finding, gxe.ExpectColumnValuesToBeBetween, arguments)


def _positive(column: str, finding: str, high: float = FINITE) -> Rule:
    return _between(column, 0.0, high, finding, strict_min=True)


def _never(column: str, finding: str, severity: Severity = "error") -> Rule:
    return Rule(severity, finding, gxe.ExpectColumnValuesToBeInSet, {"column": column, "value_set": [False]})


def ingest_suite(rows: pd.DataFrame) -> Suite:
    """For rows of any of the four market data tables."""
    time = "ts" if "ts" in rows else "date"
    now = datetime.now(UTC) + timedelta(days=1)  # it is tomorrow somewhere
    rows = rows.assign(is_in_future=rows[time] > (now if time == "ts" else now.replace(tzinfo=None)))
    rules = [
        Rule("error", "the row cannot be read", gxe.ExpectColumnValuesToBeNull, {"column": "unreadable"}),
        _never("is_in_future", "dated in the future"),
    ]
    if "volatility" in rows:
        rules += [
            _present("volatility", "no implied volatility"),
            _positive("volatility", "implied volatility is not between 0 and 1,000%", 10.0),
        ]
    elif "rv" in rows:
        rules += [
            _present("rv", "no realized variance"),
            _positive("rv", "rv is not between 0 and 1", LARGEST_VARIANCE),
            _between("bv", 0.0, LARGEST_VARIANCE, "bv is not between 0 and 1"),
        ]
    else:
        rows, price_rules = _price_rules(rows)
        rules += price_rules
    return rows, rules


def _price_rules(rows: pd.DataFrame) -> Suite:
    closes = [name for name in ("close", "adj_close") if name in rows]
    open_, high, low = (rows[name].where(rows[name] != 0) for name in ("open", "high", "low"))
    rows = rows.assign(
        price=rows.close.fillna(rows[closes[-1]]),
        high_to_low=high / low,
        beyond_range=np.fmax(np.fmax(open_, rows.close) / high, low / np.fmin(open_, rows.close)) - 1,
        has_zero=rows[["open", "high", "low"]].eq(0).any(axis=1),
    )
    return rows, [
        _present("price", "no closing price"),
        *(_positive(name, f"{name} is not a positive number") for name in closes),
        *(
            _between(name, 0.0, FINITE, f"{name} is negative or infinite")
            for name in ("open", "high", "low", "volume")
        ),
        _between("high_to_low", 1.0, FINITE, "high is below low"),
        _between("beyond_range", -FINITE, ROUNDING, "open or close lies outside high-low"),
        _never("has_zero", "an open, high or low of zero was taken as missing", "warning"),
        _never("has_unreadable_volume", "a volume that is no number was taken as missing", "warning"),
    ]


def uniqueness_suite(rows: pd.DataFrame) -> Suite:
    """For the rows that passed `ingest_suite`, so that an impossible row cannot take a good one with it."""
    key = ["symbol", "ts" if "ts" in rows else "date"]
    rows = rows.assign(is_contradicted=rows.duplicated(key, keep=False))
    return rows, [_never("is_contradicted", "another row has the same date and other values")]


def measure_suite(rows: pd.DataFrame) -> Suite:
    rows = rows.assign(has_too_few_bars=rows.rv_status.eq("too_few_bars"))
    return rows, [
        _positive("rv", "rv is not between 0 and 1", LARGEST_VARIANCE),
        _between("bv", 0.0, LARGEST_VARIANCE, "bv is above 1"),
        _between(
            "log_return",
            -EXTREME_RETURN,
            EXTREME_RETURN,
            "extreme return: a crash, a split or an error",
            "warning",
        ),
        _never("has_too_few_bars", "too few bars to measure the day", "warning"),
        _never("is_after_gap", "no return: too many days are missing before it", "warning"),
        _between(
            "days_since_close", 0, 5, "the return spans over five days: a holiday, or missing data", "warning"
        ),
    ]


def estimate_suite(rows: pd.DataFrame) -> Suite:
    rows = rows.assign(
        has_failed=~rows.converged,
        largest_param=[np.max(np.abs([0.0, *params.values()])) for params in rows.params],
    )
    rows = rows.fillna({"largest_param": np.inf})
    return rows, [
        _never("has_failed", "the fit did not converge"),
        _between("largest_param", 0.0, FINITE, "a parameter is not finite"),
        _between("loglik", -FINITE, FINITE, "the likelihood is infinite"),
        _between("observations", 250, FINITE, "estimated on fewer than 250 days", "warning"),
        _between(
            "to_days_per_year",
            0.0,
            1.1,
            "more rows a year than trading days, so volatility is understated: check --calendar",
            "warning",
        ),
        _between(
            "rv_to_squared_returns",
            0.2,
            3.0,
            "rv is out of scale with the returns: check its unit, and that it is a variance",
            "warning",
        ),
    ]


def forecast_suite(rows: pd.DataFrame) -> Suite:
    """`least` and `most` are the plausible range at the origin."""
    return rows.assign(explodes=rows.variance > rows.most, collapses=rows.variance < rows.least), [
        _present("variance", "the forecast is not a number"),
        _positive("variance", "the forecast is not between 0 and 1", LARGEST_VARIANCE),
        _never("explodes", "the forecast explodes: over twice the window's largest daily variance"),
        _never("collapses", "the forecast collapses: under a tenth of the usual and the recent variance"),
    ]


def backtest_suite(rows: pd.DataFrame) -> Suite:
    rows, rules = forecast_suite(rows)
    return rows, [
        *rules,
        _never("has_no_fit", "a failed fit was replaced by the historical forecast", "warning"),
    ]
