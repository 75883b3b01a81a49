"""What market data must satisfy: each row by itself, then among those of its date, then in its series."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from tasks.core.validation import FINITE, LARGEST_VARIANCE, Rule, absent, between, never, positive, present

#: Vendors round or adjust each price on its own, so a close may miss the range by this share.
ROUNDING = 1e-4
#: A supplied log return beyond this is a price in another unit, or a return in percent.
LARGEST_RETURN = 4.0
LONGEST_OPTION = pd.Timedelta(days=30 * 366)
IN_FUTURE = "dated in the future"
CONTRADICTED = "another row has the same date and other values"

RowsAndRules = tuple[pd.DataFrame, list[Rule]]


def row_suite(rows: pd.DataFrame) -> RowsAndRules:
    """For rows of any of the four market data tables."""
    time = "ts" if "ts" in rows else "date"
    now = datetime.now(UTC) + timedelta(days=1)  # it is tomorrow somewhere
    rows = rows.assign(is_in_future=rows[time] > (now if time == "ts" else now.replace(tzinfo=None)))
    own_suite = _implied_suite if "volatility" in rows else _supplied_suite if "rv" in rows else _price_suite
    rows, own_rules = own_suite(rows)
    return rows, [
        absent("unreadable", "the row cannot be read"),
        never("is_in_future", IN_FUTURE),
        *own_rules,
        never("is_unfinished", "unfinished: the day or bar had not ended when the file was written"),
        never("is_dated_today", "dated today, so perhaps unfinished; --calendar would tell", "warning"),
        never("is_repeated", "the same row came more than once, and was taken once", "warning"),
    ]


def _implied_suite(rows: pd.DataFrame) -> RowsAndRules:
    return rows, [
        present("volatility", "no implied volatility"),
        positive("volatility", "implied volatility is not between 0 and 1,000%", 10.0),
    ]


def _supplied_suite(rows: pd.DataFrame) -> RowsAndRules:
    measures = rows.columns.intersection(["bv", "rq", "rv_up", "rv_down", "medrv", "rk"])
    returns = rows.get("log_return", pd.Series(np.nan, rows.index))
    return rows.assign(value=rows.rv.fillna(returns), log_return=returns), [
        present("value", "no return" if rows.rv.isna().all() and returns.count() else "no realized variance"),
        positive("rv", "rv is not between 0 and 1", LARGEST_VARIANCE),
        *(between(name, 0.0, LARGEST_VARIANCE, f"{name} is not between 0 and 1") for name in measures),
        between("log_return", -LARGEST_RETURN, LARGEST_RETURN, "the return is over fiftyfold"),
    ]


def _price_suite(rows: pd.DataFrame) -> RowsAndRules:
    closes = [name for name in ("close", "adj_close") if name in rows]
    open_, high, low = (rows[name].mask(rows[name] == 0) for name in ("open", "high", "low"))
    rows = rows.assign(
        price=rows.close.fillna(rows[closes[-1]]),
        high_to_low=high / low,
        beyond_range=np.fmax(np.fmax(open_, rows.close) / high, low / np.fmin(open_, rows.close)) - 1,
        has_zero=(rows.open == 0) | (rows.high == 0) | (rows.low == 0),
    )
    return rows, [
        present("price", "no closing price"),
        *(positive(name, f"{name} is not a positive number") for name in closes),
        *(
            between(name, 0.0, FINITE, f"{name} is negative or infinite")
            for name in ("open", "high", "low", "volume")
        ),
        between("high_to_low", 1.0, FINITE, "high is below low"),
        between("beyond_range", -FINITE, ROUNDING, "open or close lies outside high-low"),
        never("has_zero", "an open, high or low of zero was taken as missing", "warning"),
        never("has_unreadable_volume", "a volume that is no number was taken as missing", "warning"),
    ]


def quote_suite(rows: pd.DataFrame) -> RowsAndRules:
    """For option quotes, which have to name a contract and a day."""
    tomorrow = datetime.now(UTC).replace(tzinfo=None) + timedelta(days=1)
    is_remote = rows.expiration_date > rows.date + LONGEST_OPTION
    return rows.assign(is_in_future=rows.date > tomorrow, is_remote=is_remote), [
        absent("unreadable", "the row cannot be read"),
        never("is_in_future", IN_FUTURE),
        positive("strike", "the strike is not a positive number"),
        never("is_remote", "the expiry is over 30 years away"),
    ]


def contract_suite(rows: pd.DataFrame) -> RowsAndRules:
    """For the quotes that staging has found at odds with another of their file."""
    finding = "another row has the same contract and time, and other prices"
    return rows.assign(has_two_prices=True), [never("has_two_prices", finding)]


def uniqueness_suite(rows: pd.DataFrame) -> RowsAndRules:
    """For the rows that passed `row_suite`, so that an impossible row cannot take a good one with it."""
    return rows.assign(is_contradicted=shares_stamp(rows)), [never("is_contradicted", CONTRADICTED)]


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


def series_suite(rows: pd.DataFrame) -> RowsAndRules:
    """For the outcome of screening, which gives each doubtful row a `treatment`."""
    rows = rows.assign(
        is_withheld=rows.treatment == "withheld",
        is_split=rows.treatment == "split",
        is_doubtful=rows.treatment.isin(["flagged", "no_return"]),
    )
    return rows, [
        never("is_withheld", "at odds with the prices around it"),
        never("is_split", "a false return, which was corrected"),
        never("is_doubtful", "doubtful, and kept", "warning"),
    ]
