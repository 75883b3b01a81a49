"""A root of a function of one variable, for kernels."""

from typing import Any

from volmodels.engine.caching import inlined


@inlined
def root_between(function: Any, arguments: Any, low: float, high: float) -> float:
    """Where `function(x, arguments)`, whose signs at the two ends differ, is zero (Chandrupatla 1997)."""
    x, other, share = low, high, 0.5
    at_x, at_other = function(x, arguments), function(other, arguments)
    for _ in range(200):
        trial = x + share * (other - x)
        at_trial = function(trial, arguments)
        if (at_trial < 0) == (at_x < 0):
            dropped, at_dropped = x, at_x
        else:
            dropped, at_dropped, other, at_other = other, at_other, x, at_x
        x, at_x = trial, at_trial
        least = 1e-14 * abs(x / (other - x))
        if at_x == 0 or least > 0.5:
            break
        along, rise = (x - other) / (dropped - other), (at_x - at_other) / (at_dropped - at_other)
        share = 0.5
        if rise**2 < along and (1 - rise) ** 2 < 1 - along:  # an inverse parabola is then monotone
            share = at_x / (at_other - at_x) * at_dropped / (at_other - at_dropped)
            share += (
                (dropped - x) / (other - x) * at_x / (at_dropped - at_x) * at_other / (at_dropped - at_other)
            )
        share = min(max(share, least), 1 - least)
    return x if abs(at_x) < abs(at_other) else other
