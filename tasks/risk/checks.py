"""What VaR and expected shortfall must satisfy, and what becomes of rows that do not."""

import numpy as np
import pandas as pd

from tasks.core.rules import FINITE, Suite, between, never, positive
from tasks.core.validate import Findings, validate
from volmodels.risk.assessment import FIGURES, SQRT_TIME, Assessment

WHERE = "{model}, {method} from {origin_date:%Y-%m-%d}, horizon {horizon}, level {level}"
SHOWN = ["symbol", "model", "method", "origin_date", "horizon", "level", *FIGURES, "fit_date"]
#: As a log return. Beyond it, over 99.99% of a long position is gone.
LARGEST_LOSS = 10.0
#: How far from the stand-in a VaR may lie without a warning, as a factor.
USUAL_RANGE = 8.0


def risk_suite(assessment: Assessment) -> Suite:
    rows = assessment.rows
    figures = rows[[*FIGURES, *SQRT_TIME]].to_numpy()
    limits, shortfalls = rows[FIGURES[::2]].to_numpy(), rows[FIGURES[1::2]].to_numpy()
    derived = {
        "is_void": np.isnan(figures).any(axis=1),
        "smallest_loss": figures.min(axis=1),
        "largest_shortfall": shortfalls.max(axis=1),
        "is_inverted": (shortfalls < limits).any(axis=1),
        "to_stand_in": rows.value_at_risk / assessment.stand_ins.value_at_risk,
    }
    return rows.assign(**derived), [
        positive("smallest_loss", "a VaR or an expected shortfall is no loss"),
        between("largest_shortfall", -FINITE, LARGEST_LOSS, "the expected shortfall is absurdly large"),
        never("is_inverted", "the expected shortfall is below the VaR"),
        never("is_void", "the model or the method failed, and a fallback stands in", "warning"),
        between(
            "to_stand_in",
            1 / USUAL_RANGE,
            USUAL_RANGE,
            "the VaR is far from what the historical volatility implies",
            "warning",
        ),
    ]


def check_risk(stage: str, table: str, assessments: list[Assessment], findings: Findings) -> pd.DataFrame:
    """Quarantine impossible figures. The stand-in takes their place, unless it is impossible too."""
    if not assessments:
        return pd.DataFrame()
    whole = Assessment(
        pd.concat([each.rows for each in assessments], ignore_index=True),
        pd.concat([each.stand_ins for each in assessments], ignore_index=True),
    )
    checked, rules = risk_suite(whole)
    errors = validate(stage, checked, rules, WHERE, findings).errors
    findings.quarantine(stage, table, whole.rows.loc[errors.index, SHOWN], errors)
    rows = whole.settled(checked.is_void.to_numpy() | checked.index.isin(errors.index))
    return rows[(rows.value_at_risk > 0) & (rows.expected_shortfall <= LARGEST_LOSS)]
