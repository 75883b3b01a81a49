"""What market data must satisfy: each row by itself, then among those of its date, then in its series."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd

from tasks.core.validation import (
    FINITE,
    LARGEST_VARIANCE,
    Rule,
    Suite,
    absent,
    between,
    never,
    positive,
    present,
)
from tasks.data.readers.results import QUOTES
from warehouse.prices import TIME_COLUMN

#: Vendors round or adjust each price on its own, so a close may miss the range by this share.
ROUNDING = 1e-4
#: A supplied log return beyond this is a price in another unit, or a return in percent.
LARGEST_RETURN = 4.0
LONGEST_OPTION = pd.Timedelta(days=30 * 366)
IN_FUTURE = "dated in the future"
CONTRADICTED = "another row has the same date and other values"


def _with_future(rows: pd.DataFrame) -> pd.DataFrame:
    now = datetime.now(UTC) + timedelta(days=1)  # it is tomorrow somewhere
    return rows.assign(is_in_future=rows.ts > now if "ts" in rows else rows.date > now.replace(tzinfo=None))


def _with_value(rows: pd.DataFrame) -> pd.DataFrame:
    returns = rows.get("log_return", pd.Series(np.nan, rows.index))
    return _with_future(rows).assign(value=rows.rv.fillna(returns), log_return=returns)


def _with_range(rows: pd.DataFrame) -> pd.DataFrame:
    open_, high, low = (rows[name].mask(rows[name] == 0) for name in ("open", "high", "low"))
    return _with_future(rows).assign(
        price=rows.close.fillna(rows.get("adj_close", rows.close)),
        high_to_low=high / low,
        beyond_range=np.fmax(np.fmax(open_, rows.close) / high, low / np.fmin(open_, rows.close)) - 1,
        has_zero=(rows.open == 0) | (rows.high == 0) | (rows.low == 0),
    )


def _with_expiry(rows: pd.DataFrame) -> pd.DataFrame:
    tomorrow = datetime.now(UTC).replace(tzinfo=None) + timedelta(days=1)
    is_remote = rows.expiration_date > rows.date + LONGEST_OPTION
    return rows.assign(is_in_future=rows.date > tomorrow, is_remote=is_remote)


def _has_only_returns(rows: pd.DataFrame) -> bool:
    return bool(rows.rv.isna().all() and rows.log_return.count())


def _optional(rule: Rule) -> Rule:
    """For a column that a file need not have."""
    return replace(rule, applies=lambda rows: rule.arguments["column"] in rows)


READABLE = [absent("unreadable", "the row cannot be read"), never("is_in_future", IN_FUTURE)]
FINISHED = [
    never("is_unfinished", "unfinished: the day or bar had not ended when the file was written"),
    never("is_dated_today", "dated today, so perhaps unfinished; --calendar would tell", "warning"),
    never("is_repeated", "the same row came more than once, and was taken once", "warning"),
]
PRICE_RULES = [
    present("price", "no closing price"),
    *(_optional(positive(name, f"{name} is not a positive number")) for name in ("close", "adj_close")),
    *(
        between(name, 0.0, FINITE, f"{name} is negative or infinite")
        for name in ("open", "high", "low", "volume")
    ),
    between("high_to_low", 1.0, FINITE, "high is below low"),
    between("beyond_range", -FINITE, ROUNDING, "open or close lies outside high-low"),
    never("has_zero", "an open, high or low of zero was taken as missing", "warning"),
    never("has_unreadable_volume", "a volume that is no number was taken as missing", "warning"),
]
IMPLIED_RULES = [
    present("volatility", "no implied volatility"),
    positive("volatility", "implied volatility is not between 0 and 1,000%", 10.0),
]
SUPPLIED_RULES = [
    replace(present("value", "no return"), applies=_has_only_returns),
    replace(present("value", "no realized variance"), applies=lambda rows: not _has_only_returns(rows)),
    positive("rv", "rv is not between 0 and 1", LARGEST_VARIANCE),
    *(
        _optional(between(name, 0.0, LARGEST_VARIANCE, f"{name} is not between 0 and 1"))
        for name in ("bv", "rq", "rv_up", "rv_down", "medrv", "rk")
    ),
    between("log_return", -LARGEST_RETURN, LARGEST_RETURN, "the return is over fiftyfold"),
]
QUOTE_RULES = [
    positive("strike", "the strike is not a positive number"),
    never("is_remote", "the expiry is over 30 years away"),
]
TWO_PRICES = never("has_two_prices", "another row has the same contract and time, and other prices")

_suite = partial(Suite, where="line {line}", stage="ingest")
#: By table, what each row must satisfy by itself.
ROW_SUITES = {
    table: _suite(table, rules=[*READABLE, *rules], derive=derive)
    for table, rules, derive in (
        ("daily_prices", PRICE_RULES + FINISHED, _with_range),
        ("intraday_prices", PRICE_RULES + FINISHED, _with_range),
        ("implied_volatility", IMPLIED_RULES + FINISHED, _with_future),
        ("supplied_measures", SUPPLIED_RULES + FINISHED, _with_value),
        (QUOTES, QUOTE_RULES, _with_expiry),
    )
}
#: For the rows that have passed those, so that an impossible row cannot take a good one with it.
UNIQUENESS_SUITES = {
    table: _suite(
        table,
        rules=[never("is_contradicted", CONTRADICTED)],
        derive=lambda rows: rows.assign(is_contradicted=shares_stamp(rows)),
    )
    for table in TIME_COLUMN
} | {  # It is given only the quotes that staging has found at odds with another of their file.
    QUOTES: _suite(QUOTES, rules=[TWO_PRICES], derive=lambda rows: rows.assign(has_two_prices=True))
}
#: For the outcome of screening, which gives each doubtful row a `treatment`.
SCREENING = _suite(
    "suspect_prices",
    where="{when}: {reason}",
    rules=[
        never("is_withheld", "at odds with the prices around it"),
        never("is_split", "a false return, which was corrected"),
        never("is_doubtful", "doubtful, and kept", "warning"),
    ],
    derive=lambda rows: rows.assign(
        is_withheld=rows.treatment == "withheld",
        is_split=rows.treatment == "split",
        is_doubtful=rows.treatment.isin(["flagged", "no_return"]),
    ),
)
INGEST_SUITES = (*ROW_SUITES.values(), *UNIQUENESS_SUITES.values(), SCREENING)


def shares_stamp(rows: pd.DataFrame) -> np.ndarray:
    """Whether another row has the same symbol and date or instant."""
    time = "ts" if "ts" in rows else "date"
    # Sorting one number per row shows ten times sooner than hashing that there are no such rows.
    numbers = rows[time].to_numpy("datetime64[us]").view(np.int64) + pd.factorize(rows.symbol)[0] * (
        2**53 + 1
    )
    if (numbers[1:] > numbers[:-1]).all() or np.diff(np.sort(numbers)).all():
        return np.zeros(len(rows), bool)
    return rows.duplicated(["symbol", time], keep=False).to_numpy()
