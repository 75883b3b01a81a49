"""What a user passes to `fit` and `rolling`, aligned into a `Sample`."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.sample import Array, Sample, holds_dates
from volmodels.core.units import warn


def build_sample(
    returns: Any = None,
    realized: Any = None,
    implied: Any = None,
    events: Any = None,
    needs: Collection[str] = (),
    uses: Collection[str] = (),
) -> Sample:
    """Align what a user passed: labelled inputs on the labels they share, plain arrays by position."""
    given: dict[str, Any] = {}
    if returns is not None:
        given["returns"] = returns
    if isinstance(realized, pd.DataFrame):
        for name, values in realized.select_dtypes("number").items():
            given.setdefault(str(name).lower(), values)  # the `returns` argument takes precedence
    elif realized is not None:
        given["rv"] = realized
    if implied is not None:
        given["implied"] = implied
    if not given:
        raise ValueError("no data: pass returns, realized= or implied=")
    index = shared_index(given, needs)
    if index is None:  # plain arrays set the length, so inputs that the model ignores must not
        kept = {name: values for name, values in given.items() if name in needs or not _has_labels(values)}
        given = kept or given
    else:
        given = {name: each for name, each in given.items() if name not in uses or _serves(name, each, index)}
    for name, values in name_events(events).items():
        if name in given:
            raise ValueError(f"the event {name!r} has the name of another input: rename it")
        if index is not None and _has_labels(values):
            if name in needs and (cause := _unmatched(name, values, index)):
                raise ValueError(cause)
            values = values.reindex(index, fill_value=0)  # a date that is not listed has no event
        given[name] = values

    columns = {name: _as_floats(name, values, index) for name, values in given.items()}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise ValueError(f"arrays are matched by position and need one length, but {lengths}")
    if "implied" in columns:
        if (columns["implied"] <= 0).any():
            raise ValueError("implied volatility must be positive")
        columns["implied"] = columns["implied"] ** 2
    return Sample(columns, index)


def name_events(events: Any) -> dict[str, Any]:
    """Event dummies by name, from a frame, a dict or one series."""
    if events is None:
        return {}
    if isinstance(events, pd.DataFrame | Mapping):
        return {str(name).lower(): values for name, values in events.items()}
    return {str(getattr(events, "name", None) or "event").lower(): events}


def shared_index(given: Mapping[str, Any], needs: Collection[str]) -> pd.Index | None:
    """The labels common to the returns and the required inputs. Optional inputs do not shorten it."""
    labelled = {name: values.index for name, values in given.items() if _has_labels(values)}
    for name, labels in labelled.items():
        if holds_dates(labels) and not labels.is_monotonic_increasing:
            raise ValueError(f"{name} must run from oldest to newest: sort it by date")
        if not labels.is_unique and (holds_dates(labels) or len(labelled) > 1):
            raise ValueError(f"{name} cannot be used: dates are repeated")
    index, matched = None, []
    for name, labels in labelled.items():
        if name == "returns" or name in needs:
            if labels.empty:
                raise ValueError(f"{name} is empty")
            if index is None or index.equals(labels):
                index = labels
            else:
                index = _intersect(name, labels, " with ".join(matched), index)
            matched.append(name)
    if index is not None and "returns" in needs and "returns" in labelled:
        lost = len(labelled["returns"]) - labelled["returns"].get_indexer_for(index[:1])[0] - len(index)
        if lost:
            warnings.warn(
                f"{lost} returns are left out, as a regressor lacks their dates; "
                f"the sample ends at {index[-1]}",
                RuntimeWarning,
                stacklevel=5,
            )
    return index


def _intersect(name: str, labels: pd.Index, other: str, others: pd.Index) -> pd.Index:
    shared = others.intersection(labels)
    if cause := mismatch(name, labels, other, others, len(shared)):
        raise ValueError(cause)
    return shared


def _serves(name: str, values: Any, index: pd.Index) -> bool:
    """Whether an optional input matches the sample. If not, a warning says why."""
    cause = _unmatched(name, values, index) if _has_labels(values) else None
    if cause:
        warn(f"{name} is left out, as it has no value on the dates of the sample, or on too few: {cause}")
    return not cause


def _unmatched(name: str, values: Any, index: pd.Index) -> str | None:
    found = pd.Series(1, values.index).reindex(index).count() if values.index.is_unique else len(index)
    return mismatch(name, values.index, "the sample", index, found)


def _has_labels(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _as_floats(name: str, values: Any, index: pd.Index | None) -> Array:
    if index is not None and _has_labels(values) and not values.index.equals(index):
        values = values.reindex(index)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        floats = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if floats.ndim == 2 and floats.shape[1] == 1:
        floats = np.ascontiguousarray(floats[:, 0])
    if floats.ndim != 1:
        raise ValueError(f"{name} must be one series, but has shape {floats.shape}")
    return floats


KINDS = {
    "datetime64": "time stamps",
    "datetime": "time stamps",
    "date": "date objects",
    "string": "text",
    "integer": "whole numbers",
}


def mismatch(name: str, labels: pd.Index, other: str, others: pd.Index, shared: int) -> str | None:
    """Explain why two indexes share no label, or lose days to a time zone; None if they match well."""
    for each, index in ((name, labels), (other, others)):
        if index.empty:
            return f"{each} is empty"
    if shared == min(len(labels), len(others)):
        return None
    if isinstance(labels, pd.DatetimeIndex) and isinstance(others, pd.DatetimeIndex):
        clock, other_clock = labels.tz_localize(None), others.tz_localize(None)
        days, other_days = clock.normalize(), other_clock.normalize()
        shared_days = int(days.isin(other_days).sum())
        # Midnight in London is midnight in UTC in winter only, so half the days would be lost.
        parted = days.is_unique and other_days.is_unique and clock.isin(other_clock).sum() > 1.1 * shared
        if str(labels.tz) != str(others.tz) and shared_days and (parted or not shared):
            return (
                f"the time zones differ: {name} is {_zone(labels)} and {other} is {_zone(others)}. "
                "For daily data, label both with .tz_localize(None).normalize()"
            )
        if shared_days and not shared:
            return (
                f"the times of day differ: {name} is stamped {clock[0].time()} and {other} "
                f"{other_clock[0].time()}. For daily data, label both with .normalize()"
            )
    if shared:
        return None
    if _kind(labels) != _kind(others):
        return (
            f"{name} is labelled with {_kind(labels)}, such as {labels[0]}, and {other} with "
            f"{_kind(others)}, such as {others[0]}: give both one kind of index"
        )
    return (
        f"{name} shares no date with {other}: it runs from {labels[0]} to {labels[-1]}, "
        f"and {other} from {others[0]} to {others[-1]}"
    )


def _zone(stamps: pd.DatetimeIndex) -> str:
    return "without a zone" if stamps.tz is None else f"in {stamps.tz}"


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, pd.PeriodIndex):
        return f"periods of {labels.freqstr}"
    if isinstance(labels, pd.MultiIndex):
        return f"{labels.nlevels} levels"
    return KINDS.get(labels.inferred_type, f"{labels.inferred_type} values")
