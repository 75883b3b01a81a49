"""Errors across symbols at one origin (Bollerslev and Mikkelsen 1999). They take a volatility per symbol.

An outcome of zero has no relative error, and is left out.
"""

from typing import Any

import numpy as np

from volmodels.core.sample import Array
from volmodels.evaluation.inputs import APART, aligned, check_forecast


def mre(actual: Any, forecast: Any) -> float:
    """Mean relative error, (f - a) / a."""
    return float(_relative_errors(actual, forecast).mean())


def mrae(actual: Any, forecast: Any) -> float:
    """Mean relative absolute error."""
    return float(np.abs(_relative_errors(actual, forecast)).mean())


def mrse(actual: Any, forecast: Any) -> float:
    """Mean relative squared error."""
    return float((_relative_errors(actual, forecast) ** 2).mean())


def substitution_rate(substituted: Any) -> float:
    """The share of forecasts that a fallback stood in for, from a true or false for each."""
    [flags] = aligned({"substituted": substituted})
    if not np.isin(flags, (0, 1)).all():
        raise ValueError("substituted must be true or false for each forecast")
    return float(flags.mean())


def _relative_errors(actual: Any, forecast: Any) -> Array:
    actual, forecast = aligned({"actual": actual, "forecast": forecast})
    if (actual < 0).any() or not actual.any():
        raise ValueError("relative errors need outcomes that are not negative, and not all zero")
    check_forecast("forecast", forecast, actual, APART)
    return forecast[actual > 0] / actual[actual > 0] - 1
