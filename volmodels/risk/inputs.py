"""Check the inputs of the risk functions."""

from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.inputs import mismatch
from volmodels.core.sample import Array, holds_dates
from volmodels.core.units import size_ratio, warn_of_units

#: Credible ratios of a VaR to the mean absolute return; at 99% it is about 3.5. A VaR in percent against
#: decimal returns gives 160 or more from the 90% level on, and the reverse gives under 0.08 up to 99.9%.
LEAST_VAR, MOST_VAR = 0.1, 40.0
#: The largest credible ratio of an expected shortfall or a ten-day VaR to the one-day VaR.
MOST_BETWEEN = 20.0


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
    if series.shape == (0,):
        raise ValueError(f"{name} is empty: it must be one series with values in it")
    if series.ndim != 1:
        raise ValueError(f"{name} must be one series with values in it, but has shape {series.shape}")
    if not np.isfinite(series).all():
        bad = np.flatnonzero(~np.isfinite(series))
        raise ValueError(f"{name} has {len(bad)} NaN or infinite values, the first at position {bad[0]}")
    return series


def refuse_newest_first(returns: Any) -> None:
    """Refuse returns in reverse date order, where a result depends on which days are the latest."""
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
            shared = int(values.index.isin(returns.index).sum())
            cause = mismatch(name, values.index, "returns", returns.index, shared) or (
                "give each return the forecast made before it, "
                "as in returns.shift(-1).loc[origins] for one day"
            )
            raise ValueError(f"returns and {name} have different labels: {cause}")
        series = as_series(name, np.full(len(losses), values) if np.ndim(values) == 0 else values)
        if len(series) != len(losses):
            raise ValueError(f"there are {len(losses)} returns, but {name} has {len(series)} values")
        if np.median(series) <= 0:
            raise ValueError(f"{name} is a loss and so positive, but most of its values are not: negate it")
        remedy = "Pass both as decimals, both in percent or both in money, and do not annualise"
        ratio = size_ratio(series, found[-1])
        if len(found) == 1:
            warn_of_units(name, "returns", ratio, remedy, MOST_VAR, LEAST_VAR)
        else:
            warn_of_units(name, next(iter(forecasts)), ratio, remedy, MOST_BETWEEN)
        if name == "expected_shortfall" and np.median(series - found[-1]) < 0:
            cause = "in different units" if ratio < 1 / MOST_BETWEEN else "swapped"
            raise ValueError(f"expected_shortfall is mostly below value_at_risk: are the two {cause}?")
        found.append(series)
    return found
