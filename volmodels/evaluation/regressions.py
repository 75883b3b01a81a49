"""Regressions of the outcome on its forecasts (Poon 2005, section 2.4).

The coefficients are those of least squares, and `method` gives their standard errors. With `hansen_hodrick`
or `newey_west`, the p-value is that of the Wald test. Variances are so skewed and so persistent that it
rejects far too often, so `cosine` tests what the null says of the relative errors instead.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from volmodels.core.sample import Array
from volmodels.evaluation.inputs import aligned, check_forecast, named_columns
from volmodels.evaluation.long_run import LongRunCovariance, Method
from volmodels.stats.inference import invert

#: A residual below this share of what was regressed is rounding.
EXACT_FIT = 1e-9


class Regression(NamedTuple):
    """An unidentified value is NaN, such as the slope on a constant forecast."""

    params: pd.Series
    std_errors: pd.Series
    r_squared: float
    p_value: float


def mincer_zarnowitz(
    actual: Any, forecast: Any, horizon: int = 1, *, method: Method = "cosine", lags: int | None = None
) -> Regression:
    """actual = alpha + beta forecast. The p-value is for alpha = 0 and beta = 1: the forecast is unbiased."""
    actual, forecast = aligned({"actual": actual, "forecast": forecast})
    check_forecast("forecast", forecast, actual)
    long_run = LongRunCovariance(len(actual), horizon, method, lags)
    params, covariance, r_squared = _least_squares(actual, forecast[None], long_run)
    if len(actual) > len(params) and np.allclose(actual, forecast, rtol=EXACT_FIT, atol=0):
        p_value = 1.0  # what is left is rounding, and so is its standard error
    elif method == "cosine":
        p_value = _bias_p_value(actual, forecast, long_run)
    else:
        p_value = _wald_p_value(params - [0, 1], covariance)
    return _labelled(["alpha", "beta"], params, covariance, r_squared, p_value)


def encompassing(
    actual: Any,
    forecast: Any,
    rivals: Any,
    horizon: int = 1,
    *,
    method: Method = "cosine",
    lags: int | None = None,
) -> Regression:
    """actual = alpha + beta forecast + a coefficient times each rival (a series, or a frame of them).

    The p-value is for the rivals' coefficients being zero: they know nothing that the forecast does not.
    """
    columns = named_columns(rivals, "rival")
    if not columns:
        raise ValueError("there is no rival to test against")
    actual, forecast, *others = aligned(
        {"actual": actual, "forecast": forecast, **{f"rivals[{name!r}]": columns[name] for name in columns}}
    )
    for name, values in zip(
        ["forecast", *(f"rivals[{name!r}]" for name in columns)], [forecast, *others], strict=True
    ):
        check_forecast(name, values, actual)
    long_run = LongRunCovariance(len(actual), horizon, method, lags)
    params, covariance, r_squared = _least_squares(actual, np.array([forecast, *others]), long_run)
    if method == "cosine":
        p_value = long_run.joint_p_value(rival_scores(actual, forecast, np.array(others)))
    else:
        p_value = _wald_p_value(params[2:], covariance[2:, 2:])
    return _labelled(["alpha", "beta", *columns], params, covariance, r_squared, p_value)


def rival_scores(actual: Array, forecast: Array, rivals: Array) -> Array:
    """For each rival, its residual on the forecast times the outcome's residual on the forecast."""
    weights = _weights(forecast)
    design = np.array([np.abs(forecast).mean() * weights, forecast * weights])  # both in one unit
    series = np.vstack([actual, rivals]) * weights
    left = series - series @ np.linalg.pinv(design) @ design
    left[left.std(axis=1) <= EXACT_FIT * np.abs(series).mean(axis=1)] = 0.0
    return left[0] * left[1:]


def _bias_p_value(actual: Array, forecast: Array, long_run: LongRunCovariance) -> float:
    """Test that errors have mean zero, and are alike after high and low forecasts (Bonferroni).

    High means above the mean of earlier forecasts. Later ones depend on the error, and would bias the test.
    """
    errors = (actual - forecast) * _weights(forecast)
    change = forecast - forecast[0]
    is_high = np.sign(change - change.cumsum() / np.arange(1, len(change) + 1))
    return float(np.minimum(1, 2 * long_run.t_tests(np.array([errors, errors * is_high]))[1].min()))


def _weights(forecast: Array) -> Array:
    """Inverse-level weights, as errors grow with the variance; equal weights for logarithms."""
    return forecast.mean() / forecast if (forecast > 0).all() else np.ones(len(forecast))


def _least_squares(
    actual: Array, forecasts: Array, long_run: LongRunCovariance
) -> tuple[Array, Array, float]:
    design = np.vstack([np.ones(len(actual)), forecasts])
    influence = invert(design @ design.T) @ design
    params = influence @ actual
    residuals = actual - params @ design
    r_squared = 1 - residuals.var() / actual.var() if np.ptp(actual) else np.nan
    covariance = long_run.covariance(influence * residuals * len(actual))
    return params, covariance if len(actual) > len(params) else covariance * np.nan, r_squared


def _wald_p_value(distance: Array, covariance: Array) -> float:
    inverse = invert(covariance)
    if np.isnan(inverse).any() or np.linalg.eigvalsh(covariance)[0] < 0:
        return np.nan
    return float(special.chdtrc(len(distance), distance @ inverse @ distance))


def _labelled(
    names: Sequence[Any], params: Array, covariance: Array, r_squared: float, p_value: float
) -> Regression:
    variances = np.diag(covariance)
    std_errors = np.sqrt(np.where(variances >= 0, variances, np.nan))  # Hansen-Hodrick's can be negative
    return Regression(pd.Series(params, names), pd.Series(std_errors, names), float(r_squared), p_value)
