"""How the study of employee stock options forecasts. `volcast eso` values a grant by the same method."""

from typing import Any

from tasks.analysis.studies.models import Models
from volmodels.core.sample import Array

#: The estimation window in weeks, by its years.
WINDOWS = {2: 104, 5: 261}
#: A volatility forecast has failed if it is more than this many times the window's.
MOST_TIMES_HISTORICAL = 2.0

#: Those that are estimated. The sixth of the study is the historical volatility.
MODELS: Models = {
    "garch": {"kind": "garch", "ar": 1},
    "egarch_geometric": {"kind": "egarch", "ar": 1, "average": "geometric"},
    "egarch": {"kind": "egarch", "ar": 1},
    "igarch": {"kind": "igarch", "ar": 1},
    "figarch": {"kind": "figarch", "ar": 1, "q": 0, "truncation": 20, "max_d": 0.5},
    "ewma": {"kind": "ewma", "mean": "constant", "decay": "estimate"},
}


def historical_volatility(returns: Array) -> Array:
    """Per week, of each window along the last axis."""
    return returns.std(axis=-1, ddof=1)


def is_credible(forecast: Any, historical: Any) -> Any:
    """Where it is not, the historical volatility stands in. The forecast of a failed fit is NaN."""
    return forecast <= MOST_TIMES_HISTORICAL * historical
