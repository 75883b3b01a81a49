"""How far forecasts are from their outcomes (Poon 2005, ch. 2). An error is forecast minus actual.

QLIKE takes variances. The others take variances or volatilities, and answer in that unit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.sample import Array
from volmodels.core.settings import require_whole
from volmodels.evaluation.inputs import APART, aligned, check_forecast, matched


def qlike(actual: Any, forecast: Any) -> float:
    """Mean of a/f - ln(a/f) - 1. It ranks forecasts rightly even if the outcome is noisy (Patton 2011)."""
    return _mean("qlike", actual, forecast)


def me(actual: Any, forecast: Any) -> float:
    """Mean error: positive if the forecasts are too high."""
    return _mean("me", actual, forecast)


def mse(actual: Any, forecast: Any) -> float:
    """Mean squared error."""
    return _mean("mse", actual, forecast)


def rmse(actual: Any, forecast: Any) -> float:
    """Root of the mean squared error."""
    return float(np.sqrt(mse(actual, forecast)))


def mae(actual: Any, forecast: Any) -> float:
    """Mean absolute error."""
    return _mean("mae", actual, forecast)


def mape(actual: Any, forecast: Any) -> float:
    """Mean of |f - a| / a, as a decimal, over the outcomes that are not zero."""
    return _mean("mape", actual, forecast)


def hmse(actual: Any, forecast: Any) -> float:
    """Mean of (a/f - 1)^2 (Bollerslev and Ghysels 1996)."""
    return _mean("hmse", actual, forecast)


def mlae(actual: Any, forecast: Any) -> float:
    """Mean of ln|f - a|, over the errors that are not zero (Pagan and Schwert 1990)."""
    return _mean("mlae", actual, forecast)


def linex(actual: Any, forecast: Any, a: float = 1.0) -> float:
    """Mean of exp(-a e) + a e - 1. With a > 0, too low a forecast costs more than too high a one."""
    return _mean("linex", actual, forecast, a=a)


def theil_u(actual: Any, forecast: Any, benchmark: Any = None, *, horizon: int = 1) -> float:
    """Sum of squared errors over that of a benchmark; below 1 beats it. No root is taken.

    The default benchmark is the random walk: the outcome of `horizon` origins earlier.
    """
    require_whole("horizon", horizon, 1)
    if benchmark is None:
        benchmark = _random_walk(actual, horizon)
    actual, forecast, benchmark = aligned({"actual": actual, "forecast": forecast, "benchmark": benchmark})
    check_forecast("benchmark", benchmark, actual)
    return _ratio(mse(actual, forecast), float(np.mean((benchmark - actual) ** 2)))


def proportion_explained(actual: Any, forecast: Any) -> float:
    """P = 1 - MSE / variance of the outcomes (Blair, Poon and Taylor 2001). It can be negative."""
    actual, forecast = aligned({"actual": actual, "forecast": forecast})
    return 1 - _ratio(mse(actual, forecast), np.var(actual - actual[0]))


def loss(actual: Any, forecast: Any, kind: str = "qlike", **settings: float) -> Any:
    """The loss at each origin, which the tests take: a Series if an input is one, NaN where undefined."""
    if kind not in LOSSES:
        raise ValueError(f"no loss {kind!r} for single origins; choose from {', '.join(LOSSES)}")
    (actual, forecast), labels = matched({"actual": actual, "forecast": forecast})
    values = LOSSES[kind](actual, forecast, **settings)
    check_forecast("forecast", forecast, actual)
    return values if labels is None else pd.Series(values, labels, name=kind)


def _random_walk(actual: Any, horizon: int) -> Any:
    [values], labels = matched({"actual": actual})
    if isinstance(labels, pd.DatetimeIndex) and not labels.is_monotonic_increasing:
        raise ValueError("actual must run from oldest to newest: sort it by date")
    earlier = pd.Series(values, labels).shift(horizon)
    return earlier.to_numpy() if labels is None else earlier


def _qlike(actual: Array, forecast: Array) -> Array:
    if (actual < 0).any():
        raise ValueError(f"QLIKE compares variances, but an outcome is {np.nanmin(actual):g}")
    # An outcome of zero (an unchanged price) has no logarithm. That term is the same for every model,
    # so the mean of the others stands in for it, and no origin drops out of a comparison.
    logs = np.log(_nonzero(actual))
    logs[actual == 0] = _known_mean(logs[~np.isnan(forecast)])
    return actual / _positive(forecast) + np.log(forecast) - logs - 1


def _linex(actual: Array, forecast: Array, a: float = 1.0) -> Array:
    if not (np.isfinite(a) and a):
        raise ValueError(f"a must be a number other than zero, got {a}")
    return np.expm1(-a * (forecast - actual)) + a * (forecast - actual)


LOSSES: dict[str, Callable[..., Array]] = {
    "qlike": _qlike,
    "me": lambda actual, forecast: forecast - actual,
    "mse": lambda actual, forecast: (forecast - actual) ** 2,
    "mae": lambda actual, forecast: np.abs(forecast - actual),
    "mape": lambda actual, forecast: np.abs((forecast - actual) / _nonzero(actual)),
    "hmse": lambda actual, forecast: (actual / _positive(forecast) - 1) ** 2,
    "mlae": lambda actual, forecast: np.log(_nonzero(np.abs(forecast - actual))),
    "linex": _linex,
}


def _mean(kind: str, actual: Any, forecast: Any, **settings: float) -> float:
    return _known_mean(np.asarray(loss(actual, forecast, kind, **settings)))


def _known_mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return _ratio(known.sum(), len(known))


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else np.nan


def _nonzero(values: Array) -> Array:
    return np.where(values == 0, np.nan, values)


def _positive(forecast: Array) -> Array:
    if (forecast <= 0).any():
        raise ValueError(f"this loss needs positive forecasts, but one is {np.nanmin(forecast):g}")
    return forecast


def mre(actual: Any, forecast: Any) -> float:
    """Mean relative error, (f - a) / a, across symbols at one origin (Bollerslev and Mikkelsen 1999).

    It takes a volatility per symbol, as do `mrae` and `mrse`. An outcome of zero is left out.
    """
    return float(_relative_errors(actual, forecast).mean())


def mrae(actual: Any, forecast: Any) -> float:
    """Mean relative absolute error."""
    return float(np.abs(_relative_errors(actual, forecast)).mean())


def mrse(actual: Any, forecast: Any) -> float:
    """Mean relative squared error."""
    return float((_relative_errors(actual, forecast) ** 2).mean())


def substitution_rate(substituted: Any) -> float:
    """The share of forecasts that were replaced by a fallback, from a boolean for each."""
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
