"""The data that a covariance model sees: several assets on the same days, oldest first."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.inputs import mismatch, shared_index
from volmodels.core.model import refuse_prices
from volmodels.core.sample import Array
from volmodels.core.settings import require_number
from volmodels.core.units import check_variance


@dataclass(frozen=True)
class Panel:
    names: tuple[str, ...]
    #: A row per day and a column per asset.
    returns: Array
    #: The hour in UTC at which each asset's day ends; NaN where that is not known.
    closes: Array
    #: `rv`: realized variances, shaped like the returns. `rcov`: a realized covariance matrix per day.
    measured: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.returns)

    def cut(self, start: int, stop: int) -> "Panel":
        measured = {name: days[start:stop] for name, days in self.measured.items()}
        return replace(self, returns=self.returns[start:stop], measured=measured)


def portfolio_returns(returns: Array, weights: Array) -> Array:
    """Log returns of a portfolio that is rebalanced daily; NaN on a day when it loses everything."""
    simple = np.expm1(returns) @ weights
    return np.log1p(np.where(simple > -1, simple, np.nan))


def build_panel(returns: Any, realized: Any = None, closes: Mapping[Any, float] | None = None) -> Panel:
    """Check what a user passed. `realized` holds variances like the returns, or a matrix per day."""
    if np.ndim(returns) != 2 or np.shape(returns)[1] < 2:
        raise ValueError(f"returns need a column for each of two or more assets, got {np.shape(returns)}")
    frame = pd.DataFrame(returns)
    names = tuple(map(str, frame.columns))
    if len(set(names)) < len(names):
        raise ValueError("returns has two columns of one name")
    shared_index({"returns": frame.iloc[:, 0]}, ())  # refuses dates that fall or repeat
    values = _finite("returns", frame, "; take them on common days: np.log(prices.dropna()).diff()[1:]")
    for name, column in zip(names, values.T, strict=True):
        if len(column) > 1 and column.min() == column.max():
            raise ValueError(f"{name} is constant ({column[0]:g}): there is no variance to model")
        if len(column) >= 20:
            refuse_prices(column)
    panel = Panel(names, values, _hours(names, {} if closes is None else closes))
    return panel if realized is None else _with_realized(panel, frame, realized)


def _hours(names: tuple[str, ...], closes: Mapping[Any, float]) -> Array:
    hours = {  # a day may end before or after its date does in UTC
        str(name): require_number(f"the closing hour of {name}", hour, -24, 48)
        for name, hour in dict(closes).items()
    }
    if unknown := sorted(set(hours) - set(names)):
        raise ValueError(f"closes names {unknown[0]!r}, which is not a column of returns")
    return np.array([hours.get(name, np.nan) for name in names])


def _with_realized(panel: Panel, returns: pd.DataFrame, realized: Any) -> Panel:
    days, assets = returns.shape
    if isinstance(realized, pd.DataFrame):
        found = pd.Series(1, realized.index).reindex(returns.index).count()
        if cause := mismatch("realized", realized.index, "returns", returns.index, found):
            raise ValueError(cause)
        if len(absent := returns.columns.difference(realized.columns, sort=False)):
            raise ValueError(f"realized has no column {absent[0]!r}: name its columns as those of returns")
        realized = realized.reindex(index=returns.index, columns=returns.columns)
    if np.shape(realized) not in ((days, assets), (days, assets, assets)):
        raise ValueError(
            f"realized must hold variances of shape {(days, assets)} or covariances of shape "
            f"{(days, assets, assets)}, got {np.shape(realized)}"
        )
    flat = _finite("realized", pd.DataFrame(np.reshape(np.asarray(realized), (days, -1)), returns.index))
    rcov = flat.reshape(days, assets, assets) if np.ndim(realized) == 3 else None
    rv = flat if rcov is None else np.diagonal(rcov, axis1=1, axis2=2)
    if (rv <= 0).any():
        raise ValueError("realized variances must be positive")
    for name, variance, column in zip(panel.names, rv.T, panel.returns.T, strict=True):
        check_variance(f"realized of {name}", variance, column)
    return replace(panel, measured={"rv": rv} if rcov is None else {"rv": rv, "rcov": rcov})


def _finite(name: str, frame: pd.DataFrame, hint: str = "") -> Array:
    try:
        values = np.ascontiguousarray(frame.to_numpy(float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
    if len(bad):
        where = f"{len(bad)} rows, the first at {frame.index[bad[0]]}"
        raise ValueError(f"{name} has NaN or infinite values in {where}{hint}")
    return values
