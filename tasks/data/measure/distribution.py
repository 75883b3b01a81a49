"""What a year of a symbol's returns must look like. These catch faults that no single row shows."""

import pandas as pd

from tasks.core.validation import Suite, aggregate

#: Fewer say too little about a distribution.
LEAST_RETURNS = 100
#: A price whose daily returns vary by less is pegged, and most of them are rightly zero.
PEGGED = 0.001


def _returns(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the symbols that have too few, or are pegged."""
    rows = rows[["symbol", "date", "log_return"]].dropna().assign(is_zero_return=1.0 * (rows.log_return == 0))
    returns = rows.groupby("symbol").log_return
    return rows[(returns.transform("size") >= LEAST_RETURNS) & (returns.transform("std") >= PEGGED)]


RETURN_DISTRIBUTION = Suite(
    "daily_measures",
    "{date:%Y-%m-%d}",
    [
        aggregate(
            "ExpectColumnStdevToBeBetween",
            "log_return",
            "the last year's returns vary by over 30% a day: they may be in percent, or mix two series",
            max_value=0.3,
        ),
        aggregate(
            "ExpectColumnMedianToBeBetween",
            "log_return",
            "the last year's median return is beyond 4% a day: the column may hold no prices or returns",
            min_value=-0.04,
            max_value=0.04,
        ),
        aggregate(
            "ExpectColumnMeanToBeBetween",
            "is_zero_return",
            "over 70% of the last year's returns are zero: prices are filled forward, or coarsely rounded",
            max_value=0.7,
        ),
    ],
    derive=_returns,
    days=365,
)
