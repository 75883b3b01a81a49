"""Align and check the inputs of the evaluation functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.inputs import mismatch
from volmodels.core.sample import Array
from volmodels.core.units import WIDE, size_ratio, warn_of_units

DATES = ("datetime64", "datetime", "date", "period")
#: The largest credible ratio of forecast to outcome. It is below 16, the factor that annualises a volatility.
APART = 12.0
#: With fewer origins the limit is wider, as a valid forecast made before a crisis can be that far off.
YEAR = 250
#: The largest credible ratio of two series of losses. Valid squared errors can differ a hundredfold.
LOSSES_APART = 1000.0


def aligned(given: Mapping[str, Any]) -> list[Array]:
    """The inputs at the origins where none is missing; oldest first, if they are labelled with dates."""
    rows, labels = matched(given)
    if labels is not None and labels.inferred_type in DATES:
        rows = rows[:, labels.argsort(kind="stable")]
    return list(rows.compress(~np.isnan(rows).any(axis=0), axis=1))


def matched(given: Mapping[str, Any]) -> tuple[Array, pd.Index | None]:
    """A row per input, NaN where it is missing, and the labels. Series match by label, arrays by position."""
    series = {name: _one_series(name, values) for name, values in given.items()}
    for name, values in series.items():
        if not len(values):
            raise ValueError(f"{name} is empty, so there is no origin to evaluate")
    labels = [values.index for values in series.values() if isinstance(values, pd.Series)]
    if any(not index.equals(labels[0]) for index in labels):
        series = _on_shared_labels(series)
        labels = [values.index for values in series.values()]
    columns = {name: _floats(name, values) for name, values in series.items()}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise ValueError(f"arrays are matched by position and need one length, but {lengths}")
    rows = np.array(list(columns.values()))
    if np.isnan(rows).any(axis=0).all():
        raise ValueError(f"there is no origin with a value of each of {', '.join(columns)}")
    return rows, labels[0] if labels else None


def check_forecast(name: str, forecast: Array, actual: Array, most: float | None = None) -> None:
    """Warn if the forecast is clearly in another unit than the outcomes. Logarithms are not checked."""
    if not ((forecast < 0).any() or (actual < 0).any()):
        most = most or (APART if np.count_nonzero(~np.isnan(forecast + actual)) >= YEAR else WIDE)
        remedy = (
            "Pass two variances or two volatilities, for one length of period, both decimal or both percent"
        )
        warn_of_units(name, "actual", size_ratio(forecast, actual), remedy, most)


def check_losses(losses: Mapping[str, Array]) -> None:
    (first, reference), *others = losses.items()
    for name, values in others:
        remedy = "Take the same loss of each model, on the same outcomes"
        warn_of_units(name, first, size_ratio(values, reference), remedy, LOSSES_APART)


def named_columns(table: Any, name: str) -> dict[Any, Any]:
    """The columns of a frame, a dict, a list of arrays or a 2-D array. A lone series is called `name`."""
    if isinstance(table, pd.DataFrame) and not table.columns.is_unique:
        raise ValueError(f"the columns of {name} need different names")
    if isinstance(table, pd.DataFrame | Mapping):
        return dict(table.items())
    if isinstance(table, list | tuple) and all(isinstance(item, np.ndarray | pd.Series) for item in table):
        return dict(enumerate(table))
    if np.ndim(table) != 2:
        return {name: table}
    origins, models = np.shape(table)
    if models > origins:
        raise ValueError(f"{name} needs a row for each origin, but has shape {origins, models}: transpose it")
    return dict(enumerate(np.asarray(table).T))


def _one_series(name: str, values: Any) -> Any:
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        return values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be one series, but has shape {np.shape(values)}")
    return values


def _on_shared_labels(series: Mapping[str, Any]) -> dict[str, pd.Series]:
    shared, names = None, list[str]()
    for name, values in series.items():
        if not isinstance(values, pd.Series):
            raise ValueError(f"{name} has no labels, and the labels of the other inputs differ")
        if not values.index.is_unique:
            raise ValueError(f"{name} cannot be matched with the other inputs: its labels are repeated")
        kept = values.index if shared is None else shared[shared.isin(values.index)]
        if shared is not None and (
            cause := mismatch(name, values.index, " with ".join(names), shared, len(kept))
        ):
            raise ValueError(
                cause if len(kept) else f"there is no origin with a value of each input: {cause}"
            )
        shared, names = kept, [*names, name]
    return {name: values.reindex(shared) for name, values in series.items()}


def _floats(name: str, values: Any) -> Array:
    if np.asarray(values).dtype.kind in "mM":
        raise ValueError(f"{name} must hold numbers, not dates")
    try:
        floats = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if np.isinf(floats).any():
        raise ValueError(f"{name} is infinite at position {np.isinf(floats).argmax()}")
    return floats
