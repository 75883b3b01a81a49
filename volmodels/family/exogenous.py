"""Forecasts of the exogenous regressors and events, which a multi-step variance forecast needs."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from volmodels.core.sample import MONTH, Array, Sample
from volmodels.engine.expression import Value
from volmodels.family.equation import Equation
from volmodels.family.parameters import Values


def forecast_exogenous(
    equation: Equation, p: Values, sample: Sample, fitted: int, steps: int, calendar: Mapping[str, Array]
) -> Array:
    """Their term in the variance equation: a row per step, a column per origin from `fitted - 1` on.

    Lagged variances are known for the first step and forecast after it. An event happens at its frequency
    in the window, unless the `calendar` of the coming steps is given.
    """
    exog = np.zeros((steps, len(sample) - fitted + 1))
    if equation.regressors:
        # Forecast as variances. The forecast of a root or a logarithm would leave the variance far too low.
        expected = [_autoregression(sample[name], fitted, steps) for name in equation.regressors]
        exog += equation.regressor_term(p, expected)
    if equation.events:
        chances = [calendar.get(name, sample[name][:fitted].mean()) for name in equation.events]
        exog += np.reshape(equation.event_term(p, chances), (-1, 1))
    return exog


def with_event_frequencies(
    equation: Equation, p: Values, windows: Sequence[Sample], known: Collection[str] = ()
) -> Values:
    """Add to `p` each window's frequency and mean size of the events whose future dates are not `known`.

    If the recursion is not for the variance itself, a random event adds more than its mean would (Jensen).
    """
    p = Values(p)
    for name in () if equation.is_for_variance else equation.events:
        if name not in known:
            chance = np.array([np.mean(window[name] > 0) for window in windows])
            size = np.array([window[name].mean() for window in windows]) / np.maximum(chance, 1e-300)
            shape = np.shape(p.omega)
            p[f"chance of {name}"], p[f"size of {name}"] = chance.reshape(shape), size.reshape(shape)
    return p


def event_jumps(equation: Equation, p: Values) -> list[tuple[Value, Value]]:
    """The probability of each uncertain event, and what it adds to the recursion when it happens."""
    uncertain = [name for name in equation.events if f"chance of {name}" in p]
    return [
        (p[f"chance of {name}"], p[f"size of {name}"] * p[equation.coefficient(name)]) for name in uncertain
    ]


def _autoregression(series: Array, fitted: int, steps: int) -> Array:
    """The value at each origin, then its forecasts by Yule-Walker, which cannot give an explosive fit."""
    window, order = series[:fitted], min(MONTH, max(fitted // 20, 1))
    deviations = series - window.mean()
    moments = np.array([deviations[lag:fitted] @ deviations[: fitted - lag] for lag in range(order + 1)])
    weights = np.zeros(order)
    if moments[0] > 0:
        lags = np.arange(order)
        weights = np.linalg.solve(moments[np.abs(lags[:, None] - lags)], moments[1:])[::-1]
    path = np.empty((order + steps - 1, len(series) - fitted + 1))
    path[:order] = np.lib.stride_tricks.sliding_window_view(deviations[fitted - order :], order).T
    for step in range(steps - 1):
        path[order + step] = weights @ path[step : order + step]
    forecasts = np.maximum(path[order:] + window.mean(), window.min())
    return np.vstack([series[fitted - 1 :], forecasts])
