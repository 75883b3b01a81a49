"""What fits and forecasts must satisfy. The first rule that a row fails gives its reason.

Each function takes a stage's rows and returns them with the derived columns that its rules look at.
"""

import numpy as np
import pandas as pd

from tasks.core.rules import FINITE, LARGEST_VARIANCE, Suite, between, never, positive, present


def estimate_suite(rows: pd.DataFrame) -> Suite:
    rows = rows.assign(
        has_failed=~rows.converged,
        largest_param=[np.max(np.abs([0.0, *params.values()])) for params in rows.params],
    )
    rows = rows.fillna({"largest_param": np.inf})
    return rows, [
        never("has_failed", "the fit did not converge"),
        between("largest_param", 0.0, FINITE, "a parameter is not finite"),
        between("loglik", -FINITE, FINITE, "the likelihood is infinite"),
        between("observations", 250, FINITE, "estimated on fewer than 250 days", "warning"),
        between(
            "to_days_per_year",
            0.0,
            1.1,
            "more rows a year than trading days, so volatility is understated: check --calendar",
            "warning",
        ),
        between(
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
        present("variance", "the forecast is void: it explodes or collapses, or is no number"),
        positive("variance", "the forecast is not between 0 and 1", LARGEST_VARIANCE),
        never("explodes", "the forecast explodes: over twice the window's largest daily variance"),
        never("collapses", "the forecast collapses: under a tenth of the usual and the recent variance"),
    ]


def backtest_suite(rows: pd.DataFrame) -> Suite:
    rows, rules = forecast_suite(rows)
    return rows, [
        *rules,
        never("has_no_fit", "a failed fit was replaced by the historical forecast", "warning"),
    ]
