"""Warnings for two inputs that must share a unit, and whose sizes show that they do not."""

import inspect
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from volmodels.core.sample import Array

#: The largest credible ratio of a measured variance to the squared returns. A missing overnight return or
#: noisy prices explain a factor of a few. A volatility passed as a variance gives 20 or more, annualising
#: 252, and percent 10,000.
MEASURES = 10.0
#: The smallest such ratio. Stale prices took it to a tenth in one quarter of the Russell 2000.
LEAST_MEASURE = 0.04
#: A wider limit, for where a crisis can dominate the comparison, as in a short sample of forecasts.
WIDE = 50.0
LEAST_VALUES = 5
#: The share of the largest values that are winsorised, so that one bad row cannot decide.
CLIPPED = 0.02

_GIVEN: ContextVar[set[str] | None] = ContextVar("warnings given", default=None)
_ARE_KNOWN = ContextVar("units are known", default=False)


def size_ratio(values: ArrayLike, reference: ArrayLike) -> float:
    """The ratio of their mean absolute values, where both are known. NaN if there are too few."""
    sizes = np.abs(np.reshape(np.broadcast_arrays(values, reference), (2, -1)).astype(float))
    sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
    if sizes.shape[1] < LEAST_VALUES:
        return math.nan
    rank = sizes.shape[1] - 1 - math.ceil(CLIPPED * sizes.shape[1])
    above, below = np.minimum(sizes, np.partition(sizes, rank)[:, [rank]]).mean(axis=1)
    return float(above / below) if above and below else math.nan


def warn_of_units(name: str, other: str, ratio: float, remedy: str, most: float, least: float = 0.0) -> None:
    """Warn if `ratio`, of `name` to `other`, is above `most` or below `least` (by default 1 / `most`)."""
    if ratio > most or ratio < (least or 1 / most):
        size = f"{ratio:,.0f} times" if ratio > 1 else f"1/{1 / ratio:,.0f} of"
        warn(f"{name} and {other} seem to be in different units: the first is {size} the second. {remedy}")


def check_variance(name: str, variance: Array, returns: Array) -> None:
    """Warn if `variance` is not in the unit of the squared `returns`."""
    remedy = (
        "Pass a variance per period, not a volatility and not annualised, in the square of the returns' "
        "unit: percent squared for returns in percent"
    )
    ratio = size_ratio(variance, returns**2)
    warn_of_units(name, "the squared returns", ratio, remedy, MEASURES, LEAST_MEASURE)


def warn(message: str) -> None:
    """A RuntimeWarning at the line that called into this package."""
    if _ARE_KNOWN.get():
        return
    given = _GIVEN.get()
    if given is not None:
        if message in given:
            return
        given.add(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("volmodels", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@contextmanager
def warning_once() -> Iterator[None]:
    """Suppress repeated warnings, in a function that passes its inputs to several that check them."""
    given = _GIVEN.get()
    token = _GIVEN.set(set() if given is None else given)
    try:
        yield
    finally:
        _GIVEN.reset(token)


@contextmanager
def known_units() -> Iterator[None]:
    """Suppress the warnings, for inputs that share a unit by construction, however bad a forecast is."""
    token = _ARE_KNOWN.set(True)
    try:
        yield
    finally:
        _ARE_KNOWN.reset(token)
