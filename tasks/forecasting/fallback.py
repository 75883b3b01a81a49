"""What becomes of forecasts that fail their checks, live or in a backtest."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tasks.core.rules import LARGEST_VARIANCE, Suite
from tasks.core.validate import Findings, validate
from volmodels.core.model import BOUNDS

WHERE = "{model} from {origin_date:%Y-%m-%d}, horizon {horizon}"
SHOWN = ["symbol", "model", "target", "origin_date", "horizon", "variance", "fit_date"]


def check_forecasts(
    stage: str, table: str, suite: Callable[[pd.DataFrame], Suite], rows: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """Quarantine impossible forecasts. The historical one stands in, unless that is impossible too."""
    errors = validate(stage, *suite(rows), WHERE, findings).errors
    findings.quarantine(stage, table, rows.loc[errors.index, SHOWN], errors)
    is_fallback = rows.has_no_fit | rows.index.isin(errors.index)
    rows = rows.assign(
        variance=rows.variance.mask(is_fallback, rows.historical),
        status=pd.Categorical.from_codes(is_fallback.astype(np.int8), ["ok", "fallback"]),
    )
    rows = rows.assign(**{name: rows[name] * rows.variance for name in BOUNDS if name in rows})
    return rows[rows.variance.between(0, LARGEST_VARIANCE, inclusive="right")]
