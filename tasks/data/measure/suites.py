"""What the measure stage's rows must satisfy."""

import pandas as pd

from tasks.core.rules import LARGEST_VARIANCE, Suite, between, never, positive

EXTREME_RETURN = 0.4


def is_possible(sessions: pd.DataFrame) -> pd.Series:
    """The measured days that the suite will not reject."""
    return (sessions.rv > 0) & (sessions[["rv", "bv", "rk"]].max(axis=1) <= LARGEST_VARIANCE)


def measure_suite(rows: pd.DataFrame) -> Suite:
    rows = rows[
        ["symbol", "date", "rv", "bv", "rk", "log_return", "is_after_gap", "days_since_close"]
    ].assign(
        has_too_few_bars=rows.rv_status.eq("too_few_bars"),
        has_false_ranges=rows.withheld.str.endswith("ranges"),
        has_false_opens=rows.withheld.str.startswith("opens"),
    )
    return rows, [
        positive("rv", "rv is not between 0 and 1", LARGEST_VARIANCE),
        between("bv", 0.0, LARGEST_VARIANCE, "bv is above 1"),
        between("rk", 0.0, LARGEST_VARIANCE, "rk is above 1"),
        between(
            "log_return",
            -EXTREME_RETURN,
            EXTREME_RETURN,
            "extreme return: a crash, a split or an error",
            "warning",
        ),
        never("has_too_few_bars", "too few bars to measure the day", "warning"),
        never("is_after_gap", "no return: too many days are missing before it", "warning"),
        between(
            "days_since_close", 0, 5, "the return spans over five days: a holiday, or missing data", "warning"
        ),
        never("has_false_ranges", "high and low are not real, and no measure uses them", "warning"),
        never("has_false_opens", "the open only repeats a close, and no measure uses it", "warning"),
    ]
