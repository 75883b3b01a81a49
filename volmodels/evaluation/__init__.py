"""Forecast evaluation: loss functions, and tests that allow for overlapping horizons.

Outcomes come first, then forecasts. Series are matched by label and arrays by position, and an origin at
which an input is missing (NaN) is left out.
"""

from volmodels.evaluation.confidence_set import model_confidence_set
from volmodels.evaluation.losses import (
    hmse,
    linex,
    loss,
    mae,
    mape,
    me,
    mlae,
    mrae,
    mre,
    mrse,
    mse,
    proportion_explained,
    qlike,
    rmse,
    substitution_rate,
    theil_u,
)
from volmodels.evaluation.pairs import diebold_mariano, sign_test, wilcoxon_test
from volmodels.evaluation.regressions import encompassing, mincer_zarnowitz

__all__ = [
    "diebold_mariano",
    "encompassing",
    "hmse",
    "linex",
    "loss",
    "mae",
    "mape",
    "me",
    "mincer_zarnowitz",
    "mlae",
    "model_confidence_set",
    "mrae",
    "mre",
    "mrse",
    "mse",
    "proportion_explained",
    "qlike",
    "rmse",
    "sign_test",
    "substitution_rate",
    "theil_u",
    "wilcoxon_test",
]
