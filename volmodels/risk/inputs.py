"""What users pass to the risk functions, checked."""

from typing import Any

import numpy as np
import pandas as pd

from volmodels.sample import Array, holds_dates


def as_levels(level: Any) -> Array:
    """One level or several, in the shape given."""
    levels = np.asarray(level)
    if levels.dtype.kind != "f" or not levels.size or not ((levels >= 0.5) & (levels < 1)).all():
        raise ValueError(f"level is a confidence from 0.5 to below 1, such as 0.99, got {level!r}")
    return levels.astype(np.float64)


def as_level(level: Any) -> float:
    if np.ndim(level):
        raise ValueError(f"level must be one number, such as 0.99, got {level!r}")
    return float(as_levels(level))


def as_series(name: str, values: Any) -> Array:
    try:
        series = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if series.ndim != 1 or not len(series):
        raise ValueError(f"{name} must be one series with values in it, but has shape {series.shape}")
    if not np.isfinite(series).all():
        bad = np.flatnonzero(~np.isfinite(series))
        raise ValueError(f"{name} has {len(bad)} NaN or infinite values, the first at position {bad[0]}")
    return series


def refuse_newest_first(returns: Any) -> None:
    """For a result that depends on which days are the latest."""
    if isinstance(returns, pd.Series) and len(returns) > 1:
        dates = returns.index
        if holds_dates(dates) and dates.is_monotonic_decreasing and dates[0] != dates[-1]:
            raise ValueError("returns must run from oldest to newest: sort them and their forecasts by date")


def aligned(returns: Any, **forecasts: Any) -> list[Array]:
    """The losses of `returns`, then each forecast of them. A forecast may be one number for all days."""
    losses = -as_series("returns", returns)
    found = [losses]
    for name, values in forecasts.items():
        is_labelled = isinstance(returns, pd.Series) and isinstance(values, pd.Series)
        if is_labelled and not returns.index.equals(values.index):
            raise ValueError(
                f"returns and {name} have different labels: give each return the forecast made before it, "
                "as in returns.shift(-1).loc[origins] for one day"
            )
        series = as_series(name, np.full(len(losses), values) if np.ndim(values) == 0 else values)
        if len(series) != len(losses):
            raise ValueError(f"there are {len(losses)} returns, but {name} has {len(series)} values")
        if np.median(series) <= 0:
            raise ValueError(f"{name} is a loss and so positive, but most of its values are not: negate it")
        if name == "expected_shortfall" and np.median(series - found[-1]) < 0:
            raise ValueError("expected_shortfall is mostly below value_at_risk: are the two swapped?")
        found.append(series)
    return found
