"""What a portfolio's results must satisfy. In these rows, `symbol` is the portfolio."""

import pandas as pd

from tasks.core.calendars import LONGEST_GAP
from tasks.core.rules import FINITE, LARGEST_VARIANCE, Suite, absent, between, never, positive, present

#: With fewer common days a year, a horizon of one is well over a trading day.
LEAST_DAYS_A_YEAR = 200


def returns_suite(rows: pd.DataFrame) -> Suite:
    return rows, [present("log_return", "at these weights the day loses all of the portfolio's value")]


def realized_suite(rows: pd.DataFrame) -> Suite:
    variance = rows.covariance.where(rows.holding == rows.other_symbol)
    return rows.assign(realized_variance=variance), [
        positive(
            "realized_variance", "a price stood still or moved absurdly in the shared hours", LARGEST_VARIANCE
        )
    ]


def holdings_suite(rows: pd.DataFrame) -> Suite:
    return rows, [
        between(
            "days_behind", 0, LONGEST_GAP, "a holding is stale, and the portfolio's risk with it", "warning"
        ),
        never(
            "is_behind", "a holding lacks the newest date, so the portfolio's origin is earlier", "warning"
        ),
    ]


def fits_suite(rows: pd.DataFrame) -> Suite:
    return rows, [
        absent("failure", "the covariance model could not be fitted, and the EWMA stands in", "warning"),
        absent("stand_ins", "a holding's variance model failed, and an EWMA stands in", "warning"),
        between("observations", 250, FINITE, "estimated on fewer than 250 common days", "warning"),
        between(
            "days_a_year",
            LEAST_DAYS_A_YEAR,
            FINITE,
            "the holdings share few days, and a horizon counts only those",
            "warning",
        ),
        absent(
            "early_closers",
            "markets close at different times: covariances are corrected, the portfolio as one symbol is not",
            "warning",
        ),
    ]


def forecasts_suite(rows: pd.DataFrame) -> Suite:
    return rows.assign(is_absurd=~rows.is_plausible), [
        present("variance", "the forecast is no number"),
        positive("variance", "the forecast is not between 0 and 1", LARGEST_VARIANCE),
        never("is_absurd", "the forecast explodes or collapses beside the portfolio's own returns"),
        positive("least_eigenvalue", "the covariance matrix is not positive definite"),
    ]
